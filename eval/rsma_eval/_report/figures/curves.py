"""Figures with a line for each policy."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rsma_env._types import Array
from rsma_eval import _plotting as look
from rsma_eval._report.events import events_of
from rsma_eval._report.figures.shares import add_legend_with_shares, finish_share_panel, panels_with_shares, percents
from rsma_eval._report.figures.styles import add_legend, is_central, line_styles, wrapped
from rsma_eval._report.labels import in_reading_order
from rsma_eval._report.tables import in_unit, is_solver
from rsma_eval._result import ResultData
from rsma_eval._wording import the

_MARKER_STEP = 14  # points of a CDF from one marker to the next
_MOST_STATES = 5  # panels of an episode, above that of the measure


def _one_panel() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(look.COLUMN, 2.5))
    return figure, figure.subplots()


def value_against_snr(result: ResultData) -> Figure:
    events = events_of(result)
    styles = line_styles(result)
    figure, (values, *shares, ratios) = panels_with_shares(events, 2.7)
    lines = {}
    for policy in in_reading_order(result):
        name = policy["name"]
        rows = [row for row in result.rows if row["group"] == "snr" and row["policy"] == name]
        keys = ("snr_db", "mean_rate", "ratio", "ratio_low", "ratio_high")
        snr_db, value, ratio, low, high = (np.array([row[key] for row in rows], float) for key in keys)
        (lines[name],) = values.plot(snr_db, value, **styles[name])
        if is_central(result, policy):
            ratios.errorbar(snr_db, 100 * ratio, 100 * np.nan_to_num([ratio - low, high - ratio]), **styles[name])
        for axes, event in zip(shares, events, strict=True):
            axes.plot(snr_db, percents(event, rows), **styles[name])

    for axes, event in zip(shares, events, strict=True):
        finish_share_panel(axes, event, [name for name in lines if event.share(result.row(name)) is None])
        axes.set(xlabel="SNR (dB)", xlim=values.get_xlim())
    values.set(xlabel="SNR (dB)", ylabel=wrapped(f"mean {result.measure['name']}{in_unit(result, ' ({})')}"))
    ratios.set(xlabel="SNR (dB)", ylabel=wrapped(f"% of {the(result.policies[0]['name'])}"))
    add_legend(figure, lines)
    return figure


def value_distribution(result: ResultData) -> Figure:
    data = result.figure_data
    styles = line_styles(result)
    names = [policy["name"] for policy in in_reading_order(result) if is_central(result, policy) or is_solver(policy)]

    figure, axes = _one_panel()
    lines = {}
    for i, name in enumerate(names):
        markers = (3 * i % _MARKER_STEP, _MARKER_STEP)  # staggered, since the lines often coincide
        (lines[name],) = axes.plot(data["quantiles"][name], data["levels"], markevery=markers, **styles[name])
    axes.set(xlabel=f"{result.measure['name']}{in_unit(result, ' ({})')}", ylabel="CDF", ylim=(0, 1))
    add_legend_with_shares(figure, lines, result)
    return figure


def _scale_for_regrets(axes: Axes, regrets: Array) -> None:
    """Logarithmic on both sides of 0, and linear near it. With two sides, each gets fewer decades."""
    decades = 2 if regrets.min() < 0 else 4
    largest = np.abs(regrets).max() or 1.0
    smallest = 10.0 ** np.round(np.log10(largest) - decades)
    axes.set_xscale("symlog", linthresh=smallest)
    axes.set_yscale("log")
    axes.set_xlim(left=min(0.0, regrets.min()) * 1.2 - 0.1 * smallest)
    if regrets.max() < 0:  # all are ahead of the yardstick, and the axis might hold no tick
        axes.set_xlim(right=0.1 * smallest)
    axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    look.plain_log_axis(axes.xaxis)
    look.plain_log_axis(axes.yaxis)


def regret_distribution(result: ResultData) -> Figure:
    data = result.figure_data
    styles = line_styles(result)
    others = [policy for policy in in_reading_order(result) if policy is not result.policies[0]]
    shown = [policy for policy in others if is_central(result, policy)] or others

    figure, axes = _one_panel()
    lines = {}
    for policy in shown:
        name = policy["name"]
        (lines[name],) = axes.plot(data["regrets"][name], 100 * np.array(data["exceeded"]), markevery=6, **styles[name])

    _scale_for_regrets(axes, np.array([data["regrets"][name] for name in lines]))
    units = "episodes" if result.setting.get("has_state") else "slots"
    axes.set(xlabel=f"regret{in_unit(result, ' ({})')}", ylabel=f"% of {units} with a higher regret")
    add_legend_with_shares(figure, lines, result)
    return figure


def _rising_ratios(curve: dict[str, list[float]]) -> Array:
    """Some saved results hold plain quotients to a negative yardstick, which fall as the measure rises."""
    ratios = np.array(curve["validation_ratio"])
    order = np.argsort(curve["validation_rate"])
    is_falling = len(ratios) > 1 and ratios[order[-1]] < ratios[order[0]]
    return 2.0 - ratios if is_falling else ratios


def learning_curves(result: ResultData) -> Figure:
    styles = line_styles(result)
    sign = 1 if result.measure["more_is_better"] else -1
    side = "below" if result.measure["more_is_better"] else "above"

    figure, axes = _one_panel()
    lines = {}
    for name, agent in result.figure_data["agents"].items():
        for curve in agent["curves"]:
            shortfall = 100 * sign * (1 - _rising_ratios(curve))
            (lines[name],) = axes.plot(curve["steps"], shortfall, markersize=3, **styles[name])

    spans_a_wide_range = 0 < 5 * axes.dataLim.ymin < axes.dataLim.ymax
    if spans_a_wide_range:
        axes.set_yscale("symlog", linthresh=0.01, subs=[2, 5])
        look.plain_log_axis(axes.yaxis)
        axes.yaxis.set_minor_formatter("{x:g}")
    axes.set(xlabel="training steps", ylabel=wrapped(f"% {side} {the(result.policies[0]['name'])}"))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, lines)
    return figure


def one_episode(result: ResultData) -> Figure:
    data = result.figure_data
    styles = line_styles(result)
    traces = {data["target"]: data["of_target"]["episode"]}
    traces |= {name: agent["episode"] for name, agent in data["agents"].items()}
    *states, measure = traces[data["target"]]
    quantities = [*states[:_MOST_STATES], measure]

    figure = Figure(figsize=(look.PAGE, 0.4 + 1.1 * len(quantities)))
    panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    lines = {}
    for axes, quantity in zip(panels, quantities, strict=True):
        for name, trace in traces.items():
            slots = range(1, len(trace[quantity]) + 1)
            (lines[name],) = axes.plot(slots, trace[quantity], markersize=3, **styles[name])
        label = quantity if quantity == measure else f"{quantity} before the slot"
        axes.set_ylabel(textwrap.fill(label, 16))
    panels[-1].set_xlabel("slot")
    add_legend_with_shares(figure, lines, result)
    return figure
