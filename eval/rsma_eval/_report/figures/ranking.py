"""The policies in order, for an evaluation at one SNR, where a curve would be one point."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsma_eval._plotting import LineStyle
from rsma_eval._report.events import Event, events_of
from rsma_eval._report.figures.shares import LINE_INCHES, folded, panels_with_shares, percents, share_label
from rsma_eval._report.figures.styles import is_central, line_styles, short
from rsma_eval._report.labels import stands_out
from rsma_eval._report.tables import in_unit, is_solver
from rsma_eval._result import ResultData, Row
from rsma_eval._wording import the


def _mark(axes: Axes, place: int, row: Row, key: str, scale: float, style: LineStyle) -> None:
    value, low, high = scale * np.array([row[key], row[f"{key}_low"], row[f"{key}_high"]], float)
    margins = np.nan_to_num([[value - low], [high - value]]).clip(min=0.0)
    marker_only: LineStyle = style | {"linestyle": "", "marker": style["marker"] or "o"}
    axes.errorbar(value, place, xerr=margins, **marker_only)


def _share_bars(axes: Axes, event: Event, rows: list[Row], colours: list[str]) -> None:
    bars = axes.barh(range(len(rows)), np.nan_to_num(percents(event, rows)), 0.6, color=colours)
    axes.bar_label(bars, [event.cell(row) for row in rows], padding=2, fontsize=7)
    axes.set(xlabel=share_label(event), xlim=(0, 130), xticks=range(0, 101, 25))  # with room for the numbers


def policies_ranked(result: ResultData) -> Figure:
    sign = 1 if result.measure["more_is_better"] else -1
    ranked = sorted(result.policies, key=lambda policy: sign * result.row(policy["name"])["mean_rate"])
    names = [policy["name"] for policy in ranked]
    styles = line_styles(result)
    events = events_of(result)

    more_lines = max((share_label(event).count("\n") for event in events), default=0)
    inches_down = 0.7 + 0.19 * len(ranked) + LINE_INCHES * more_lines
    figure, (values, *shares, ratios) = panels_with_shares(events, inches_down, sharey=True)
    for axes, event in zip(shares, events, strict=True):
        _share_bars(axes, event, [result.row(name) for name in names], [styles[name]["color"] for name in names])
    for place, policy in enumerate(ranked):
        row = result.row(policy["name"])
        style = styles[policy["name"]]
        _mark(values, place, row, "mean_rate", 1.0, style)
        if is_central(result, policy) or is_solver(policy):
            _mark(ratios, place, row, "ratio", 100.0, style)

    label_width = 30 if events else 60
    values.set_yticks(range(len(ranked)), list(map(short, names)))
    for label, policy in zip(values.get_yticklabels(), ranked, strict=True):
        label.set_fontweight("bold" if stands_out(result, policy) else "normal")
    values.set_xlabel(folded(f"mean {result.measure['name']}{in_unit(result, ' ({})')}", label_width))
    ratios.set_xlabel(folded(f"% of {the(result.policies[0]['name'])}", label_width))
    return figure
