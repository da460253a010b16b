"""A result's tables as text cells, which the terminal, the page and LaTeX all show."""

import re
from dataclasses import dataclass

from rsma_eval._report.columns import Column, has_outage, main_columns, mean_cell, percent_cell, risk_columns
from rsma_eval._report.events import events_of
from rsma_eval._report.labels import agents_of, in_reading_order, stands_out
from rsma_eval._result import PolicyEntry, ResultData, Row, SweepData
from rsma_eval._wording import the

_NUMBER = re.compile(r"([<>]?-?[\d,]+)(\.\d+)?( ±[\d.]+| \+[\d.]+/-[\d.]+)?")


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    agent_rows: int = 0  # so many come first, and a line sets them off


class Detail(list[str]):
    """A row that belongs to the one above it, and is indented."""


class Own(list[str]):
    """The row of an agent that the report is about."""


class OwnDetail(Own, Detail):
    """An agent's row under a heading."""


def policy_row(result: ResultData | SweepData, policy: PolicyEntry, cells: list[str]) -> list[str]:
    return Own(cells) if stands_out(result, policy) else cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def number_parts(cell: str) -> tuple[str, str, str]:
    """The digits before the point, the point with those after it, and the margin. Other text is all in the first."""
    found = _NUMBER.fullmatch(cell)
    return (found[1], found[2] or "", found[3] or "") if found else (cell, "", "")


def group_label(row: Row) -> str:
    if row["group"] == "strategy":
        return str(row["strategy"])
    low, high = row["snr_db_low"], row["snr_db_high"]
    return f"{low:g}" if low == high else f"{low:.4g} to {high:.4g}"


def in_unit(result: ResultData, form: str = " in {}") -> str:
    return form.format(result.measure["unit"]) if result.measure["unit"] else ""


def seeds_of(result: ResultData, name: str) -> int:
    return next(int(policy["seeds"]) for policy in result.policies if policy["name"] == name)


def is_solver(policy: PolicyEntry) -> bool:
    return "unconverged" in policy or policy["key"] == "optimised_sdma"


def is_asked_for(policy: PolicyEntry) -> bool:
    """A solver that the caller added."""
    return "unconverged" in policy and policy["key"] == policy["name"]


def _policy_table(result: ResultData, title: str, columns: list[Column]) -> Table:
    """A line for each policy, over all slots."""
    lines = []
    for policy in in_reading_order(result):
        row = result.row(policy["name"])
        seeds = f" ({policy['seeds']} seeds)" if policy["seeds"] > 1 else ""
        lines.append(policy_row(result, policy, [policy["name"] + seeds, *(column.cell(row) for column in columns)]))
    return Table(title, ["policy", *(column.heading for column in columns)], lines, len(agents_of(result)))


def main_table(result: ResultData) -> Table:
    title = result.measure["name"] + in_unit(result)
    if not result.measure["more_is_better"]:
        title += " (less is better)"
    return _policy_table(result, f"{title[0].upper()}{title[1:]}, with 95% intervals", main_columns(result))


def risk_table(result: ResultData) -> Table:
    regret = "Regret of whole episodes" if result.setting.get("has_state") else "Regret"
    regret += " (the distance behind the yardstick)"
    outage = ", outage" if has_outage(result) else ""
    return _policy_table(result, f"{regret}{in_unit(result)}{outage} and decision time", risk_columns(result))


def _group_lines(result: ResultData, yardstick: Row, shown: list[str], agents: list[str]) -> list[list[str]]:
    """For the group of slots that the row `yardstick` is of: the means, and below them each event's shares."""
    rows = {name: result.row(name, yardstick["snr_db"], yardstick["strategy"]) for name in shown}
    means = [mean_cell(result, row) for row in rows.values()]
    ratios = [percent_cell(rows[name], "ratio") for name in agents]

    lines = [[group_label(yardstick), f"{yardstick['slots']:,}", *ratios, *means]]
    for event in events_of(result):
        shares = [event.cell(row) for row in rows.values()]
        blanks = [""] * len(ratios)
        lines.append(Detail([event.heading, "", *blanks, *shares]))
    return lines


def group_table(result: ResultData, group: str) -> Table:
    """The agents and the references side by side, for each SNR or each strategy."""
    best = result.policies[0]["name"]
    shown = [one["name"] for one in in_reading_order(result) if one["kind"] != "baseline" or is_asked_for(one)]
    agents = [policy["name"] for policy in agents_of(result)]

    lines = []
    for row in result.rows:
        if row["group"] == group and row["policy"] == best:
            lines += _group_lines(result, row, shown, agents)

    if group == "snr":
        title = f"Mean {result.measure['short']} by SNR"
        label = "SNR, dB"
    else:
        title = f"Mean {result.measure['short']} by strategy of {the(best)}"
        label = "strategy"
    return Table(title, [label, "slots", *(f"{name}, % of {best}" for name in agents), *shown], lines)


def all_tables(result: ResultData) -> list[Table]:
    has_several_snrs = len({row["snr_db"] for row in result.rows if row["group"] == "snr"}) > 1
    by_snr = [group_table(result, "snr")] if has_several_snrs else []  # one would repeat the main table
    tables = [main_table(result), *by_snr, group_table(result, "strategy"), risk_table(result)]
    return [table for table in tables if table.rows]
