"""Saved results without `counting` get a remark on each figure that was counted another way, and on no other."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import counted_tasks  # noqa: F401
from rsma_eval import evaluate, load_result, load_sweep, write_report
from rsma_eval._report.first_counting import as_shown, first_counting_remarks

FIXTURES = Path(__file__).parents[1] / "fixtures"
CEILING = 999.0023874462009  # the largest percentile that such a file holds for a measure near 1


def played(env_id, **keywords):
    return evaluate({"mine": lambda observations: np.full((len(observations), 1), 0.1)}, env_id, **keywords)


def first_counted(result, **changes):
    return replace(result, setting={key: one for key, one in result.setting.items() if key != "counting"}, **changes)


def with_gaps(result):
    """Such a file has a share of every gap above 0, however noisy."""
    rows = []
    for row in result.rows:
        gap = result.row("shy rule", row["snr_db"])["regret"]
        rows.append(row | {"gap_closed": 1 - row["regret"] / gap if gap > 0 else None})
    return first_counted(result, rows=rows)


@pytest.fixture(scope="module")
def miss():
    return played("Miss-v0", episodes=200, scale=1.0, snr_db=10)


def test_sound_results_get_no_remark(miss):
    points = [result for _, result in load_sweep(FIXTURES / "sweep-1/result.json").points]
    for result in first_counted(miss), load_result(FIXTURES / "format-1/result.json"), *points:
        assert "counting" not in result.setting
        assert "In this saved result" not in str(result)
    assert first_counting_remarks(first_counted(miss)) == []


@pytest.mark.parametrize(("seed", "is_saved"), [(0, True), (1, False)])
def test_a_gap_within_the_noise_is_withheld_with_its_reason(seed, is_saved):
    fresh = played("Toss-v0", episodes=200, seed=seed)
    assert "Gap closed is n/a: its baseline (shy rule) is within the noise of the bold rule. Its regret" in str(fresh)

    result = with_gaps(fresh)
    assert (result.row("mine")["gap_closed"] is not None) == is_saved
    assert as_shown(result, result.row("mine"))["gap_closed"] is None
    (remark,) = first_counting_remarks(result)
    assert remark == "Gap closed is n/a: its baseline (shy rule) is not clearly behind the bold rule."


def test_only_the_rows_with_a_noisy_gap_lose_it(tmp_path, monkeypatch):
    monkeypatch.setattr("rsma_eval._report.page.drawings", lambda result: iter(()))  # they take seconds
    result = with_gaps(played("Toss-v0", episodes=200, edge=2.0, snr_points=[0, 20]))
    assert result.row("mine", 0)["gap_closed"] == pytest.approx(0.1)

    write_report(result, tmp_path)
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert [bool(row["gap_closed"]) for row in rows if row["policy"] == "mine"] == [True, False, True]
    assert "% Gap closed is n/a in some rows by SNR or strategy" in (tmp_path / "table.tex").read_text()
    assert load_result(tmp_path / "result.json").rows == result.rows


@pytest.mark.parametrize(("number", "remarks"), [(CEILING, 1), (-1e-3 * CEILING, 1), (999.0, 0), (0.0, 0)])
def test_a_percentile_at_the_ceiling_is_named(miss, number, remarks):
    rows = [*miss.rows[:-1], miss.rows[-1] | {"regret_p99": number}]
    lines = first_counting_remarks(first_counted(miss, rows=rows))
    assert ["percentiles of the regret are cut off" in line for line in lines] == [True] * remarks
    assert first_counting_remarks(replace(miss, rows=rows)) == []


@pytest.mark.parametrize(("entry", "name"), [("regrets", "regret"), ("quantiles", "miss")])
def test_a_curve_that_ends_at_the_ceiling_is_named(miss, entry, name):
    curves = {policy: [*curve[:-1], CEILING] for policy, curve in miss.figure_data[entry].items()}
    (line,) = first_counting_remarks(first_counted(miss, figure_data=miss.figure_data | {entry: curves}))
    assert f"percentiles of the {name} are cut off" in line


@pytest.mark.parametrize(
    ("env_id", "length", "has_outage", "expected"),
    [
        ("Overdraft-v0", 3, False, [False, True]),
        ("Overdraft-v0", 1, True, [False, False]),
        ("Savings-v0", 3, True, [True, False]),
        ("Fragile-v0", 3, True, [False, False]),
    ],
)
def test_shares_are_doubted_only_where_episodes_were_counted(env_id, length, has_outage, expected):
    result = played(env_id, episodes=5, episode_length=length, snr_points=[0, 10])
    result = replace(result, rows=[row | {"outage": 0.5 if has_outage else None} for row in result.rows])
    text = str(first_counted(result))
    assert ["the outage counts episodes" in text, "an event's share is too low" in text] == expected
    assert "In this saved result" not in str(result)
