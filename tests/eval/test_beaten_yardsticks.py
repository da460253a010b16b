"""The note on a yardstick that a policy beats."""

from typing import ClassVar

import numpy as np
import pytest

from own_tasks import registered
from rsma_env import InputError, Measure, Reference, Task
from rsma_eval import evaluate, sweep, write_report


def constant(action):
    return lambda slots: np.full((len(slots["snr_db"]), 1), action)


def agent(action):
    return lambda observations: np.full((len(observations), 1), action)


class Guess(Task):
    """The best action is 0.5 below 20 dB and `target` above. The yardstick always plays 0.5."""

    defaults: ClassVar = {"snr_db": (0, 30)}

    def __init__(self, target: float = 0.7, offset: float = 1.0, **keywords):
        super().__init__(**keywords)
        self.target = target
        self.offset = offset

    def value(self, slots, actions):
        best = np.where(slots["snr_db"] < 20, 0.5, self.target)
        return self.offset - self.measure.sign * (actions[:, 0] - best) ** 2

    def references(self):
        return {"rule": Reference("rule", constant(0.5), is_yardstick=True)}


class CostlyGuess(Guess):
    measure = Measure("cost", "J", more_is_better=False)


def beaten(result):
    return [note for note in result.notes if "is beaten" in note]


@pytest.mark.parametrize(
    ("task", "offset", "lead"), [(Guess, 1, "4.17%"), (CostlyGuess, 1, "3.85%"), (CostlyGuess, -1, "0.04 J")]
)
def test_a_lead_overall_is_named_for_agents_and_baselines(task, offset, lead):
    result = evaluate({"mine": agent(0.7), "poor": agent(0.1)}, registered(task), snr_db=25, offset=offset, episodes=50)
    (note,) = beaten(result)
    assert note.startswith(f"The rule is beaten by more than the noise: mine by {lead} overall; best constant")
    assert "poor" not in note


def test_a_lead_in_some_snr_rows_alone_is_named():
    result = evaluate({"mine": agent(0.7)}, registered(Guess), episodes=300)
    assert result.row("mine")["ratio"] < 1
    assert "mine by 4.17% at 20 to 25 dB, 4.17% at 25 to 30 dB" in beaten(result)[0]


def test_a_sweep_names_the_point(tmp_path):
    swept = sweep({"mine": agent(0.7)}, {"target": [0.5, 0.7]}, registered(Guess), snr_db=25, episodes=20)
    page = write_report(swept, tmp_path).read_text(encoding="utf-8")
    assert "At target = 0.7: The rule is beaten" in page
    assert page.count("is beaten") == 1


def test_a_lead_within_the_noise_or_rounding_is_not_named():
    class Coin(Guess):
        def value(self, slots, actions):
            return 10 + (actions[:, 0] - 0.5) * slots["channels"][:, 0, 0].real

    result = evaluate({"up": agent(1), "down": agent(0)}, registered(Coin), snr_db=10, episodes=200)
    assert max(result.row(name)["ratio"] for name in ("up", "down")) > 1.0001
    assert not beaten(result)
    assert not beaten(evaluate({"mine": agent(0.5001)}, registered(Guess), snr_db=25, target=0.5001, episodes=20))


def test_behind_a_bound_that_knows_more_the_best_fair_yardstick_is_watched():
    class Foreseen(Guess):
        def references(self):
            seer = Reference("seer", constant(0.7), is_bound=True, is_causal=False, is_yardstick=True)
            return {"seer": seer, "poor": Reference("poor", constant(0.1), is_yardstick=True), **super().references()}

    (note,) = beaten(evaluate({"mine": agent(0.6)}, registered(Foreseen), snr_db=25, episodes=20))
    assert note.startswith("The rule is beaten by more than the noise: mine by 3.1")
    assert "seer" not in note


def test_any_seed_that_beats_a_bound_stops_the_run():
    class Bounded(Guess):
        def value(self, slots, actions):
            return 1.0 + (np.abs(actions[:, 0] - 0.123456) < 1e-6)

        def references(self):
            return {"rule": Reference("rule", constant(0.5), is_bound=True)}

    with pytest.raises(InputError, match="but mine beats it"):
        evaluate({"mine": [agent(0.5), agent(0.123456)]}, registered(Bounded), episodes=20)


@pytest.mark.parametrize("env_id", ["RSMA-PowerSplit-v0", "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"])
def test_what_is_ahead_by_design_gets_no_note(env_id):
    assert not beaten(evaluate(env_id, episodes=500))
