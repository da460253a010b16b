"""Draws the tutorial's picture of rate splitting: `python scripts/rate_splitting_picture.py`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

PICTURE = Path(__file__).parents[1] / "docs" / "pictures" / "rate-splitting.png"

FIRST = "#0072b2"
SECOND = "#c44e00"
COMMON = "#007f5f"
INK = "#222222"
STATION = (1.25, 3.0)
BAR_HEIGHT = 0.62


def write(axes: Axes, x: float, y: float, text: str, colour: str = INK, **style: object) -> None:
    axes.text(x, y, text, color=colour, **{"fontsize": 13, "ha": "center", "va": "center", **style})


def draw_bar(axes: Axes, left: float, bottom: float, parts: list[tuple[str, float, str]]) -> None:
    """Each part is a label, a width and a colour."""
    for label, width, colour in parts:
        axes.add_patch(Rectangle((left, bottom), width, BAR_HEIGHT, facecolor=colour, edgecolor="white", linewidth=2))
        write(axes, left + width / 2, bottom + BAR_HEIGHT / 2, label, "white")
        left += width


def draw_span(axes: Axes, left: float, right: float, y: float, label: str) -> None:
    axes.annotate("", (left, y), (right, y), arrowprops={"arrowstyle": "<->", "color": INK})
    write(axes, (left + right) / 2, y - 0.3, label)


def draw_beam(axes: Axes, direction: float, length: float, width: float, colour: str, opacity: float) -> None:
    """A lobe from the base station. Its direction and width are in radians."""
    across = np.linspace(-np.pi / 2, np.pi / 2, 200)
    reach = length * np.sqrt(np.cos(across))
    angles = direction + across * width / np.pi
    outline = np.column_stack([reach * np.cos(angles), reach * np.sin(angles)]) + STATION
    axes.add_patch(Polygon(outline, facecolor=colour, alpha=opacity, linewidth=0))
    axes.add_patch(Polygon(outline, fill=False, edgecolor=colour))


def draw_station(axes: Axes) -> None:
    x, y = STATION
    axes.add_patch(Polygon([(x - 0.65, y - 1.4), (x - 0.35, y - 0.3), (x - 0.05, y - 1.4)], color=INK))
    for offset in -0.5, -0.2:
        axes.plot([x + offset] * 2, [y - 0.3, y + 0.35], color=INK, linewidth=4)
    axes.plot([x - 0.5, x - 0.2], [y - 0.3] * 2, color=INK, linewidth=4)
    write(axes, x - 0.35, y - 1.9, "base\nstation")


def draw_user(axes: Axes, number: int, direction: float, colour: str) -> None:
    draw_beam(axes, direction, 5.0, 0.3, colour, 0.3)
    x = STATION[0] + 4.5 * np.cos(direction)
    y = STATION[1] + 4.5 * np.sin(direction)
    axes.add_patch(Circle((x, y), 0.27, color=colour))
    write(axes, x, y - 0.02, str(number), "white", weight="bold")
    slope = {"rotation": np.degrees(direction)}
    write(axes, x - 1.25 * np.cos(direction), y - 1.25 * np.sin(direction), f"private {number}", **slope)
    write(axes, 7.25, y + 0.95, f"rate of user {number}", ha="left")
    draw_bar(axes, 7.2, y, [("private", 1.4, colour), ("share", 1.3, COMMON)])


def main() -> None:
    figure = Figure(figsize=(6.4, 5.2))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 10.2), ylim=(0, 8.3), aspect="equal")
    axes.set_axis_off()

    write(axes, 0.3, 7.95, "The power is split among three streams", ha="left", weight="bold")
    draw_bar(axes, 0.3, 7.0, [("private 1", 2.7, FIRST), ("private 2", 2.1, SECOND), ("common", 4.8, COMMON)])
    draw_span(axes, 0.3, 5.1, 6.8, "t, the action")
    draw_span(axes, 5.1, 9.9, 6.8, "1 − t")

    write(axes, 0.3, 5.75, "All three are sent at once", ha="left", weight="bold")
    draw_beam(axes, 0.0, 5.7, 1.3, COMMON, 0.13)
    write(axes, 5.85, STATION[1], "common", COMMON, weight="bold")
    draw_station(axes)
    draw_user(axes, 1, 0.27, FIRST)
    draw_user(axes, 2, -0.27, SECOND)
    write(axes, 9.9, 0.4, "The reward is the lower of the two rates", ha="right", weight="bold")
    figure.savefig(PICTURE, dpi=150)


if __name__ == "__main__":
    main()
