"""Figures with a panel for each agent."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._report.figures.styles import short
from rsma_eval._result import ResultData

_PANELS_ACROSS = 3
_FIRST_MAP_LABELS = ("ρ (0 collinear, 1 orthogonal)", "gap between the users (dB)")  # of a file that names none


def _panels(titles: list[str], width: float) -> tuple[Figure, list[Any]]:
    across, down = min(len(titles), _PANELS_ACROSS), -(-len(titles) // _PANELS_ACROSS)
    figure = Figure(figsize=(width * across + 0.8, 3.6 * down))
    return figure, [figure.add_subplot(down, across, i + 1, title=short(title)) for i, title in enumerate(titles)]


def _paint(axes: Any, data: dict[str, Any], values: Any, **scale: Any) -> Any:
    x_label, y_label = data.get("map_labels", _FIRST_MAP_LABELS)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(False)
    return axes.pcolormesh(data["rho_edges"], data["imbalance_edges_db"], values, cmap=look.COLOUR_MAP, **scale)


def learned_actions(result: ResultData) -> Figure:
    data = result.figure_data
    theirs = [data["target_t"], *data.get("of_target", {}).get("more_actions", [])]
    cases = [
        (name, number, wanted, chosen)
        for name, agent in data["agents"].items()
        if agent["t"]
        for number, wanted, chosen in zip(
            data.get("action_names", ["t"]), theirs, [agent["t"], *agent.get("more_actions", [])], strict=False
        )
    ]
    figure, panels = _panels([case[0] for case in cases], 3.3)
    for axes, (_, number, wanted, chosen) in zip(panels, cases, strict=True):
        ends = [min(*wanted, *chosen, 0.0), max(*wanted, *chosen)]
        axes.plot(ends, ends, color=look.BLACK, linewidth=0.8)
        axes.scatter(wanted, chosen, s=7, color=look.BLUE, alpha=0.45, linewidths=0)
        axes.set(xlabel=f"{number} of the {data['target']}", ylabel=f"the agent's {number}", aspect="equal")
    return figure


def loss_map(result: ResultData) -> Figure:
    data = result.figure_data
    figure, panels = _panels(list(data["agents"]), 3.6)
    losses = [100 * np.array(agent["loss_map"], float) for agent in data["agents"].values()]
    known = np.append(np.array(losses)[np.isfinite(losses)], 0.0)
    for axes, loss in zip(panels, losses, strict=True):
        mesh = _paint(axes, data, loss, vmin=known.min(), vmax=max(known.max(), 1e-6))
    figure.colorbar(
        mesh,
        ax=panels,
        label=f"{result.measure['short']} {'lost' if result.measure['more_is_better'] else 'added'} (%)",
    )
    return figure


def policy_maps(result: ResultData) -> Figure:
    data = result.figure_data
    maps = {
        name: np.array(one["policy_maps"], float)
        for name, one in ({data["target"]: data["of_target"]} | data["agents"]).items()
    }
    figure = Figure(figsize=(3.1 * len(maps) + 1.0, 2.7 * len(data["action_names"]) + 0.5))
    grid = figure.subplots(len(data["action_names"]), len(maps), squeeze=False)
    for i, (row, number) in enumerate(zip(grid, data["action_names"], strict=True)):
        values = np.array([one[i] for one in maps.values()])
        for axes, name, mean in zip(row, maps, values, strict=True):
            mesh = _paint(axes, data, mean, vmin=np.nanmin(values), vmax=np.nanmax(values))
            axes.set_title("" if i else short(name))
            axes.label_outer()
        figure.colorbar(mesh, ax=row, label=f"mean {number}")
    return figure
