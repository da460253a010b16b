"""The sentence that opens a report: which rules count, what the paired interval allows it to say, and where."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

import rsma_env
from counted_tasks import always
from drawn_evaluations import check_rows
from own_tasks import registered
from rsma_env import Measure, Reference
from rsma_eval import Sweep, evaluate, load_result, sweep, write_report
from rsma_eval._report.summary import summary
from rsma_eval._report.sweep_summary import sweep_summary
from rsma_eval._report.verdicts import Standing, verdict

pytestmark = pytest.mark.usefixtures("quick_fits")
FIXTURES = Path(__file__).parents[1] / "fixtures"


class Aim(rsma_env.Task):
    """Hit a target under luck that all share. The rule is off by `slack`, and by nothing below 5 dB."""

    def __init__(self, level=50.0, is_cost=False, slack=0.1, limit=None, **keywords):
        super().__init__(**keywords)
        self.level = level
        self.slack = slack
        self.limit = limit
        self.measure = Measure("cost" if is_cost else "score", "points", more_is_better=not is_cost)
        if limit is not None:
            self.events = {"over": "over the limit"}

    def draw(self, rng, slots):
        count = len(slots["snr_db"])
        return {"aim": rng.uniform(0.3, 0.7, count), "luck": rng.standard_normal(count)}

    def observe(self, slots):
        return slots["aim"][:, None]

    def value(self, slots, actions):
        miss = np.abs(actions[:, 0] - slots["aim"]) * (1 + 0.1 * slots["luck"])
        return self.level + 10 * slots["luck"] - self.measure.sign * miss

    def info(self, slots, actions):
        return {} if self.limit is None else {"over": self.limit * (actions[:, 0] - slots["aim"])}

    def references(self):
        return {
            "exact": Reference("oracle", lambda slots: slots["aim"], is_bound=True),
            "rule": Reference("NOMA", lambda slots: slots["aim"] - self.slack * (slots["snr_db"] > 5)),
        }


AIM = registered(Aim)


def off_by(error):
    return lambda observations: observations + error


def played(agent, episodes=200, **keywords):
    keywords = keywords if "snr_points" in keywords else {"snr_db": 10} | keywords
    return evaluate({"mine": agent}, AIM, episodes=episodes, batched=True, **{"slack": 0.05} | keywords)


def sentence(agent, **keywords):
    (only,) = summary(played(agent, **keywords))
    return only


@pytest.mark.parametrize(
    ("error", "keywords", "words"),
    [
        (0.01, {}, "which is an upper bound, and beats the best simple rule (NOMA) by 0.04"),
        (0.08, {}, "and is below the best simple rule (NOMA) by 0.0"),
        (0.05, {}, "and cannot be told from the best simple rule (NOMA): its lead is 0.0"),
        (0.29, {"slack": 0.25}, "is below the best simple rule (best constant t) by"),
        (0.01, {"is_cost": True}, "of the cost of the oracle, which is a lower bound, and beats the best"),
        (0.08, {"is_cost": True}, "and is worse than the best simple rule (NOMA)"),
        (0.01, {"level": -50}, "for the oracle, which is an upper bound, and beats the best"),
        (0.08, {"level": -50, "is_cost": True}, "mine has a mean cost of -"),
        (0.08, {"episodes": 29}, "points behind the best simple rule (NOMA), on too few episodes to tell them apart."),
        (0.01, {"episodes": 1}, "points ahead of the best simple rule (NOMA), on too few episodes"),
        (0.01, {"limit": 1}, "but has 100% of slots over the limit, against "),
        (0.08, {"limit": -1}, "but has 0% of slots over the limit, against 100% for that rule."),
    ],
)
def test_the_sentence_says_how_the_agent_stands(error, keywords, words):
    assert words in sentence(off_by(error), **keywords)


def test_a_lead_that_comes_with_more_events_beats_nothing():
    assert "beats" not in sentence(off_by(0.01), limit=1)
    assert "beats" in sentence(off_by(-0.01), limit=1)


def test_the_interval_is_that_of_the_paired_difference_in_the_saved_slots(tmp_path):
    agents = {"one": off_by(0.01), "three": [off_by(0.01), off_by(0.02), off_by(0.06)]}
    result = evaluate(agents, AIM, episodes=90, snr_points=[0, 10], is_cost=True, save_slots=tmp_path / "slots.npz")
    saved = dict(np.load(tmp_path / "slots.npz"))
    check_rows(result, saved)

    values = dict(zip(saved["policies"], saved["values"].reshape(-1, 2, 90).mean(1), strict=True))
    student = stats.ttest_rel(values["NOMA"], values["one"]).confidence_interval()
    row = result.row("one")
    upsets = 2 * result.row("random")["regret"] / 90
    margin = np.hypot((student.high - student.low) / 2, upsets)
    assert row["lead_over_rule"] == pytest.approx((student.high + student.low) / 2)
    assert row["lead_over_rule"] - row["lead_over_rule_low"] == pytest.approx(margin, rel=0.01)
    assert row["mean_value_high"] - row["mean_value_low"] > 50 * row["lead_over_rule"]  # unpaired, nothing would show


def test_a_rule_that_fails_seldom_is_not_called_better_before_it_has_failed():
    class Seldom(Aim):
        def references(self):
            rule = Reference("rule", lambda slots: slots["aim"] - 0.3 * (slots["luck"] > 2.5))
            return super().references() | {"rule": rule}

    result = evaluate({"mine": off_by(0.001)}, registered(Seldom), episodes=30, snr_db=10, seed=1)
    assert result.row("rule")["regret"] == 0  # it has 0.002 in the long run
    assert verdict(result, result.row("mine")).standing is Standing.UNDECIDED


def test_seeds_that_disagree_decide_nothing():
    said = sentence([off_by(0.0), off_by(0.01), off_by(0.09)])
    assert "interval over 3 seeds" in said
    assert "cannot be told from" in said
    assert said.endswith(". On these episodes 1 of its 3 seeds is below a simple rule (NOMA).")


def test_the_spread_of_few_seeds_does_not_hide_that_each_is_below(tmp_path):
    result = played([off_by(0.2), off_by(0.3)], save_slots=tmp_path / "slots.npz")
    check_rows(result, dict(np.load(tmp_path / "slots.npz")))
    assert verdict(result, result.row("mine")).word == "2 of 2 below"
    assert summary(result)[0].endswith(
        "2 of its 2 seeds are below a simple rule (NOMA) and 2 of its 2 seeds are below the best constant action."
    )


def test_a_better_rule_does_not_hide_that_it_is_below_the_constant():
    assert sentence(off_by(0.29)).endswith("It is below even the best constant action.")
    assert "constant" not in sentence(off_by(0.08))
    swept = sweep({"mine": off_by(0.29)}, {"slack": [0.0, 0.02]}, AIM, episodes=50, snr_db=10, is_cost=True)
    assert sweep_summary(swept)[0].endswith("With slack = 0 and 0.02, it is worse than even the best constant action.")


class Cliff(Aim):
    """Only the random policy falls off, and that costs far more than anybody's lead."""

    def value(self, slots, actions):
        miss = np.abs(actions[:, 0] - slots["aim"])
        return self.level * ((1 + miss) * (1 + 0.1 * slots["luck"]) + 1e10 * (miss > 0.4))


def test_a_ruinous_random_policy_hides_neither_a_lead_nor_the_means():
    agents = {"bad": off_by(0.08), "good": off_by(0.0)}
    result = evaluate(agents, registered(Cliff), episodes=400, snr_db=10, slack=0.05, level=1, is_cost=True)
    bad, good = summary(result)
    assert "on these episodes is behind the best simple rule (NOMA) by 0.030" in bad
    assert "on these episodes is ahead of the best simple rule (NOMA) by 0.05" in good
    assert [verdict(result, result.row(name)).word for name in agents] == ["behind so far", "ahead so far"]
    assert re.search(r"\nbad +1\.0[78]\d* +±0\.01", str(result))


class Thresholds(Aim):
    def references(self):
        def off(label, error):
            return Reference(label, lambda slots: slots["aim"] + error, is_yardstick=True, is_simple=True)

        rules = {"rule_low": off("low", -0.2), "rule": off("middle", 0.02), "rule_high": off("high", 0.25)}
        return {"exact": Reference("oracle", lambda slots: slots["aim"], is_bound=True, is_yardstick=True)} | rules


def test_a_key_that_ends_like_an_interval_keeps_its_own_figures():
    result = evaluate({"mine": off_by(0.05)}, registered(Thresholds), episodes=100, snr_db=10, level=500)
    row = result.row("mine")
    assert "is below the best simple rule (middle) by 0.03" in summary(result)[0]
    for key, name in {"rule": "middle", "rule_low_": "low", "rule_high_": "high"}.items():
        theirs = result.row(name)["mean_value"]
        for entry, value in {"lead_over": row["mean_value"] - theirs, "ratio_to": row["mean_value"] / theirs}.items():
            assert row[f"{entry}_{key}"] == pytest.approx(value)
            assert row[f"{entry}_{key}_low"] < value < row[f"{entry}_{key}_high"]


def test_rounding_does_not_contradict_the_words():
    result = played(off_by(0.01), limit=1)
    changes = {
        "mine": {
            "lead_over_rule": 0.004,
            "lead_over_rule_low": 0.0012,
            "lead_over_rule_high": 0.05,
            "over_share": 0.541,
        },
        "NOMA": {"over_share": 0.539},
    }
    rows = [row | changes.get(row["policy"], {}) for row in result.rows]
    (said,) = summary(replace(result, rows=rows))
    assert "by 0.004 points (0.001 to 0.05), but has 54.1% of slots over the limit, against 53.9%" in said
    assert "is level with the best simple rule" in sentence(off_by(0.0), slack=0, episodes=5)


class Declared(Aim):
    gap_from: ClassVar = ("named", "peeking")

    def references(self):
        def worth(slots):
            return self.value(slots, np.zeros((len(slots["aim"]), 1)))

        return super().references() | {
            "second": Reference("second yardstick", always(0.1), is_yardstick=True),
            "claimed": Reference("claimed", always(0.1), is_yardstick=True, is_simple=True),
            "solver": Reference("simple rule", value=worth),
            "named": Reference("named", value=worth),
            "costly": Reference("costly", always(0.1), is_simple=False),
            "peeking": Reference("peeking", always(0.1), is_causal=False, is_simple=True),
            "searched": Reference("searched", always(0.1), search=lambda slots, effort: always(0.1)(slots)),
        }


def test_the_declarations_say_what_is_a_simple_rule():
    result = evaluate(env_id=registered(Declared), episodes=2)
    assert {one["key"] for one in result.policies if one.get("is_simple")} == {"constant", "rule", "claimed", "named"}


def test_beating_the_best_rule_takes_beating_each():
    result = played(off_by(0.01))
    row = result.row("mine")
    assert verdict(result, row).standing is Standing.BEATS
    found = verdict(result, row | {"lead_over_constant_low": -0.1})
    assert (found.standing, found.is_best_rule) == (Standing.UNDECIDED, False)


def test_the_points_at_which_it_is_below_are_named():
    said = sentence(off_by(0.01), snr_points=[-10, 0, 10, 20])
    assert "beats the best simple rule" in said
    assert said.endswith(". It is below a simple rule at -10 dB and 0 dB (NOMA).")

    swept = sweep({"mine": off_by(0.04)}, {"slack": [0.0, 0.02, 0.04, 0.06]}, AIM, episodes=100, snr_db=10)
    (said,) = sweep_summary(swept)
    assert said.endswith(
        "of the oracle, which is an upper bound; it is below the best simple rule (NOMA) at slack = 0 and 0.02; it "
        "cannot be told from the best simple rule at slack = 0.04; it beats the best simple rule at slack = 0.06."
    )
    assert re.search("against the best simple rule +below it +below it +cannot tell +beats it", str(swept))
    assert "At slack = 0.06: Regret" in swept.as_text(all_tables=True)


def test_a_sweep_names_the_snrs_that_its_means_hide():
    (said,) = sweep_summary(sweep({"mine": off_by(0.01)}, {"slack": [0.08]}, AIM, episodes=100, snr_points=[0, 10]))
    assert said.endswith("at slack = 0.08. With slack = 0.08, it is below a simple rule at 0 dB (NOMA).")


def test_every_form_opens_with_it_and_puts_the_agent_first(tmp_path, monkeypatch):
    monkeypatch.setattr("rsma_eval._report.page.drawings", lambda result: iter(()))  # they take seconds
    result = played(off_by(0.08))
    (said,) = summary(result)
    page = write_report(result, tmp_path).read_text(encoding="utf-8")
    latex = (tmp_path / "table.tex").read_text()
    assert str(result).startswith(said)
    assert page.index(said) < page.index("<table>") < page.index('<tr class="own"><td>mine') < page.index("<td>oracle")
    assert latex.splitlines()[1] == f"% {said}"
    assert re.search(r"\\midrule\n\\textbf\{mine\} .*\n\\midrule\noracle", latex)

    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["policy"] for row in rows[:2]] == ["oracle", "mine"]
    assert float(rows[1]["lead_over_rule_high"]) == result.row("mine")["lead_over_rule_high"] < 0
    assert summary(load_result(tmp_path / "result.json")) == [said]


def test_a_saved_result_without_the_differences_claims_nothing():
    result = played(off_by(0.29))
    rows = [{name: one for name, one in row.items() if not name.startswith("lead_over_")} for row in result.rows]
    (said,) = summary(replace(result, rows=rows))
    assert "Its mean is worse than those of 3 baselines (best constant t; NOMA; random)." in said

    old = load_result(FIXTURES / "format-1/result.json")
    assert "This saved result cannot say whether it beats" in summary(old)[0]
    (said,) = sweep_summary(Sweep("seed", [0], [old], []))
    assert "This saved sweep cannot say whether it beats" in said
    assert said.endswith("With seed = 0, its mean is worse than those of 2 baselines (best constant t; paper's t).")
