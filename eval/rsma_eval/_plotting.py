"""The look that all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness. Markers and dashes repeat the distinction.
BLACK = "#000000"
VERMILION = "#D55E00"
BLUE = "#0072B2"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#777777"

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
