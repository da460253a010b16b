"""Figures that are easy to count wrongly, each against a value that is known beforehand."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.io import loadmat

import counted_tasks  # noqa: F401
import rsma_env
from own_tasks import registered
from penalised_tasks import Heater, heater_worth
from rsma_eval import evaluate

BATTERY = {"episode_length": 4, "capacity": 1.5}
MANY = "RSMA-MultiUser-v0"


def always(number):
    return lambda observations: np.full((len(observations), 1), number)


@pytest.fixture(scope="module")
def battery(tmp_path_factory):
    path = tmp_path_factory.mktemp("battery") / "slots.npz"
    result = evaluate([], "RSMA-Battery-v0", episodes=20, save_slots=path, **BATTERY)
    return result, dict(np.load(path))


def test_slots_below_a_limit_do_not_cancel_those_above_it():
    """At a power of 0.7 the heat is 0, 0.35, 0.525 and 0.6125, and the limit is 0.46."""
    assert heater_worth([0.7] * 4) == pytest.approx(0.7 - 5 / 2)
    result = evaluate({"warm": always(0.7)}, registered(Heater), episodes=3)
    assert result.row("warm")["hot_share"] == 0.5


def test_regret_percentiles_have_no_ceiling(tmp_path):
    result = evaluate({"low": always(0.0)}, "Miss-v0", episodes=200, scale=1e7, save_slots=tmp_path / "slots.npz")
    saved = dict(np.load(tmp_path / "slots.npz"))
    regrets = saved["values"][list(saved["policies"]).index("low")] - 1.0
    found = [result.row("low")[f"regret_p{level}"] for level in (50, 90, 99)]
    assert found == pytest.approx(np.percentile(regrets, [50, 90, 99]), rel=1e-3)


def test_the_outage_of_the_Battery_counts_slots(battery):
    result, saved = battery
    for name, values in zip(saved["policies"], saved["values"], strict=True):
        assert result.row(name)["outage"] == pytest.approx((values < 1.0).mean())
    assert "outage and decision time, over whole episodes" not in result.as_text(all_tables=True)


def test_the_hindsight_bound_is_saved_with_its_own_Battery(battery):
    """A slot's rate tells what was spent in it. Another policy's battery would sometimes hold less."""
    _, saved = battery
    bound = list(saved["policies"]).index("hindsight bound")
    snr_db = saved["snr_db"] + 10 * np.log10(saved["state_battery"][bound].clip(min=1e-12))
    with_all_of_it = rsma_env.oracle(saved["channels"], snr_db).mmf_rate
    assert (saved["values"][bound] <= with_all_of_it + 1e-3).all()


@pytest.mark.parametrize("csit_error", [0.0, 0.1])
def test_saved_actions_follow_the_channels_when_users_are_sorted_MultiUser(csit_error, tmp_path):
    def strongest_alone(observations):
        powers = np.array([1.0, 0.0, 0.0])
        by_user = np.column_stack([np.full(3, 0.5), powers, np.full((3, 2), 0.5)])
        return np.tile([0.5, *by_user.ravel()], (len(observations), 1))

    keywords = {"num_users": 3, "sort_users": True, "csit_error": csit_error, "snr_db": 10}
    evaluate({"mine": strongest_alone}, MANY, episodes=12, save_slots=tmp_path / "slots.npz", **keywords)
    saved = dict(np.load(tmp_path / "slots.npz"))
    powers = saved["actions"][list(saved["policies"]).index("mine"), :, 2::4]
    known = saved["estimate" if csit_error else "channels"]
    np.testing.assert_array_equal(powers.argmax(1), np.linalg.norm(known, axis=-1).argmax(1))


def test_a_state_of_any_name_is_saved_for_matlab(tmp_path):
    class Named(rsma_env.Task):
        state: ClassVar = {"heat θ": (0, 1)}
        defaults: ClassVar = {"episode_length": 2}

        def start(self, rng, slots):
            return {"heat θ": np.zeros(len(slots["snr_db"]))}

        def value(self, slots, actions):
            return actions[:, 0]

        def transition(self, slots, actions):
            return {"heat θ": actions[:, 0]}

    evaluate({"mine": always(0.25)}, registered(Named), episodes=2, save_slots=tmp_path / "slots.mat")
    saved = loadmat(tmp_path / "slots.mat", simplify_cells=True)
    assert saved["state_heat_20_3b8"][list(saved["policies"]).index("mine")].tolist() == [0, 0.25, 0, 0.25]
