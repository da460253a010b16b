"""Figures with a panel for each agent."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from rsma_env._types import Array
from rsma_eval import _plotting as look
from rsma_eval._report.figures.shares import LINE_INCHES, with_shares
from rsma_eval._report.figures.styles import short, wrapped
from rsma_eval._result import ResultData
from rsma_eval._wording import the

_PANELS_ACROSS = 3
_COVERED = 0.99  # the share of the slots whose cells set a map's colours
_FIRST_MAP_LABELS = ("ρ (0 collinear, 1 orthogonal)", "gap between the users (dB)")  # of a file that names none


def _panels(titles: list[str]) -> tuple[Figure, list[Axes]]:
    across = min(len(titles), _PANELS_ACROSS)
    down = math.ceil(len(titles) / _PANELS_ACROSS)
    inches_down = (2.8 if across < 3 else 2.3) + LINE_INCHES * max(title.count("\n") for title in titles)
    figure = Figure(figsize=(look.COLUMN if across == 1 else look.PAGE, inches_down * down))
    return figure, [figure.add_subplot(down, across, i + 1, title=title) for i, title in enumerate(titles)]


def _paint(axes: Axes, data: dict[str, Any], values: Array, **scale: Any) -> QuadMesh:
    x_label, y_label = data.get("map_labels", _FIRST_MAP_LABELS)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(False)
    return axes.pcolormesh(data["rho_edges"], data["imbalance_edges_db"], values, cmap=look.COLOUR_MAP, **scale)


class _Scatter(NamedTuple):
    """One number of the action, on the same slots for an agent and the target."""

    agent: str
    number: str
    wanted: list[float]
    chosen: list[float]


def _scatters(data: dict[str, Any]) -> list[_Scatter]:
    """A result holds an action's first number as "t", and the others as "more_actions"."""
    numbers = data.get("action_names", ["t"])
    targets = [data["target_t"], *data.get("of_target", {}).get("more_actions", [])]
    scatters = []
    for name, agent in data["agents"].items():
        if agent["t"]:
            own = [agent["t"], *agent.get("more_actions", [])]
            for number, wanted, chosen in zip(numbers, targets, own, strict=False):
                scatters.append(_Scatter(name, number, wanted, chosen))
    return scatters


def learned_actions(result: ResultData) -> Figure:
    data = result.figure_data
    scatters = _scatters(data)
    figure, panels = _panels([short(scatter.agent) for scatter in scatters])
    for axes, (_, number, wanted, chosen) in zip(panels, scatters, strict=True):
        ends = [min(*wanted, *chosen, 0.0), max(*wanted, *chosen)]
        axes.plot(ends, ends, color=look.BLACK, linewidth=0.8)
        axes.scatter(wanted, chosen, s=4, color=look.BLUE, alpha=0.45, linewidths=0)
        axes.set(xlabel=wrapped(f"{number} of {the(data['target'])}"), ylabel=f"the agent's {number}", aspect="equal")
    return figure


def _usual_range(losses: list[Array], slots: list[list[float]] | float) -> tuple[float, float]:
    """That of the cells which hold most slots, so that a rare cell does not set the colours."""
    is_known = np.isfinite(losses)
    values = np.array(losses)[is_known]
    weights = np.broadcast_to(slots, is_known.shape)[is_known]
    if not len(values):
        return 0.0, 1.0

    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    low, high = values[order][np.searchsorted(shares, [1.0 - _COVERED, _COVERED])]
    low = min(low, 0.0)
    return low, max(high, low + 1e-6)


def loss_map(result: ResultData) -> Figure:
    data = result.figure_data
    figure, panels = _panels([with_shares(result, name) for name in data["agents"]])
    losses = [100 * np.array(agent["loss_map"], float) for agent in data["agents"].values()]
    low, high = _usual_range(losses, data.get("map_slots", 1.0))
    for axes, loss in zip(panels, losses, strict=True):
        mesh = _paint(axes, data, loss, norm=PowerNorm(0.5, low, high))
    label = f"{result.measure['short']} {'lost' if result.measure['more_is_better'] else 'added'} (%)"
    figure.colorbar(mesh, ax=panels, label=label, extend="both" if (np.array(losses) < low).any() else "max")
    return figure


def policy_maps(result: ResultData) -> Figure:
    """A column of panels for each policy, and a row for each number of the action."""
    data = result.figure_data
    numbers = data["action_names"]
    policies = {data["target"]: data["of_target"]} | data["agents"]
    maps = {name: np.array(one["policy_maps"], float) for name, one in policies.items()}

    figure = Figure(figsize=(look.PAGE, 1.9 * len(numbers) + 0.5))
    grid = figure.subplots(len(numbers), len(maps), squeeze=False)
    for i, (row, number) in enumerate(zip(grid, numbers, strict=True)):
        values = np.array([one[i] for one in maps.values()])
        for axes, name, mean in zip(row, maps, values, strict=True):
            mesh = _paint(axes, data, mean, vmin=np.nanmin(values), vmax=np.nanmax(values))
            axes.set_title(short(name) if i == 0 else "")
            axes.label_outer()
        figure.colorbar(mesh, ax=row, label=f"mean {number}")
    return figure
