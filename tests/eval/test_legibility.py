"""Digits, colours, names, and notes that are about those who played."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import rsma_agents
from own_tasks import PlainSplit, registered
from rsma_eval import evaluate, sweep
from rsma_eval._digits import by_interval
from rsma_eval._plotting import distinct_colours
from rsma_eval._report.figures.selection import drawings
from rsma_eval._report.labels import labelled
from rsma_eval._report.tables import Own, main_table

pytestmark = pytest.mark.usefixtures("quick_fits")
SPLIT = "RSMA-PowerSplit-v0"


def constant(t):
    return lambda observations: np.full((len(observations), 1), t)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((3.240312, 3.1982, 3.2825), "3.24 ±0.05"),
        ((3.240312, 3.087, 3.393), "3.24 ±0.16"),
        ((99.98211, 99.9751, 99.984), "99.982 +0.002/-0.008"),
        ((-514.08, -570.9, -457.2), "-510 ±60"),
        ((1.234e-7, 1.2e-7, 1.27e-7), "0.000000123 ±0.000000004"),
        ((-0.001, -0.4, 0.4), "0.0 ±0.5"),
        ((100.0, 100.0, 100.0), "100"),
        ((1.23456789, None, None), "1.23457"),
        ((1e-17, 0.0, 2e-17, 4), "0"),
    ],
)
def test_digits_stop_at_the_margin(numbers, text):
    assert str(by_interval(*numbers)) == text


def test_rounded_ends_hold_the_interval_and_add_little_to_it():
    rng = np.random.default_rng(0)
    for size in 10.0 ** rng.uniform(-9, 9, 500):
        value = size * rng.standard_normal()
        below, above = size * 10.0 ** rng.uniform(-3, 1, 2)
        shown = by_interval(value, value - below, value + above)
        step = max(below, above) / 2.9
        assert value - below - step <= float(shown.low) <= value - below
        assert value + above <= float(shown.high) <= value + above + step
        assert abs(float(shown.value) - value) <= step / 2


def test_any_number_of_colours_differ():
    assert len(set(distinct_colours(2000))) == 2000
    pairs = combinations(map(to_rgb, distinct_colours(20)), 2)
    assert min(np.linalg.norm(np.subtract(*pair)) for pair in pairs) > 0.15


@pytest.fixture(scope="module")
def crowd():
    return evaluate([SPLIT, *map(constant, [0.1, 0.2, 0.3, 0.4])], episodes=40, snr_points=[0, 10])


def test_no_two_curves_share_a_colour(crowd):
    figure = next(drawings(labelled(crowd))).figure
    assert len({to_hex(line.get_color()) for line in figure.axes[0].lines}) == len(crowd.policies) == 15
    assert "pretrained agent (PPO)" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_pretrained_agent_is_called_that_and_keeps_its_key(crowd):
    rows = main_table(labelled(crowd)).rows
    assert [isinstance(row, Own) for row in rows[:6]] == [True] * 4 + [False] * 2
    assert [row[0] for row in rows[4:6]] == ["pretrained agent (PPO)", "oracle"]
    assert "The pretrained agent (PPO) reaches" in str(crowd)
    assert [row["policy"] for row in crowd.rows[:2]] == ["oracle", "PPO"]


def test_the_terminal_keeps_the_other_tables_for_a_flag(rsma, small_run):
    short = rsma("eval", small_run, "--episodes", 9).out
    assert short.startswith("PPO reaches")
    assert ("by strategy" in short, "--all-tables" in short) == (False, True)
    whole = rsma("eval", small_run, "--episodes", 9, "--all-tables").out
    assert ("by strategy" in whole, "--all-tables" in whole) == (True, False)


def test_a_sweep_has_no_note_on_the_training_of_an_agent_that_is_left_out(small_run):
    swept = sweep({"run": {-30: small_run}, "mine": constant(0.3)}, {"snr_db": [-30, -20]}, episodes=5)
    assert ["lie outside" in " ".join(result.notes) for result in swept.results] == [True, False]


class Flipped(PlainSplit):
    interface_keywords = (*PlainSplit.interface_keywords, "flip")

    def __init__(self, flip=False, **keywords):
        super().__init__(**keywords)


def test_a_function_is_told_what_it_takes_from_the_agents_beside_it():
    env_id = registered(Flipped)
    beside = rsma_agents.baseline("random", env_id, flip=True)

    def notes(**keywords):
        result = evaluate({"other": beside, "mine": constant(0.3)}, episodes=3, **keywords)
        return [note for note in result.notes if "plays with" in note]

    assert notes() == [
        "mine plays with flip=True, as the agents beside it do. If it was made for the default, give flip=False."
    ]
    assert notes(flip=True) == notes(flip=False) == []


def test_the_text_keeps_its_table_in_a_notebook(monkeypatch):
    result = evaluate(episodes=50)
    elsewhere = str(result)
    shell = type("ZMQInteractiveShell", (), {})()  # by which rich knows a notebook
    monkeypatch.setattr("builtins.get_ipython", lambda: shell, raising=False)
    assert "best constant t" in elsewhere
    assert str(result) == elsewhere
