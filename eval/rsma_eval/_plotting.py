"""The look that all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness. Markers and dashes repeat the distinction.
BLACK, VERMILION, BLUE, GREEN, PURPLE, ORANGE, SKY, GREY = (
    "#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777",
)  # fmt: skip
COLUMN, PAGE = 3.5, 7.16  # the widths of a two-column paper, in inches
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


def plain_log_axis(axis: Any) -> None:
    """The default labels of a logarithmic axis are mathtext, which `style` turns off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def rendered(figure: Figure, file_type: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_type, dpi=200, metadata={"CreationDate": None} if file_type == "pdf" else None)
    return buffer.getvalue()
