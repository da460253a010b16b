"""The suite's one figure: each agent's share of its yardstick, joined to that of the best simple rule."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rsma_eval._plotting import BLACK, GREY, PAGE, VERMILION, line_style
from rsma_eval._report.columns import percent_cell
from rsma_eval._report.figures.styles import Drawing
from rsma_eval._report.suite.table import agent_label, events_cell, scope, task_label
from rsma_eval._result import Row
from rsma_eval._suite_result import AGENT, RULE, SuiteData, TaskEntry

_AGENT_STYLE = line_style(VERMILION, "none", "o") | {"fillstyle": "full"}
_RULE_STYLE = line_style(GREY, "none", "s")
_YARDSTICK_STYLE = {"color": BLACK, "linewidth": 0.8}
_LINE_INCHES = 0.34
_PANEL_INCHES = 0.5
_FRAME_INCHES = 0.6
_MOST_INCHES = 100.0  # a picture cannot have 2^16 pixels on a side
_LONGEST_LABEL = 40


class _Line(NamedTuple):
    task: TaskEntry
    agent: Row
    rule: Row | None


def _lines(suite: SuiteData) -> list[_Line]:
    lines = []
    for task in suite.tasks:
        rows = suite.rows_of(task["env_id"])
        rule = next((row for row in rows if row["role"] == RULE), None)
        lines += [_Line(task, row, rule) for row in rows if row["role"] == AGENT]
    return lines


def _short(text: str) -> str:
    """Names of runs tend to differ at their ends, so both ends stay."""
    half = _LONGEST_LABEL // 2
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _mark(axes: Axes, place: int, row: Row, style: dict[str, object]) -> None:
    if row["ratio_low"] is not None and row["ratio_high"] is not None:
        ends = [100.0 * row["ratio_low"], 100.0 * row["ratio_high"]]
        axes.plot(ends, [place, place], color=style["color"], marker="|")
    axes.plot(100.0 * row["ratio"], place, **style)  # type: ignore[arg-type]


def _draw_line(axes: Axes, place: int, line: _Line) -> None:
    if line.agent["ratio"] is None:
        return
    if line.rule and line.rule["ratio"] is not None:
        shares = [100.0 * line.rule["ratio"], 100.0 * line.agent["ratio"]]
        axes.plot(shares, [place, place], color=GREY, linestyle=":", linewidth=0.8)
        _mark(axes, place, line.rule, _RULE_STYLE)
    _mark(axes, place, line.agent, _AGENT_STYLE)


def _right_label(line: _Line) -> str:
    share = percent_cell(line.agent, "ratio")
    unit = "" if line.agent["ratio"] is None else "%"
    kind = "bound" if line.task["is_bound"] else "yardstick"
    events = events_cell(line.task, line.agent)
    beside = f" (% of slots: {_short(events)})" if events else ""
    return f"{share}{unit}{beside}\n{kind}: {_short(line.task['yardstick'])}"


def _draw_panel(axes: Axes, lines: list[_Line], more_is_better: bool) -> None:
    for place, line in enumerate(lines):
        _draw_line(axes, place, line)
    axes.axvline(100.0, **_YARDSTICK_STYLE, zorder=1)  # type: ignore[arg-type]

    places = range(len(lines))
    names = [f"{_short(task_label(line.task))}\n{_short(agent_label(line.agent))}" for line in lines]
    axes.set_yticks(places, names, fontsize=7)
    axes.set_ylim(len(lines) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.ticklabel_format(axis="x", useOffset=False)
    right = axes.secondary_yaxis("right")
    right.set_ticks(places, [_right_label(line) for line in lines], fontsize=7)

    if more_is_better:
        axes.set_xlabel("% of the yardstick's mean (more is better)")
    else:
        axes.invert_xaxis()
        axes.set_xlabel("% of the yardstick's cost (less is better, so the axis is reversed)")


def suite_figure(suite: SuiteData) -> Figure:
    """Tasks in which less is better have a panel of their own, so that right is better in both."""
    panels: dict[bool, list[_Line]] = {}
    for line in sorted(_lines(suite), key=lambda line: not line.task["more_is_better"]):
        panels.setdefault(line.task["more_is_better"], []).append(line)

    counts = [len(lines) for lines in panels.values()]
    height = _FRAME_INCHES + _PANEL_INCHES * len(panels) + _LINE_INCHES * sum(counts)
    figure = Figure(figsize=(PAGE, min(height, _MOST_INCHES)))
    all_axes = figure.subplots(len(panels), squeeze=False, height_ratios=counts)[:, 0]
    for axes, (more_is_better, lines) in zip(all_axes, panels.items(), strict=True):
        _draw_panel(axes, lines, more_is_better)

    styles = {"agent": _AGENT_STYLE, "best simple rule": _RULE_STYLE, "yardstick": _YARDSTICK_STYLE}
    handles = [Line2D([], [], label=label, **style) for label, style in styles.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    title = f"rsma-env {suite.versions['rsma-env']} on {scope(suite)}, with 95% intervals"
    figure.suptitle(title)
    return figure


def suite_drawings(suite: SuiteData) -> Iterator[Drawing]:
    """Drawn only when it is asked for, which is inside the report's style."""
    yield Drawing("suite", "Each agent's share of its yardstick, beside the best simple rule's", suite_figure(suite))
