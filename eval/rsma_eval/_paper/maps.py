"""Figs. 2 and 3: the best t and RSMA's gain over the plane of ρ and γ.

ρ is 0 for collinear channels and 1 for orthogonal ones. γ is the weak user's gain relative to the strong one's.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure, SubFigure
from scipy import ndimage

from rsma_env import allocate, make_task, mmf_rate, oracle
from rsma_env._types import Array
from rsma_eval import _plotting as look

Columns = dict[str, Array]  # grids of one shape, which flatten into a CSV

_RULES = {"paper": "Paper's rule", "exact": "Exact rule"}
_RIVALS = {"sdma": "SDMA", "noma": "NOMA", "multicast": "multicast"}
_LABEL: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 7,
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5},
}
_ARROW = {"arrowstyle": "->", "color": look.ORANGE, "shrinkB": 0}
_MARKED = ((0.2, -3.0), (0.75, -6.0), (0.3, -10.0), (0.7, -14.0), (0.2, -18.0))  # (ρ, γ in dB)


def _plane(resolution: int) -> tuple[Columns, Array]:
    """The centres of the cells, since on the edges ρ = 0 and ρ = 1 many t tie."""
    centres = (np.arange(resolution) + 0.5) / resolution
    rho, gamma_db = np.meshgrid(centres, 20.0 * (centres - 1.0))
    first = np.broadcast_to([1.0, 0.0], (*rho.shape, 2))
    second = 10.0 ** (gamma_db[..., None] / 20.0) * np.stack([np.sqrt(1.0 - rho), np.sqrt(rho)], axis=-1)
    return {"rho": rho, "gamma_db": gamma_db}, np.stack([first, second], axis=-2)


def best_t(resolution: int) -> Columns:
    """Grids shaped (SNR, γ, ρ)."""
    plane, channels = _plane(resolution)
    snr_db = np.array([10.0, 20.0, 30.0])[:, None, None]
    columns = {"snr_db": snr_db, **plane}
    for rule in _RULES:
        best = oracle(channels, snr_db, rule)
        columns |= {f"t_{rule}": best.t, f"rate_{rule}": best.mmf_rate, f"strategy_{rule}": best.strategy}
    # The rules differ only where the weak user has no private power, and there only t₇ can win.
    columns["seventh_wins"] = columns["rate_exact"] > columns["rate_paper"] * (1.0 + 1e-9)
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def _noma_rate(channels: Array, snr_db: float) -> Array:
    """At the t of the power split's NOMA baseline: one user has the common stream, and the other a private one."""
    task = make_task("RSMA-PowerSplit-v0")
    pairs = channels.reshape(-1, 2, 2)
    slots = task.begin(np.random.default_rng(0), len(pairs), {"channels": pairs, "snr_db": snr_db})
    t = task.all_references["noma"].act(slots)  # type: ignore[misc]
    noma = allocate(channels, t.reshape(channels.shape[:2]), snr_db)
    return np.minimum(noma.private_rates.max(-1), noma.common_rate)


def gains(resolution: int, snr_db: float = 30.0) -> Columns:
    """Grids shaped (γ, ρ). Gains are in percent, and infinite over a scheme that earns nothing."""
    columns, channels = _plane(resolution)
    rates = {
        "sdma": mmf_rate(channels, 1.0, snr_db),
        "noma": _noma_rate(channels, snr_db),
        "multicast": mmf_rate(channels, 0.0, snr_db),
    }
    rates["switching"] = np.max(list(rates.values()), axis=0)
    columns |= {f"rate_{name}": rate for name, rate in rates.items()}
    for rule in _RULES:
        rsma = oracle(channels, snr_db, rule).mmf_rate
        columns[f"rate_{rule}"] = rsma
        with np.errstate(divide="ignore"):
            columns |= {f"gain_{rule}_over_{name}": 100.0 * (rsma / rate - 1.0) for name, rate in rates.items()}
    return columns


def _paint(axes: Axes, plane: Columns, values: Array, title: str, **scale: Any) -> QuadMesh:
    axes.set(title=title, xlabel="ρ", ylabel="γ (dB)")
    axes.grid(False)
    return axes.pcolormesh(plane["rho"], plane["gamma_db"], values, cmap=look.COLOUR_MAP, rasterized=True, **scale)


def _outline(axes: Axes, plane: Columns, region: Array, label: str) -> None:
    """Draw a region's border, and put its label at the point that is furthest from that."""
    if not region.any():
        return
    if not region.all():
        axes.contour(plane["rho"], plane["gamma_db"], region.astype(float), [0.5], colors="white", linewidths=0.9)

    depth = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1] / len(region)
    deepest = np.flatnonzero(depth == depth.max())
    middle = deepest[len(deepest) // 2]
    rho = plane["rho"].flat[middle]
    gamma_db = plane["gamma_db"].flat[middle]
    if depth.max() > 0.1:
        axes.text(rho, gamma_db, label, **_LABEL)
    else:  # too thin to hold its name
        beside = (0.3, -1.0) if label == "multicast" else (min(rho + 0.25, 0.85), max(gamma_db - 4.0, -19.0))
        axes.annotate(label, (rho, gamma_db), beside, arrowprops=_ARROW, **_LABEL)


def draw_best_t(columns: Columns) -> Figure:
    figure = Figure(figsize=(look.PAGE, 4.6))
    panels = figure.subplots(2, 3)
    for row, (rule, name) in zip(panels, _RULES.items(), strict=True):
        for i, axes in enumerate(row):
            plane = {key: grid[i] for key, grid in columns.items()}
            mesh = _paint(axes, plane, plane[f"t_{rule}"], f"{name}, {plane['snr_db'].flat[0]:g} dB", vmin=0, vmax=1)
            seventh = plane["seventh_wins"] & (rule == "exact")
            _outline(axes, plane, seventh, "RSMA at t₇")
            for strategy, label in {"rsma": "RSMA", **_RIVALS}.items():
                _outline(axes, plane, (plane[f"strategy_{rule}"] == strategy) & ~seventh, label)
    figure.colorbar(mesh, ax=panels, label="best t", aspect=35)
    return figure


def _mark_gains(axes: Axes, columns: Columns, rule: str) -> None:
    for rho, gamma_db in _MARKED:
        nearest = np.hypot(columns["rho"] - rho, columns["gamma_db"] - gamma_db).argmin()
        percents = [columns[f"gain_{rule}_over_{rival}"].flat[nearest] for rival in _RIVALS]
        text = ", ".join(f"{percent:z.0f}%" for percent in percents).replace("inf%", "∞")
        axes.plot(rho, gamma_db, "o", color="white", markeredgecolor="black", markersize=5)
        axes.text(max(rho, 0.28), gamma_db + 1.2, f"({text})", **_LABEL)


def _draw_over_switching(part: SubFigure, columns: Columns) -> None:
    highest = columns["gain_exact_over_switching"].max()
    for axes, (rule, name) in zip(part.subplots(1, 2), _RULES.items(), strict=True):
        title = f"{name}, over switching among the three"
        mesh = _paint(axes, columns, columns[f"gain_{rule}_over_switching"], title, vmin=0, vmax=highest)
        _mark_gains(axes, columns, rule)
    part.colorbar(mesh, ax=part.axes, label="gain (%)")


def _draw_over_each_rival(part: SubFigure, columns: Columns) -> None:
    steps = BoundaryNorm([0, 1, 2, 5, 10, 20, 50, 100], 256, extend="max")
    for axes, (rival, name) in zip(part.subplots(1, 3), _RIVALS.items(), strict=True):
        gain = columns[f"gain_paper_over_{rival}"].clip(0.0, 1e3)
        mesh = _paint(axes, columns, gain, f"Paper's rule, over {name}", norm=steps)
    part.colorbar(mesh, ax=part.axes, label="gain (%)", format="{x:g}")


def draw_gains(columns: Columns) -> Figure:
    figure = Figure(figsize=(look.PAGE, 5.6))
    figure.suptitle(
        "RSMA's gain at 30 dB. In parentheses: the gains over SDMA, NOMA and multicast.\n"
        "All schemes use the closed form's beams and water-filling. Optimised SDMA and NOMA earn more."
    )
    top, bottom = figure.subfigures(2, 1, height_ratios=(4, 3), squeeze=False)[:, 0]
    _draw_over_switching(top, columns)
    _draw_over_each_rival(bottom, columns)
    return figure
