"""A chart as text or as an image."""

from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsma_env._protocol.declarations import Chart
from rsma_env._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Style(NamedTuple):
    mark: str
    colour: str


_TEXT_ROWS = 10
_TEXT_COLUMNS = 61
_LONGEST_BAR = 41
_MOST_DOTS = 100  # a line with more points is drawn without them
_POINT_STYLES = (_Style("*", "#000000"), _Style("s", "#009E73"), _Style("^", "#CC79A7"))
_AGENT_STYLE = _Style("o", "#D55E00")
_SERIES_STYLES = (_Style(".", "#0072B2"), _Style("+", "#E69F00"), _Style("x", "#009E73"), _Style("~", "#CC79A7"))
_BAR_MARKS = "#=+~"

# Of the image: left, bottom, width and height.
_WHOLE = (0.1, 0.12, 0.87, 0.8)
_UPPER = (0.1, 0.56, 0.87, 0.36)
_LOWER = (0.1, 0.12, 0.87, 0.24)


def _point_styles(chart: Chart) -> dict[str, _Style]:
    styles = cycle(_POINT_STYLES)
    return {label: _AGENT_STYLE if label.startswith("agent") else next(styles) for label in chart.points}


def _series_styles(chart: Chart) -> dict[str, _Style]:
    return dict(zip(chart.series, cycle(_SERIES_STYLES)))


def _limits(chart: Chart) -> tuple[float, float]:
    """Of the vertical axis, which always shows zero."""
    series = np.array(list(chart.series.values()))
    heights = series.sum(0) if chart.bars else series
    values = np.append(heights, [0.0, *(y for _, y in chart.points.values())])
    bottom = float(np.nanmin(values))
    top = float(np.nanmax(values))
    return bottom, top if top > bottom else bottom + 1.0


def _bars_as_text(chart: Chart) -> list[str]:
    _, top = _limits(chart)
    scale = _LONGEST_BAR / top
    lines = []
    for x, parts in zip(chart.x, np.transpose(list(chart.series.values())), strict=True):
        bar = "".join(mark * round(part * scale) for mark, part in zip(cycle(_BAR_MARKS), parts))
        figures = " + ".join(f"{part:.4f}" for part in parts)
        lines.append(f"{chart.x_label} {x:>2} |{bar} {figures}")
    legend = [f"{mark} {name}" for mark, name in zip(cycle(_BAR_MARKS), chart.series)]
    return lines + legend


def _spots(chart: Chart) -> list[tuple[float, float, str]]:
    """Each mark of the text, after its x and y. Later ones cover earlier ones."""
    columns = np.linspace(float(chart.x[0]), float(chart.x[-1]), _TEXT_COLUMNS)
    spots = []
    for name, style in _series_styles(chart).items():
        values = chart.series[name]
        line = list(zip(columns, np.interp(columns, chart.x, values), strict=True))
        line.append((columns[0], values[0]))  # it may be the only value so far
        spots += [(x, y, style.mark) for x, y in line if not np.isnan(y)]
    for label, style in _point_styles(chart).items():
        x, y = chart.points[label]
        spots.append((x, y, style.mark))
    return spots


def _lines_as_text(chart: Chart) -> list[str]:
    bottom, top = _limits(chart)
    left, right = float(chart.x[0]), float(chart.x[-1])
    cells = [[" "] * _TEXT_COLUMNS for _ in range(_TEXT_ROWS)]
    for x, y, mark in _spots(chart):
        row = round((top - y) / (top - bottom) * (_TEXT_ROWS - 1))
        column = round((x - left) / ((right - left) or 1.0) * (_TEXT_COLUMNS - 1))
        cells[row][column] = mark
    levels = np.linspace(top, bottom, _TEXT_ROWS)
    lines = [f"{level:7.3f} |{''.join(line)}".rstrip() for level, line in zip(levels, cells, strict=True)]

    first, last = f"{left:g}", f"{right:g}"
    x_name = chart.x_label.partition(",")[0].center(_TEXT_COLUMNS - len(first) - len(last))
    lines.append(" " * 8 + "+" + "-" * _TEXT_COLUMNS)
    lines.append(" " * 9 + first + x_name + last)

    lines += [f"{style.mark} {name}" for name, style in _series_styles(chart).items() if name]
    lines += [f"{style.mark} {label}" for label, style in _point_styles(chart).items()]
    return lines


def as_text(chart: Chart) -> str:
    lines = _bars_as_text(chart) if chart.bars else _lines_as_text(chart)
    text = "\n".join([chart.title, *lines]) + "\n"
    return f"{text}\n{as_text(chart.below)}" if chart.below else text


def _draw_series(axes: "Axes", chart: Chart) -> None:
    base = np.zeros(len(chart.x))
    dot = "." if len(chart.x) < _MOST_DOTS else ""
    for name, style in _series_styles(chart).items():
        values = chart.series[name]
        if chart.bars:
            axes.bar(chart.x, values, bottom=base, color=style.colour, label=name, tick_label=chart.x)
            base = base + values
        else:
            axes.plot(chart.x, values, color=style.colour, label=name or None, marker=dot)


def _draw_points(axes: "Axes", chart: Chart) -> None:
    for label, style in _point_styles(chart).items():
        axes.plot(
            *chart.points[label],
            style.mark,
            color=style.colour,
            markersize=11,
            markerfacecolor="none",
            markeredgewidth=1.6,
            label=label,
            clip_on=False,
        )


def _label(axes: "Axes", chart: Chart) -> None:
    bottom, top = _limits(chart)
    headroom = 0.08 if chart.points else 0.25  # for the legend
    if chart.below:  # the same legend takes more of a panel of half the height
        headroom *= 2.0
    axes.set_title(chart.title, fontsize="medium")
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    axes.set_ylim(bottom, top + headroom * (top - bottom))
    if not chart.bars and len(chart.x) > 1:
        axes.set_xlim(chart.x[0], chart.x[-1])

    handles, _ = axes.get_legend_handles_labels()
    if not handles:
        return
    if chart.points:
        axes.legend(loc="best", fontsize="small")
    else:
        axes.legend(loc="upper center", fontsize="small", ncols=4)


def as_image(chart: Chart) -> Array:
    """(400, 640, 3) uint8."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(6.4, 4.0), dpi=100)
        canvas = FigureCanvasAgg(figure)
        panels = [(chart, _UPPER), (chart.below, _LOWER)] if chart.below else [(chart, _WHOLE)]
        for shown, place in panels:
            axes = figure.add_axes(place)
            _draw_series(axes, shown)
            _draw_points(axes, shown)
            _label(axes, shown)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
