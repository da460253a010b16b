"""The report's figures."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._result import Result

_PANELS_ACROSS = 3


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _line_styles(result: Result) -> dict[str, dict[str, Any]]:
    agents = zip(cycle([look.VERMILION, look.BLUE, look.GREEN, look.PURPLE]), cycle("osD^v"))
    references = zip(cycle([look.BLACK, look.SKY, look.ORANGE]), cycle(["-", "--", "-."]))
    baselines = zip(cycle([look.GREY, look.ORANGE, look.SKY, look.PURPLE, look.GREEN, look.BLACK]), cycle("x+<>p*"))
    styles = {}
    for policy in result.policies:
        if policy["kind"] == "reference":
            colour, dashes = next(references)
            styles[policy["name"]] = {"color": colour, "linestyle": dashes, "marker": "."}
        else:
            colour, marker = next(agents if policy["kind"] == "agent" else baselines)
            dashes = "-" if policy["kind"] == "agent" else ":"
            styles[policy["name"]] = {"color": colour, "linestyle": dashes, "marker": marker, "fillstyle": "none"}
    return styles


def _legend(figure: Figure, lines: dict[str, Any]) -> None:
    # Labels are passed here because matplotlib hides those that start with an underscore.
    legend = figure.legend(list(lines.values()), [""] * len(lines), loc="outside right upper", frameon=False)
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set_text(_short(name))


def _short(name: str) -> str:
    return name if len(name) <= 32 else f"…{name[-31:]}"


def _is_central(policy: dict[str, Any]) -> bool:
    return policy["kind"] != "baseline" or policy["key"] in ("constant", "paper")


def _rate_against_snr(result: Result) -> Figure:
    figure, styles, lines = Figure(figsize=(10.5, 3.9)), _line_styles(result), {}
    rates, ratios = figure.subplots(1, 2)
    for policy in result.policies:
        name = policy["name"]
        rows = [row for row in result.rows if row["group"] == "snr" and row["policy"] == name]
        keys = ("snr_db", "mean_rate", "ratio", "ratio_low", "ratio_high")
        snr_db, rate, ratio, low, high = (np.array([row[key] for row in rows], float) for key in keys)
        (lines[name],) = rates.plot(snr_db, rate, **styles[name])
        if _is_central(policy):
            ratios.errorbar(snr_db, 100 * ratio, 100 * np.nan_to_num([ratio - low, high - ratio]), **styles[name])
    rates.set(xlabel="SNR (dB)", ylabel="mean MMF rate (bit/s/Hz)")
    ratios.set(xlabel="SNR (dB)", ylabel=f"% of the {result.policies[0]['name']}")
    _legend(figure, lines)
    return figure


def _regret_distribution(result: Result) -> Figure:
    figure, styles, lines, data = Figure(figsize=(8.5, 3.7)), _line_styles(result), {}, result.figure_data
    axes = figure.subplots()
    for name in (policy["name"] for policy in result.policies[1:] if _is_central(policy)):
        (lines[name],) = axes.plot(data["regrets"][name], 100 * np.array(data["exceeded"]), markevery=6, **styles[name])
    axes.set_xscale("symlog", linthresh=1e-4)
    axes.set(yscale="log", xlabel="regret (bit/s/Hz)", ylabel="% of slots with a higher regret")
    axes.set_xlim(left=min(0.0, *(min(data["regrets"][name]) for name in lines)) * 1.2 - 1e-5)
    look.plain_log_axis(axes.xaxis)
    look.plain_log_axis(axes.yaxis)
    _legend(figure, lines)
    return figure


def _agent_panels(result: Result, width: float) -> tuple[Figure, list[tuple[Any, dict[str, Any]]]]:
    agents = result.figure_data["agents"]
    across, down = min(len(agents), _PANELS_ACROSS), -(-len(agents) // _PANELS_ACROSS)
    figure = Figure(figsize=(width * across + 0.8, 3.6 * down))
    panels = [figure.add_subplot(down, across, i + 1, title=_short(name)) for i, name in enumerate(agents)]
    return figure, list(zip(panels, agents.values(), strict=True))


def _learned_t(result: Result) -> Figure:
    figure, panels = _agent_panels(result, 3.3)
    for axes, agent in panels:
        axes.plot([0, 1], [0, 1], color=look.BLACK, linewidth=0.8)
        axes.scatter(result.figure_data["target_t"], agent["t"], s=7, color=look.BLUE, alpha=0.45, linewidths=0)
        axes.set(xlabel=f"t of the {result.figure_data['target']}", ylabel="the agent's t", aspect="equal")
    return figure


def _loss_map(result: Result) -> Figure:
    (figure, panels), data = _agent_panels(result, 3.6), result.figure_data
    losses = [100 * np.array(agent["loss_map"], float) for _, agent in panels]
    known = np.append(np.array(losses)[np.isfinite(losses)], 0.0)
    for (axes, _), loss in zip(panels, losses, strict=True):
        limits = {"vmin": known.min(), "vmax": max(known.max(), 1e-6)}
        mesh = axes.pcolormesh(data["rho_edges"], data["imbalance_edges_db"], loss, cmap=look.COLOUR_MAP, **limits)
        axes.set(xlabel="ρ (0 collinear, 1 orthogonal)", ylabel="gap between the users (dB)")
        axes.grid(False)
    figure.colorbar(mesh, ax=[axes for axes, _ in panels], label="rate lost (%)")
    return figure


def _learning_curves(result: Result) -> Figure:
    figure, styles, lines = Figure(figsize=(8.5, 3.7)), _line_styles(result), {}
    axes = figure.subplots()
    for name, agent in result.figure_data["agents"].items():
        for curve in agent["curves"]:
            shortfall = 100 * (1 - np.array(curve["validation_ratio"]))
            (lines[name],) = axes.plot(curve["steps"], shortfall, linewidth=1, markersize=4, **styles[name])
    axes.set_yscale("symlog", linthresh=0.01, subs=[2, 5])
    axes.set(xlabel="training steps", ylabel=f"% below the {result.policies[0]['name']}")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    look.plain_log_axis(axes.yaxis)
    axes.yaxis.set_minor_formatter("{x:g}")
    _legend(figure, lines)
    return figure


def drawings(result: Result) -> Iterator[Drawing]:
    """Call it, and render the figures, inside `_plotting.style()`."""
    agents, target = result.figure_data["agents"], result.figure_data["target"]
    yield Drawing("rate_vs_snr", "Rate against SNR. The bars are 95% intervals.", _rate_against_snr(result))
    yield Drawing(
        "regret", f"The distribution of the regret to the {result.policies[0]['name']}.", _regret_distribution(result)
    )
    if agents:
        yield Drawing("learned_t", f"Each agent's t (its first seed) against that of the {target}.", _learned_t(result))
        caption = f"Where each agent loses to the {target}. Top row: wider gaps too. Blank: no such channel."
        yield Drawing("loss_map", caption, _loss_map(result))
    if any(agent["curves"] for agent in agents.values()):
        yield Drawing(
            "learning_curves", "Learning curves on validation channels, one for each seed.", _learning_curves(result)
        )
