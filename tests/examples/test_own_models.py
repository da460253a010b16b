"""The examples of system models, against their equations in plain NumPy and against other solvers."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import rsma_env
from reference import fair_rate, stream_rates

EXAMPLES = Path(__file__).parents[2] / "examples"
STAR = "star_ris:StarRis-v0"
SECRECY = "secrecy:Secrecy-v0"
SENSING = "sensing:Sensing-v0"
PER_FEED = "per_feed:PerFeed-v0"


def played(env_id, count, is_searched=False, **keywords):
    task = rsma_env.make_task(env_id, **keywords)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, count)
    actions = task.all_references["best_found"].act(slots) if is_searched else task.random_actions(rng, count)
    return task, slots, actions, task.outcome_of(slots, actions)


def as_precoders(numbers, antennas):
    real, imaginary = np.split(numbers, 2)
    return (real + 1j * imaginary).reshape(-1, antennas)


def at_15_db(action, antennas):
    return as_precoders(action, antennas) * 10**0.75 / np.linalg.norm(action)


def best_by_slsqp(h, margins, starts=3):
    """The max-min rate at 15 dB, with a share of the common rate for each user and the level as further unknowns."""
    users, antennas = h.shape
    size = 2 * (users + 1) * antennas

    def constraints(x):
        precoders = as_precoders(x[:size], antennas)
        heard = np.abs(h.conj() @ precoders.T) ** 2 * 10**1.5
        common = np.log2(1 + heard[:, -1] / (1 + heard[:, :-1].sum(1)))
        private, _ = stream_rates(h, precoders * 10**0.75)
        shares = x[size:-1]
        return np.concatenate([private + shares - x[-1], common - shares.sum(), shares, margins(precoders)])

    rng = np.random.default_rng(0)
    levels = []
    for _ in range(starts):
        start = np.concatenate([0.2 * rng.normal(size=size), np.zeros(users + 1)])
        found = minimize(lambda x: -x[-1], start, method="SLSQP", constraints={"type": "ineq", "fun": constraints})
        levels.append(found.x[-1] if constraints(found.x).min() > -1e-5 else 0.0)
    return max(levels)


@pytest.mark.parametrize("env_id", [STAR, SECRECY, SENSING, PER_FEED])
def test_an_example_is_short(env_id):
    source = (EXAMPLES / f"{env_id.partition(':')[0]}.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) < 80


def test_the_star_surface_has_the_stated_links():
    _, slots, _, _ = played(STAR, 4000)
    assert slots["channels"].std() == pytest.approx(0.35, rel=0.02)
    assert slots["cascaded"].std() == pytest.approx(0.75, rel=0.02)
    assert (slots["snr_db"] == 30).all()


def test_the_star_surface_follows_its_equations():
    _, slots, actions, outcome = played(STAR, 20)
    for i, action in enumerate(actions):
        near, far, split, levels = np.split(action, [32, 64, 96])
        share = np.sin(np.pi / 4 * (1 + split)) ** 2
        sides = [np.sqrt(share) * np.exp(1j * np.pi * near), np.sqrt(1 - share) * np.exp(1j * np.pi * far)]
        order = slots["order"][i]
        reflected, transmitted = sides if order[0] in (0, 2) else sides[::-1]
        faced = np.array([reflected, transmitted, reflected, transmitted])
        gains = np.abs(slots["channels"][i, :, 0] + (slots["cascaded"][i] * faced).sum(1)) ** 2

        powers = np.empty(5)
        powers[[*order, 4]] = np.exp(8 * levels) / np.exp(8 * levels).sum()
        private = np.log2(1 + gains * powers[:4] / (gains * (powers[:4].sum() - powers[:4]) + 1e-3))
        common = np.log2(1 + gains * powers[4] / (gains * powers[:4].sum() + 1e-3)).min()
        assert outcome["value"][i] == pytest.approx(private.sum() + common)
        assert outcome["shortfall"][i] == pytest.approx(np.maximum(0.5 - private, 0).sum() - common)


def test_the_star_surfaces_yardstick_is_just_below_the_aligned_bound():
    _, slots, _, outcome = played(STAR, 6, is_searched=True)
    aligned = np.abs(slots["channels"][:, :, 0]) + np.abs(slots["cascaded"]).sum(2)
    bound = np.log2(1 + aligned.max(1) ** 2 / 1e-3)
    assert (outcome["shortfall"] <= 0).all()
    assert (outcome["value"] <= bound).all()
    assert outcome["value"].mean() > 0.99 * bound.mean()


def test_secrecy_follows_its_equations():
    _, slots, actions, outcome = played(SECRECY, 60, eavesdropper_gain_db=-6)
    for h, eavesdropper, action, value in zip(
        slots["channels"], slots["eavesdropper"], actions, outcome["value"], strict=True
    ):
        precoders = at_15_db(action, 3)
        private, common = stream_rates(h, precoders)
        heard = [abs(np.vdot(eavesdropper, stream)) ** 2 for stream in precoders]
        leaked = np.array([np.log2((1 + sum(heard)) / (1 + sum(heard) - one)) for one in heard])
        first, second, shared = np.maximum([*private, common] - leaked, 0)
        assert value == pytest.approx(min(first + shared, second + shared, (first + second + shared) / 2))
    assert 10 < (outcome["value"] > 0).sum() < 60


def test_secrecy_from_a_deaf_eavesdropper_is_the_plain_rate():
    _, slots, _, outcome = played(SECRECY, 6, is_searched=True, eavesdropper_gain_db=-200)
    assert outcome["value"].mean() == pytest.approx(rsma_env.solve(slots["channels"], 15).value.mean(), rel=0.005)


def test_sensing_lights_the_target_and_matches_another_solver():
    _, slots, actions, outcome = played(SENSING, 3, is_searched=True, least_gain=0.7)
    others = []
    for h, steering, action, value in zip(slots["channels"], slots["steering"], actions, outcome["value"], strict=True):

        def gain(precoders, steering=steering):
            return (steering.conj() @ precoders.T @ precoders.conj() @ steering).real / 4

        precoders = at_15_db(action, 4)
        assert gain(precoders) >= 0.7 * 10**1.5 - 1e-9
        assert value == pytest.approx(fair_rate(h, precoders))
        others.append(best_by_slsqp(h, lambda unit: [gain(unit) - 0.7, 1 - np.linalg.norm(unit) ** 2]))
    assert outcome["value"].mean() == pytest.approx(np.mean(others), rel=0.01)


def test_every_feed_keeps_its_limit_and_matches_another_solver():
    task, slots, actions, outcome = played(PER_FEED, 3, is_searched=True)
    tensors = {"snr_db": torch.tensor(slots["snr_db"])}
    for tried in np.ones_like(actions), actions:
        precoders = task.precoders(tensors, torch.tensor(tried)).numpy()
        assert (np.abs(precoders) ** 2).sum(1).max() == pytest.approx(10**1.5 / 3)
    np.testing.assert_allclose(outcome["value"], fair_rate(slots["channels"], precoders))

    others = [best_by_slsqp(h, lambda unit: 1 / 3 - (np.abs(unit) ** 2).sum(0)) for h in slots["channels"]]
    assert outcome["value"].mean() == pytest.approx(np.mean(others), rel=0.01)
