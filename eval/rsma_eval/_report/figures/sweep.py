"""Each policy's measure over a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsma_env import Task, registered_tasks, task_type
from rsma_env._types import Array
from rsma_eval import _plotting as look
from rsma_eval._report.events import Event, events_over, has_event
from rsma_eval._report.figures.shares import finish_share_panel, percents
from rsma_eval._report.figures.styles import add_legend, is_central, line_styles, wrapped
from rsma_eval._report.labels import in_reading_order
from rsma_eval._report.sweep_tables import in_units, measure_name
from rsma_eval._report.tables import is_solver
from rsma_eval._result import SweepData, value_label

_LOGARITHMIC = 16  # the ratio of the largest value to the smallest
_MOST_TICKS = 9
_MEANS_INCHES = 2.6
_SHARES_INCHES = 2.2
_LABELS = {  # of the keywords that all tasks have, and of their channels
    "num_users": "number of users",
    "num_antennas": "number of antennas",
    "snr_db": "SNR (dB)",
    "weak_user_db": "weak user's gain (dB)",
    "tx_power_dbm": "transmit power (dBm)",
    "k_factor": "Rician K-factor",
    "speed_mps": "speed (m/s)",
}


def _key_label(sweep: SweepData) -> str:
    """A saved sweep may be of a task that has not been imported."""
    _, first = sweep.points[0]
    env_id = first.setting["env_id"]
    kind = task_type(env_id) if env_id in registered_tasks() else Task
    labels = {**_LABELS, **Task.keyword_labels, **kind.keyword_labels}
    return labels.get(sweep.key, sweep.key)


def _draw_means(axes: Axes, x: Array, rows: list[dict[str, Any] | None], style: dict[str, Any]) -> Any:
    order = x.argsort()
    keys = ("mean_value", "mean_value_low", "mean_value_high")
    mean, low, high = np.array([[row and row[key] for row in rows] for key in keys], float)[:, order]
    (line,) = axes.plot(x[order], mean, **style)
    axes.fill_between(x[order], low, high, color=style["color"], alpha=0.18, linewidth=0)
    if np.count_nonzero(np.isfinite(mean)) == 1:  # a band needs two points
        axes.vlines(x[order], low, high, color=style["color"])
    return line


def _draw_shares(axes: Axes, x: Array, sweep: SweepData, event: Event, styles: dict[str, dict[str, Any]]) -> None:
    order = x.argsort()
    is_counted = [bool(result) and has_event(result, event) for result in sweep.results]
    unknown = []
    for name, style in styles.items():
        rows = sweep.rows_of(name)
        axes.plot(x[order], percents(event, rows)[order], **style)
        if any(counted and row and event.share(row) is None for counted, row in zip(is_counted, rows, strict=True)):
            unknown.append(name)

    for place, result, counted in zip(x, sweep.results, is_counted, strict=True):
        if result and not counted:
            axes.text(place, 50, "not counted", rotation=90, ha="center", va="center", color=look.GREY, fontsize=7)
    finish_share_panel(axes, event, unknown)


def _shown_styles(sweep: SweepData) -> dict[str, dict[str, Any]]:
    styles = line_styles(sweep)
    shown = {}
    for policy in in_reading_order(sweep):
        if is_solver(policy) or any(is_central(result, policy) for _, result in sweep.points):
            style = styles[policy["name"]]
            shown[policy["name"]] = style | {"marker": style["marker"] or "_"}
    return shown


def value_against_key(sweep: SweepData) -> Figure:
    """The means, over a panel for each event."""
    events = events_over(sweep)
    styles = _shown_styles(sweep)
    is_numeric = all(type(value) in (int, float) for value in sweep.values)
    x = np.array(sweep.values if is_numeric else range(len(sweep.values)), float)

    heights = [_MEANS_INCHES, *[_SHARES_INCHES] * len(events)]
    figure = Figure(figsize=(look.COLUMN, sum(heights)))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    lines = {name: _draw_means(panels[0], x, sweep.rows_of(name), style) for name, style in styles.items()}
    panels[0].set_ylabel(wrapped(f"mean {measure_name(sweep)}{in_units(sweep, ' ({})')}"))
    for axes, event in zip(panels[1:], events, strict=True):
        _draw_shares(axes, x, sweep, event, styles)

    lowest = panels[-1]
    if is_numeric and 0 < _LOGARITHMIC * x.min() <= x.max():
        lowest.set_xscale("log")
        look.plain_log_axis(lowest.xaxis)
    if len(x) <= _MOST_TICKS or not is_numeric:
        lowest.set_xticks(x, list(map(value_label, sweep.values)))
    lowest.set_xlabel(_key_label(sweep))
    add_legend(figure, lines)
    return figure
