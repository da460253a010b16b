"""A chart as text or as an image."""

from itertools import cycle

import numpy as np

from rsma_env._protocol.declarations import Chart
from rsma_env._types import Array

_TEXT_ROWS, _TEXT_COLUMNS = 10, 61
_MARKS = (("*", "#000000"), ("s", "#009E73"), ("^", "#CC79A7"))
_AGENT_MARK = ("o", "#D55E00")
_SERIES = ((".", "#0072B2"), ("+", "#E69F00"), ("x", "#009E73"), ("~", "#CC79A7"))
_BAR_MARKS = "#=+~"


def _marks(chart: Chart) -> list[tuple[str, str]]:
    marks = cycle(_MARKS)
    return [_AGENT_MARK if label.startswith("agent") else next(marks) for label in chart.points]


def _limits(chart: Chart) -> tuple[float, float]:
    series = np.array(list(chart.series.values()))
    values = np.append(series.sum(0) if chart.bars else series, [0.0, *(y for _, y in chart.points.values())])
    bottom, top = float(np.nanmin(values)), float(np.nanmax(values))
    return bottom, top if top > bottom else bottom + 1.0


def _bars_as_text(chart: Chart) -> list[str]:
    scale, lines = (_TEXT_COLUMNS - 20) / _limits(chart)[1], []
    for x, parts in zip(chart.x, np.transpose(list(chart.series.values())), strict=True):
        bar = "".join(mark * round(part * scale) for mark, part in zip(cycle(_BAR_MARKS), parts))
        lines.append(f"{chart.x_label} {x:>2} |{bar} {' + '.join(f'{part:.4f}' for part in parts)}")
    return [*lines, *(f"{mark} {name}" for mark, name in zip(cycle(_BAR_MARKS), chart.series))]


def _lines_as_text(chart: Chart) -> list[str]:
    (bottom, top), left, right = _limits(chart), float(chart.x[0]), float(chart.x[-1])
    cells = [[" "] * _TEXT_COLUMNS for _ in range(_TEXT_ROWS)]
    columns = np.linspace(left, right, _TEXT_COLUMNS)
    spots, legend = [], []
    for (name, values), (mark, _) in zip(chart.series.items(), cycle(_SERIES)):
        spots += [(x, y, mark) for x, y in zip(columns, np.interp(columns, chart.x, values), strict=True) if y == y]
        spots += [(left, values[0], mark)] if values[0] == values[0] else []
        legend += [f"{mark} {name}"] if name else []
    for (label, point), (mark, _) in zip(chart.points.items(), _marks(chart), strict=True):
        spots.append((*point, mark))
        legend.append(f"{mark} {label}")
    for x, y, mark in spots:
        column = round((x - left) / ((right - left) or 1.0) * (_TEXT_COLUMNS - 1))
        cells[round((top - y) / (top - bottom) * (_TEXT_ROWS - 1))][column] = mark
    levels, ends = np.linspace(top, bottom, _TEXT_ROWS), (f"{left:g}", f"{right:g}")
    lines = [f"{level:7.3f} |{''.join(line)}".rstrip() for level, line in zip(levels, cells, strict=True)]
    name = chart.x_label.partition(",")[0].center(_TEXT_COLUMNS - len("".join(ends)))
    return [*lines, " " * 8 + "+" + "-" * _TEXT_COLUMNS, " " * 9 + name.join(ends), *legend]


def as_text(chart: Chart) -> str:
    return "\n".join([chart.title, *(_bars_as_text if chart.bars else _lines_as_text)(chart)]) + "\n"


def as_image(chart: Chart) -> Array:
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(6.4, 4.0), dpi=100)
        canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.1, 0.12, 0.87, 0.8))
        base = np.zeros(len(chart.x))
        for (name, values), (_, colour) in zip(chart.series.items(), cycle(_SERIES)):
            if chart.bars:
                axes.bar(chart.x, values, bottom=base, color=colour, label=name, tick_label=chart.x)
                base = base + values
            else:
                axes.plot(chart.x, values, color=colour, label=name or None, marker="." if len(chart.x) < 100 else "")
        for (label, point), (marker, colour) in zip(chart.points.items(), _marks(chart), strict=True):
            axes.plot(
                *point, marker, color=colour, markersize=11, markerfacecolor="none", markeredgewidth=1.6, label=label,
                clip_on=False,
            )  # fmt: skip
        bottom, top = _limits(chart)
        headroom = 0.08 if chart.points else 0.25  # for the legend
        axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
        axes.set_ylim(bottom, top + headroom * (top - bottom))
        if not chart.bars and len(chart.x) > 1:
            axes.set_xlim(chart.x[0], chart.x[-1])
        if axes.get_legend_handles_labels()[0]:
            axes.legend(
                loc="lower center" if chart.points else "upper center", fontsize="small", ncols=1 if chart.points else 4
            )
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
