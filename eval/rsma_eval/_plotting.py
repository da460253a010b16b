"""The look that all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

from rsma_env._types import Array

# Okabe and Ito's colours, which stay apart under colour blindness. Markers and dashes repeat the distinction.
BLACK = "#000000"
VERMILION = "#D55E00"
BLUE = "#0072B2"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#777777"
_PALETTE = (BLACK, VERMILION, BLUE, GREEN, PURPLE, ORANGE, SKY, GREY)

# Ottosson's Oklab, in which distances are about as the eye sees them.
_RGB_TO_CONES = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]])
_CONES_TO_OKLAB = np.array([[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
_LIGHTNESS = (0.4, 0.78)  # a thin line must stand out from black and from the paper
_MOST_CHROMA = 0.2  # no neon

# The widths of a two-column paper, in inches.
COLUMN = 3.5
PAGE = 7.16

LineStyle = dict[str, Any]  # keywords of `Axes.plot`

COLOUR_MAP = "cividis"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a dollar sign in a user's name is text
    "axes.formatter.use_mathtext": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "legend.fontsize": 7,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a name in full
        yield


def _oklab(rgb: Array) -> Array:
    return np.asarray(np.cbrt(rgb**2.2 @ _RGB_TO_CONES.T) @ _CONES_TO_OKLAB.T)


def _readable_colours(count: int) -> Array:
    """An even grid in RGB, (colours, 3), with more than `count` of them."""
    levels = np.linspace(0.0, 1.0, max(16, 2 * round(count ** (1 / 3))))
    grid = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    lightness, green_red, blue_yellow = _oklab(grid).T
    darkest, lightest = _LIGHTNESS
    is_calm = np.hypot(green_red, blue_yellow) < _MOST_CHROMA
    return np.asarray(grid[(darkest < lightness) & (lightness < lightest) & is_calm])


def distinct_colours(count: int) -> list[str]:
    """No two alike: black, the rest of Okabe and Ito's, and then each time the colour farthest from all so far."""
    colours = list(_PALETTE[:count])
    candidates = _readable_colours(count)
    places = _oklab(candidates)
    taken = _oklab(np.array([to_rgb(colour) for colour in _PALETTE]))
    distances = np.linalg.norm(places[:, None] - taken, axis=-1).min(1)
    while len(colours) < count:
        farthest = distances.argmax()
        colours.append(to_hex(candidates[farthest]).upper())
        distances = np.minimum(distances, np.linalg.norm(places - places[farthest], axis=-1))
    return colours


def line_style(colour: str, dashes: str, marker: str) -> LineStyle:
    return {"color": colour, "linestyle": dashes, "marker": marker, "fillstyle": "none"}


def plain_log_axis(axis: Axis) -> None:
    """The default labels of a logarithmic axis are mathtext, which `style` turns off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def rendered(figure: Figure, file_type: str) -> bytes:
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if file_type == "pdf" else None  # so that one result gives one file
    figure.savefig(buffer, format=file_type, dpi=200, metadata=metadata)
    return buffer.getvalue()
