"""Figures with a line for each policy."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rsma_env._types import Array
from rsma_eval import _plotting as look
from rsma_eval._report.events import events_of
from rsma_eval._report.figures.shares import add_legend_with_shares, finish_share_panel, panels_with_shares, percents
from rsma_eval._report.figures.styles import add_legend, is_central, is_solver, line_styles, wrapped
from rsma_eval._report.tables import in_unit
from rsma_eval._result import ResultData


def value_against_snr(result: ResultData) -> Figure:
    events = events_of(result)
    styles = line_styles(result)
    figure, (values, *shares, ratios) = panels_with_shares(events, 2.7)
    lines = {}
    for policy in result.policies:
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
    ratios.set(xlabel="SNR (dB)", ylabel=wrapped(f"% of the {result.policies[0]['name']}"))
    add_legend(figure, lines)
    return figure


def value_distribution(result: ResultData) -> Figure:
    figure, styles, lines, data = Figure(figsize=(look.COLUMN, 2.5)), line_styles(result), {}, result.figure_data
    axes = figure.subplots()
    for i, name in enumerate(one["name"] for one in result.policies if is_central(result, one) or is_solver(one)):
        (lines[name],) = axes.plot(data["quantiles"][name], data["levels"], markevery=(3 * i % 14, 14), **styles[name])
    axes.set(xlabel=f"{result.measure['name']}{in_unit(result, ' ({})')}", ylabel="CDF", ylim=(0, 1))
    add_legend_with_shares(figure, lines, result)
    return figure


def regret_distribution(result: ResultData) -> Figure:
    figure, styles, lines, data = Figure(figsize=(look.COLUMN, 2.5)), line_styles(result), {}, result.figure_data
    axes, units = figure.subplots(), "episodes" if result.setting.get("has_state") else "slots"
    shown = [policy for policy in result.policies[1:] if is_central(result, policy)] or result.policies[1:]
    for name in (policy["name"] for policy in shown):
        (lines[name],) = axes.plot(data["regrets"][name], 100 * np.array(data["exceeded"]), markevery=6, **styles[name])
    regrets = np.array([data["regrets"][name] for name in lines])
    smallest = 10.0 ** np.round(np.log10(np.abs(regrets).max() or 1.0) - (2 if regrets.min() < 0 else 4))
    axes.set_xscale("symlog", linthresh=smallest)
    axes.set(yscale="log", xlabel=f"regret{in_unit(result, ' ({})')}", ylabel=f"% of {units} with a higher regret")
    axes.set_xlim(left=min(0.0, regrets.min()) * 1.2 - 0.1 * smallest)
    if regrets.max() < 0:  # all are ahead of the yardstick, and the axis might hold no tick
        axes.set_xlim(right=0.1 * smallest)
    axes.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    look.plain_log_axis(axes.xaxis)
    look.plain_log_axis(axes.yaxis)
    add_legend_with_shares(figure, lines, result)
    return figure


def _rising_ratios(curve: dict[str, list[float]]) -> Array:
    """Some saved results hold plain quotients to a negative yardstick, which fall as the measure rises."""
    ratios = np.array(curve["validation_ratio"])
    order = np.argsort(curve["validation_rate"])
    is_falling = len(ratios) > 1 and ratios[order[-1]] < ratios[order[0]]
    return 2.0 - ratios if is_falling else ratios


def learning_curves(result: ResultData) -> Figure:
    figure, styles, lines = Figure(figsize=(look.COLUMN, 2.5)), line_styles(result), {}
    axes, (sign, side) = figure.subplots(), (1, "below") if result.measure["more_is_better"] else (-1, "above")
    for name, agent in result.figure_data["agents"].items():
        for curve in agent["curves"]:
            shortfall = 100 * sign * (1 - _rising_ratios(curve))
            (lines[name],) = axes.plot(curve["steps"], shortfall, markersize=3, **styles[name])
    if 0 < 5 * axes.dataLim.ymin < axes.dataLim.ymax:
        axes.set_yscale("symlog", linthresh=0.01, subs=[2, 5])
        look.plain_log_axis(axes.yaxis)
        axes.yaxis.set_minor_formatter("{x:g}")
    axes.set(xlabel="training steps", ylabel=wrapped(f"% {side} the {result.policies[0]['name']}"))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, lines)
    return figure


def one_episode(result: ResultData) -> Figure:
    data, styles, lines = result.figure_data, line_styles(result), {}
    traces = {data["target"]: data["of_target"]["episode"]} | {
        name: one["episode"] for name, one in data["agents"].items()
    }
    names = list(traces[data["target"]])
    names = names[:-1][:5] + names[-1:]  # the state, then the measure
    figure = Figure(figsize=(look.PAGE, 0.4 + 1.1 * len(names)))
    for axes, quantity in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        for name, trace in traces.items():
            slots = range(1, len(trace[quantity]) + 1)
            (lines[name],) = axes.plot(slots, trace[quantity], markersize=3, **styles[name])
        axes.set_ylabel(textwrap.fill(quantity + " before the slot" * (quantity != names[-1]), 16))
    axes.set_xlabel("slot")
    add_legend_with_shares(figure, lines, result)
    return figure
