"""The events' shares in figures: a panel for each event, or a few words beside a policy's name."""

import math
import textwrap
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rsma_env._types import Array
from rsma_eval import _plotting as look
from rsma_eval._report.events import Event, events_of
from rsma_eval._report.figures.styles import add_legend, short
from rsma_eval._result import ResultData, Row

LINE_INCHES = 0.14
PERCENT_LIMITS = (-5.0, 105.0)  # always the whole range, so that 95% cannot look small
_LETTERS_ACROSS = 28
_LETTERS_IN_A_LEGEND = 48
_MOST_LINES = 4  # the tables show a longer label in full


def folded(text: str, width: int = _LETTERS_ACROSS) -> str:
    lines = textwrap.wrap(text, width)
    if len(lines) > _MOST_LINES:
        lines = [*lines[: _MOST_LINES - 2], "…", lines[-1]]  # the end may be all that tells two labels apart
    return "\n".join(lines)


def share_label(event: Event) -> str:
    return folded(f"% of slots {event.label}")


def percents(event: Event, rows: Iterable[Row | None]) -> Array:
    """NaN where the share is not known."""
    return 100 * np.array([event.share(row) for row in rows], float)


def panels_with_shares(events: list[Event], inches_down: float, **sharing: bool) -> tuple[Figure, list[Axes]]:
    """A page wide: a panel for the means, one for each event, and one for the ratios."""
    count = len(events) + 2
    across = 2 if count in (2, 4) else 3
    down = math.ceil(count / across)
    figure = Figure(figsize=(look.PAGE, inches_down * down))
    panels = list(figure.subplots(down, across, squeeze=False, **sharing).flat)  # type: ignore[call-overload]
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def finish_share_panel(axes: Axes, event: Event, unknown: list[str]) -> None:
    """`unknown` names the policies that have a mean but no share, since a missing line could pass for 0."""
    axes.set(ylabel=share_label(event), ylim=PERCENT_LIMITS)
    if unknown:
        axes.set_title(folded(f"n/a: {', '.join(map(short, unknown))}", 40), fontsize=7)


def with_shares(result: ResultData, name: str, width: int = _LETTERS_ACROSS) -> str:
    """A policy's name, over a line for each event with its share of all slots."""
    row = result.row(name)
    lines = [short(name)]
    for event in events_of(result):
        share = "n/a" if event.share(row) is None else f"{event.cell(row)}%"
        lines.append(folded(f"{share} {event.label}", width))
    return "\n".join(lines)


def add_legend_with_shares(figure: Figure, lines: dict[str, Line2D], result: ResultData) -> None:
    add_legend(figure, lines, lambda name: with_shares(result, name, _LETTERS_IN_A_LEGEND))
