"""The columns of the tables with a line for each policy, and how a figure is written in a cell.

A column that is added to `main_columns` reaches the terminal, the page and table.tex; one in `risk_columns` reaches
the first two. Its figure comes from a row, which `_scoring/counting/tally.py` fills. A saved result that lacks the
figure shows "n/a".
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rsma_eval._report.events import events_of
from rsma_eval._report.first_counting import as_shown
from rsma_eval._result import ResultData, Row

_NEARLY_EQUAL = 0.8  # margins this close are shown as ± the larger


class Column(NamedTuple):
    heading: str  # need not be unique, since users name their own references and events
    cell: Callable[[Row], str]


def main_columns(result: ResultData) -> list[Column]:
    best, *others = result.policies
    columns = [
        Column(f"mean {result.measure['short']}", partial(mean_cell, result)),
        *_event_columns(result),
        Column(f"% of {best['name']}", partial(percent_cell, name="ratio")),
    ]
    for other in others:
        if other["kind"] == "reference":
            columns.append(Column(f"% of {other['name']}", partial(percent_cell, name=f"ratio_to_{other['key']}")))
    if result.setting.get("gap_from") != best["name"]:
        columns.append(Column("% of gap closed", partial(_gap_cell, result)))
    columns.append(Column("worst percentile, %", partial(share_cell, name="worst_percentile")))
    return columns


def risk_columns(result: ResultData) -> list[Column]:
    decimals = decimals_for(result, 4)
    columns = [
        Column("median regret", partial(number_cell, name="regret_p50", decimals=decimals)),
        Column("90th percentile", partial(number_cell, name="regret_p90", decimals=decimals)),
        Column("99th percentile", partial(number_cell, name="regret_p99", decimals=decimals)),
        *_event_columns(result),
    ]
    if has_outage(result):
        heading = f"% below {result.setting['outage_rate']:g} bit/s/Hz"
        columns.append(Column(heading, partial(share_cell, name="outage")))
    columns.append(Column("µs a decision", lambda row: f"{result.microseconds[row['policy']]:.2f}"))
    return columns


def _event_columns(result: ResultData) -> list[Column]:
    return [Column(event.heading, event.cell) for event in events_of(result)]


def has_outage(result: ResultData) -> bool:
    """Only a measure that is a rate has one."""
    return result.rows[0]["outage"] is not None


# Cells


def number_cell(row: Row, name: str, decimals: int) -> str:
    return "n/a" if row.get(name) is None else f"{row[name]:z.{decimals}f}"


def share_cell(row: Row, name: str) -> str:
    """In percent, for a figure without an interval."""
    return "n/a" if row.get(name) is None else f"{100 * row[name]:.2f}"


def interval_cell(row: Row, name: str, scale: float, decimals: int) -> str:
    """The figure times `scale`, as "1.23 ±0.04", or as "1.23 +0.02/-0.07" if its interval is lopsided."""
    if row.get(name) is None:
        return "n/a"
    value = f"{scale * row[name]:z.{decimals}f}"
    if row[f"{name}_high"] is None:
        return value

    margins = [scale * (row[name] - row[f"{name}_low"]), scale * (row[f"{name}_high"] - row[name])]
    if max(margins) < 1e-9:
        return value

    below, above = (math.ceil(margin * 10**decimals) / 10**decimals for margin in margins)  # rounded outwards
    if below == above or min(margins) >= _NEARLY_EQUAL * max(margins):
        return f"{value} ±{max(below, above):.{decimals}f}"
    return f"{value} +{above:.{decimals}f}/-{below:.{decimals}f}"


def percent_cell(row: Row, name: str) -> str:
    return interval_cell(row, name, 100.0, 3)


def mean_cell(result: ResultData, row: Row) -> str:
    return interval_cell(row, "mean_rate", 1.0, decimals_for(result, 4))


def _gap_cell(result: ResultData, row: Row) -> str:
    return interval_cell(as_shown(result, row), "gap_closed", 100.0, 2)


def decimals_for(result: ResultData, usual: int) -> int:
    """More or fewer for a measure whose size is far from that of a rate."""
    size = abs(result.rows[0]["mean_rate"])
    if result.measure["unit"] == "bit/s/Hz" or not size or 0.1 <= size < 100.0:
        return usual
    return max(usual - math.floor(math.log10(size)), 0)
