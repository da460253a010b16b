"""The rate against t for one slot, with the agent's and the references' points."""

from dataclasses import dataclass

import numpy as np

from rsma_env._tasks.task import Task, take_rows
from rsma_env._types import Array, Slots

_TEXT_ROWS, _TEXT_COLUMNS = 10, 61
_MARKS = (("*", "#000000"), ("s", "#009E73"), ("^", "#CC79A7"))
_AGENT_MARK = ("o", "#D55E00")


@dataclass(frozen=True)
class _Point:
    label: str
    t: float
    rate: float
    marker: str
    colour: str

    def __str__(self) -> str:
        return f"{self.label}: t = {self.t:.4f}, rate = {self.rate:.4f}"


def render_slot(task: Task, slots: Slots, actions: Array | None, row: int, as_text: bool) -> str | Array:
    slot = take_rows(slots, [row])
    references = [task.references[name] for name in task.yardsticks]
    choices = [(ref.label, ref.act(slot), mark) for ref, mark in zip(references, _MARKS, strict=False)]
    held = choices[0][1]
    if actions is not None:
        held = actions[[row]]
        choices.append(("agent", held, _AGENT_MARK))
    points = [_Point(label, act[0, 0], task.rates(slot, act)[0], *mark) for label, act, mark in choices]

    t = np.linspace(0.0, 1.0, _TEXT_COLUMNS if as_text else 401)
    if not as_text:
        t = np.sort(np.append(t, [point.t for point in points]))
    sweep = np.repeat(held, len(t), axis=0)  # any further numbers of the action stay as they were played
    sweep[:, 0] = t
    rates = task.rates(take_rows(slots, np.full(len(t), row, dtype=np.int64)), sweep)
    title = f"MMF rate against t at {slot['snr_db'][0]:.1f} dB"
    top = max(rates.max(), *(point.rate for point in points)) or 1.0
    return _as_text(title, t, rates, points, top) if as_text else _as_image(title, t, rates, points, top)


def _as_text(title: str, t: Array, rates: Array, points: list[_Point], top: float) -> str:
    cells = [[" "] * _TEXT_COLUMNS for _ in range(_TEXT_ROWS)]
    curve = [(x, y, ".") for x, y in zip(t, rates, strict=True)]
    for x, y, mark in curve + [(point.t, point.rate, point.marker) for point in points]:
        cells[round((1.0 - y / top) * (_TEXT_ROWS - 1))][round(x * (_TEXT_COLUMNS - 1))] = mark
    levels = np.linspace(top, 0.0, _TEXT_ROWS)
    lines = [f"{level:7.3f} |{''.join(line)}".rstrip() for level, line in zip(levels, cells, strict=True)]
    axis = [" " * 8 + "+" + "-" * _TEXT_COLUMNS, " " * 9 + "0" + "t".center(_TEXT_COLUMNS - 2) + "1"]
    return "\n".join([title, *lines, *axis, *(f"{point.marker} {point}" for point in points)]) + "\n"


def _as_image(title: str, t: Array, rates: Array, points: list[_Point], top: float) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.0), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.1, 0.12, 0.87, 0.8))
    axes.plot(t, rates, color="#0072B2")
    for point in points:
        axes.plot(
            point.t, point.rate, point.marker, color=point.colour, markersize=11, markerfacecolor="none",
            markeredgewidth=1.6, label=str(point), clip_on=False,
        )  # fmt: skip
    axes.set(title=title, xlabel="t, the private share of the power", ylabel="bit/s/Hz")
    axes.set(xlim=(0.0, 1.0), ylim=(0.0, 1.08 * top))
    axes.legend(loc="lower center", fontsize="small")
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
