"""What a reader needs beside a mean: its events' shares, its seeds, and how the common rate was shared."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rsma_env
from own_tasks import registered
from rsma_env import Reference
from rsma_eval import evaluate, load_result, load_sweep, sweep, write_report
from rsma_eval._report.figures.selection import drawings, sweep_drawings
from rsma_eval._report.tables import all_tables

FIXTURES = Path(__file__).parents[1] / "fixtures"
ODD = "<b>hot</b> & $x_1$\n[50%]"
ODD_SHOWN = "<b>hot</b> & $x_1$ [50%]"


class Capped(rsma_env.Task):
    """More power pays, and breaks the cap above 5 dB. Without a cap there is no event."""

    group_names = ("low", "high")

    def __init__(self, cap=0.5, labels=("over the cap",), **keywords):
        super().__init__(**keywords)
        self.cap = cap
        if cap < 1:
            self.events = {f"e{i}": label.format(cap=cap) for i, label in enumerate(labels)}

    def value(self, slots, actions):
        return 1.0 + actions[:, 0]

    def info(self, slots, actions):
        over = (actions[:, 0] > self.cap) & (slots["snr_db"] > 5)
        return {name: 1.0 * (over if i % 2 == 0 else ~over) for i, name in enumerate(self.events)}

    def group(self, slots, actions):
        return np.where(slots["snr_db"] > 15, "high", "low")

    def references(self):
        return {
            "safe": Reference("safe rule", lambda slots: 0 * slots["snr_db"] + self.cap, is_yardstick=True),
            "limit": Reference("limit", value=lambda slots: 0 * slots["snr_db"] + 2.0, is_bound=True),
        }


CAPPED = registered(Capped)


def greedy(observations):
    return np.full((len(observations), 1), 0.9)


def played(**keywords):
    return evaluate({"greedy": greedy}, CAPPED, episodes=10, **keywords)


def lines_below(text, start, count):
    """The cells of the terminal's row that begins with `start`, and of those below it."""
    lines = text.splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith(f"{start}  "))
    return [re.split(r"\s{2,}", line.strip()) for line in lines[first : first + count]]


def share_panels(figure):
    labels = {axes: " ".join(f"{axes.get_xlabel()} {axes.get_ylabel()}".split()) for axes in figure.axes}
    return [axes for axes, label in labels.items() if "% of slots" in label]


@pytest.fixture(scope="module")
def over_snr():
    return played(snr_points=[0, 10, 20])


@pytest.fixture(scope="module")
def swept():
    agents = {"greedy": {0.5: [greedy, greedy], 0.95: greedy, 1: greedy}}
    return sweep(agents, {"cap": [0.95, 0.5, 1, 0.2]}, CAPPED, episodes=10, snr_points=[0, 10])


def test_every_table_of_a_result_shows_the_shares(over_snr):
    main, by_snr, by_strategy, risk = all_tables(over_snr)
    for table in main, risk:
        shares = {row[0]: row[table.header.index("% over the cap")] for row in table.rows}
        assert (shares["greedy"], shares["safe rule"], shares["limit"]) == ("67", "0", "n/a")
    for table, expected in (by_snr, ["0", "100", "100"]), (by_strategy, ["50", "100"]):
        assert [row[table.header.index("greedy")] for row in table.rows[1::2]] == expected
        assert {row[0] for row in table.rows[1::2]} == {"% over the cap"}
    assert "Ahead of the safe rule, but with at least as many slots over the cap: greedy" in str(over_snr)


def test_the_figures_of_a_result_show_the_shares(over_snr):
    figures = {name: figure for name, _, figure in drawings(over_snr)}
    (panel,) = share_panels(figures["rate_vs_snr"])
    assert panel.lines[0].get_xydata().tolist() == [[0, 0], [10, 100], [20, 100]]
    assert panel.get_title() == "n/a: limit"
    for name in "cdf", "regret":
        assert "greedy\n67% over the cap" in [text.get_text() for text in figures[name].legends[0].get_texts()]


def test_a_ranking_shows_any_number_of_events_with_any_labels():
    result = played(snr_db=10, labels=[ODD, ODD, "of safe rule", ""])
    figure = next(drawings(result)).figure
    names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    bars = [panel.patches[names.index("greedy")].get_width() for panel in share_panels(figure)]
    assert bars == [100, 0, 100, 0]

    main = all_tables(result)[0]
    assert main.header[2:6] == [f"% {ODD_SHOWN} (e0)", f"% {ODD_SHOWN} (e1)", "% of safe rule", "% with (e3)"]
    assert next(row for row in main.rows if row[0] == "greedy")[2:7] == ["100", "0", "100", "0", "126.667"]


@pytest.mark.parametrize(
    ("share", "slots", "cell"),
    [(1e-6, 10**7, "<0.01"), (1 - 1e-6, 10**7, ">99.99"), (0.54321, 150, "54"), (0.54321, 10**6, "54.32")],
)
def test_a_share_has_the_digits_of_its_slots_and_hides_no_event(over_snr, share, slots, cell):
    result = replace(over_snr, rows=[row | {"e0_share": share, "slots": slots} for row in over_snr.rows])
    assert all_tables(result)[0].rows[0][2] == cell


def test_a_sweep_shows_shares_and_seeds_in_every_form(swept, tmp_path):
    shares = ["% over the cap", "0", "50", "not counted", "n/a"]
    seeds = ["seeds", "1", "2", "1", "0"]
    assert lines_below(str(swept), "greedy", 3)[1:] == [shares, seeds]

    page = write_report(swept, tmp_path).read_text(encoding="utf-8")
    latex = (tmp_path / "table.tex").read_text()
    for cells in shares, seeds:
        assert "|".join(cells) in re.sub("<.*?>", "", page.replace("</td><td>", "|"))
        assert r"\quad " + " & ".join(cells).replace("%", r"\%") in latex
    rows = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    found = [(row["cap"], row["e0_share"], row["seeds"]) for row in rows if row["policy"] == "greedy"]
    assert found == [("0.95", "0.0", "1"), ("0.5", "0.5", "2"), ("1", "", "1")]


def test_a_sweeps_figure_shows_the_shares(swept):
    (panel,) = share_panels(next(sweep_drawings(swept)).figure)
    np.testing.assert_array_equal(panel.lines[0].get_xydata(), [[0.2, np.nan], [0.5, 50], [0.95, 0], [1, np.nan]])
    assert [(text.get_position()[0], text.get_text()) for text in panel.texts] == [(1, "not counted")]


def test_an_event_whose_label_changes_over_a_sweep_keeps_one_row():
    text = str(sweep({"greedy": greedy}, {"cap": [0.5, 0.95]}, CAPPED, episodes=5, snr_db=10, labels=["over {cap}"]))
    assert lines_below(text, "greedy", 2)[1] == ["% with e0", "100", "0"]
    assert 'At cap = 0.95: Slots "with e0" are those over 0.95.' in text


def test_a_sweep_over_minimum_rates_shows_the_missed_slots():
    def centre(observations):
        return np.full((len(observations), 9), 0.5)

    keywords = {"objective": "sum_rate", "num_users": 2, "snr_db": 10, "episodes": 5}
    text = str(sweep({"centre": centre}, {"min_rates": [0, 20]}, "RSMA-MultiUser-v0", **keywords))
    assert lines_below(text, "centre", 2)[1] == ["% with a shortfall", "not counted", "100"]


def test_saved_results_without_events_show_no_shares():
    assert not share_panels(next(drawings(load_result(FIXTURES / "format-1/result.json"))).figure)
    assert len(next(sweep_drawings(load_sweep(FIXTURES / "sweep-1/result.json"))).figure.axes) == 1


def test_a_gap_within_the_noise_is_not_shown_as_a_number():
    class Level(rsma_env.Task):
        def value(self, slots, actions):
            return 1.0 + 0.1 * actions[:, 0] * (np.sin(1e3 * slots["snr_db"]) + 0.02)

        def references(self):
            return {"rule": Reference("rule", lambda slots: 1.0 * (slots["snr_db"] > 15), is_yardstick=True)}

    result = evaluate({"greedy": greedy}, registered(Level), episodes=50)
    row = result.row("best constant t")
    assert row["regret_low"] < 0 < row["regret"]
    main = all_tables(result)[0]
    assert {row[main.header.index("% of gap closed")] for row in main.rows} == {"n/a"}
    assert {"rate_vs_snr", "regret"} <= {drawing.name for drawing in drawings(result)}


@pytest.mark.parametrize("ratios", [[0.5, 0.9], [1.5, 1.1]], ids=["rising", "plain quotients"])
def test_a_learning_curve_below_a_negative_yardstick_is_drawn_below_it(over_snr, ratios):
    curve = {"steps": [1, 2], "validation_rate": [-3.0, -2.2], "validation_ratio": ratios}
    agents = {"greedy": over_snr.figure_data["agents"]["greedy"] | {"curves": [curve]}}
    rows = [row | {"mean_rate": -2.0} for row in over_snr.rows]
    result = replace(over_snr, rows=rows, figure_data=over_snr.figure_data | {"agents": agents})
    *_, last = drawings(result)
    assert last.figure.axes[0].lines[0].get_ydata() == pytest.approx([50, 10])


def test_tasks_with_an_estimate_say_when_the_common_rate_is_shared():
    def says_so(remarks):
        return any("shared after the true channel is known" in remark for remark in remarks)

    many = "RSMA-MultiUser-v0"
    assert says_so(str(evaluate(env_id="RSMA-ImperfectCSIT-v0", episodes=3, snr_db=10)).splitlines())
    assert says_so(rsma_env.make_task(many, csit_error=0.1, objective="sum_rate", min_rates=1).remarks)
    assert not says_so(rsma_env.make_task(many).remarks)
