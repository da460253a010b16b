"""The columns of the tables with a line for each policy, and how a figure is written in a cell.

A column that is added to `main_columns` reaches the terminal, the page and table.tex; one in `risk_columns` reaches
the first two. Its figure comes from a row, which `_scoring/counting/tally.py` fills. A saved result that lacks the
figure shows "n/a".
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rsma_eval._digits import Rounded, by_interval, decimals_for_digits, finest_decimals, fixed, significant
from rsma_eval._leads import entry_keys
from rsma_eval._report.events import events_of, share_cell
from rsma_eval._report.first_counting import as_shown
from rsma_eval._result import ResultData, Row

PERCENT_DECIMALS = 4  # at most
_WORST_DECIMALS = 2  # at most
_ROUGH_DIGITS = 2  # of a percentile or a time, which have no interval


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
    references = {other["key"]: other["name"] for other in others if other["kind"] == "reference"}
    written = entry_keys(references)
    for key, name in references.items():
        columns.append(Column(f"% of {name}", partial(percent_cell, name=f"ratio_to_{written[key]}")))
    if result.setting.get("gap_from") != best["name"]:
        columns.append(Column("% of gap closed", partial(_gap_cell, result)))
    columns.append(Column("worst percentile, %", _worst_cell))
    return columns


def risk_columns(result: ResultData) -> list[Column]:
    finest = finest_for(result)
    columns = [
        Column("median regret", partial(_regret_cell, name="regret_p50", finest=finest)),
        Column("90th percentile", partial(_regret_cell, name="regret_p90", finest=finest)),
        Column("99th percentile", partial(_regret_cell, name="regret_p99", finest=finest)),
        *_event_columns(result),
    ]
    if has_outage(result):
        heading = f"% below {result.setting['outage_rate']:g} bit/s/Hz"
        columns.append(Column(heading, lambda row: share_cell(row["outage"], row["slots"])))
    columns.append(Column("µs a decision", lambda row: significant(result.microseconds[row["policy"]], _ROUGH_DIGITS)))
    return columns


def _event_columns(result: ResultData) -> list[Column]:
    return [Column(event.heading, event.cell) for event in events_of(result)]


def has_outage(result: ResultData) -> bool:
    """Only a measure that is a rate has one."""
    return result.rows[0]["outage"] is not None


# Cells


def figure_of(row: Row, name: str, scale: float, finest: int) -> Rounded:
    """The figure times `scale`, with the digits that its interval allows."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    if high is None:
        return by_interval(scale * row[name], None, None, finest)
    return by_interval(scale * row[name], scale * low, scale * high, finest)


def interval_cell(row: Row, name: str, scale: float, finest: int) -> str:
    """As "1.23 ±0.04", or as "1.23 +0.02/-0.07" if the interval is lopsided."""
    return "n/a" if row.get(name) is None else str(figure_of(row, name, scale, finest))


def percent_cell(row: Row, name: str) -> str:
    return interval_cell(row, name, 100.0, PERCENT_DECIMALS)


def mean_cell(result: ResultData, row: Row) -> str:
    return interval_cell(row, "mean_rate", 1.0, finest_for(result))


def _gap_cell(result: ResultData, row: Row) -> str:
    return percent_cell(as_shown(result, row), "gap_closed")


def _regret_cell(row: Row, name: str, finest: int) -> str:
    return "n/a" if row.get(name) is None else significant(row[name], _ROUGH_DIGITS, finest)


def _worst_cell(row: Row) -> str:
    """The digits go to its distance from 100%, which is what the slots measure."""
    if row.get("worst_percentile") is None:
        return "n/a"
    percent = 100.0 * row["worst_percentile"]
    loss = round(percent - 100.0, _WORST_DECIMALS)
    return fixed(percent, min(decimals_for_digits(loss, _ROUGH_DIGITS), _WORST_DECIMALS))


def finest_for(result: ResultData) -> int:
    """The decimal place below which this result's measure holds only rounding errors."""
    return finest_decimals(row["mean_rate"] for row in result.rows)
