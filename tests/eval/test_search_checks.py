"""A searched yardstick measures itself, and the effort can be raised."""

import json

import numpy as np
import pytest

import rsma_env
import rsma_eval
from own_tasks import registered
from rsma_env import InputError, Measure, Reference


class Lazy(rsma_env.Task):
    """Its search leaves 2% over the effort."""

    def value(self, slots, actions):
        return actions[:, 0] * (1 + slots["snr_db"])

    def search(self, slots, effort=1):
        return np.full(len(slots["snr_db"]), 1 - 0.02 / effort)

    def references(self):
        return {"mine": Reference("lazy search", self.search, is_yardstick=True, search=self.search)}


class LazyCost(Lazy):
    measure = Measure("cost", more_is_better=False)

    def value(self, slots, actions):
        return 2 - actions[:, 0]


class Needles(rsma_env.Task):
    """Many hills, of which the search misses the highest now and then."""

    action_names = tuple("abc")

    def value(self, slots, actions):
        offsets = actions - (slots["snr_db"][:, None] * [0.37, 0.71, 0.13]) % 1
        return np.prod(np.cos(20 * offsets) ** 2 * np.exp(-np.abs(offsets)), axis=1)


class OwnEffort(Lazy):
    def __init__(self, search_effort: float = 1.0, **keywords):
        super().__init__(**keywords)
        self.scale = search_effort

    def value(self, slots, actions):
        return self.scale * actions[:, 0]


@pytest.mark.parametrize(("kind", "gain"), [(Lazy, 0.015 / 0.98), (LazyCost, 0.015 / 1.02)])
def test_a_gain_above_half_a_percent_is_a_warning_that_names_the_option(kind, gain, tmp_path):
    with pytest.warns(UserWarning, match="lazy search falls short.*--search-effort 4, or search_effort=4"):
        result = rsma_eval.evaluate([], registered(kind), episodes=400, snr_points=[0, 10])
    assert result.policies[0]["search"] == {"effort": 1, "harder_effort": 4, "slots": 50, "gain": pytest.approx(gain)}
    assert f"Warning: The lazy search falls short: more effort gains {gain:.2%}" in str(result)
    result.save(tmp_path / "result.json")
    assert rsma_eval.load_result(tmp_path / "result.json") == result


def test_more_effort_raises_the_yardstick_and_ends_the_warning(rsma):
    env_id = registered(Lazy)
    result = json.loads(
        rsma("eval", "--env", env_id, "--search-effort", 4, "--snr-db", 0, "--episodes", 9, "--json").out
    )
    assert result["rows"][0]["mean_value"] == pytest.approx(0.995)
    assert "On 9 of the slots, a search with 4 times that effort gains 0.38%" in " ".join(result["notes"])

    swept = rsma_eval.sweep([], {"snr_db": [0, 1]}, env_id, episodes=9, search_effort=4)
    assert [row["mean_value"] for row in swept.rows_of("lazy search")] == pytest.approx([0.995, 1.99])


def test_the_gain_of_our_own_search_is_most_of_what_it_leaves():
    with pytest.warns(UserWarning, match="best found falls short"):
        result = rsma_eval.evaluate([], registered(Needles), episodes=32)
    left = 1 / result.row("best found")["mean_value"] - 1  # the optimum is 1 in every slot
    assert 0.5 * left < result.policies[0]["search"]["gain"] <= left + 1e-12


@pytest.mark.filterwarnings("default:The lazy search falls short")
def test_a_tasks_own_keyword_keeps_the_name(rsma):
    env_id = registered(OwnEffort)
    with pytest.warns(UserWarning, match="rename the task's own keyword search_effort"):
        result = rsma_eval.evaluate([], env_id, episodes=9, search_effort=2.5)
    assert result.row("lazy search")["mean_value"] == pytest.approx(2.5 * 0.98)

    printed = rsma("eval", "--env", env_id, "--search-effort", 2.5, "--episodes", 9, "--json")
    assert json.loads(printed.out)["rows"] == result.rows


@pytest.mark.parametrize(
    ("env_id", "effort", "message"),
    [
        ("PlainSplit-v0", 0, "search_effort must be"),
        ("PlainSplit-v0", 2.5, "search_effort must be"),
        ("RSMA-PowerSplit-v0", 2, "RSMA-PowerSplit-v0 has none"),
    ],
)
def test_an_effort_that_cannot_be_spent_is_refused(env_id, effort, message):
    with pytest.raises(InputError, match=message):
        rsma_eval.evaluate([], env_id, search_effort=effort)
