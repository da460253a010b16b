"""A result's tables as text cells, which the terminal, the page and LaTeX all show."""

from dataclasses import dataclass

from rsma_eval._report.columns import Column, decimals_for, has_outage, main_columns, percent_cell, risk_columns
from rsma_eval._report.events import events_of
from rsma_eval._result import PolicyEntry, ResultData, Row


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


class Detail(list[str]):
    """A row that belongs to the one above it, and is indented."""


def group_label(row: Row) -> str:
    if row["group"] == "strategy":
        return str(row["strategy"])
    low, high = row["snr_db_low"], row["snr_db_high"]
    return f"{low:g}" if low == high else f"{low:.4g} to {high:.4g}"


def in_unit(result: ResultData, form: str = " in {}") -> str:
    return form.format(result.measure["unit"]) if result.measure["unit"] else ""


def seeds_of(result: ResultData, name: str) -> int:
    return next(int(policy["seeds"]) for policy in result.policies if policy["name"] == name)


def is_asked_for(policy: PolicyEntry) -> bool:
    """A solver that the caller added."""
    return "unconverged" in policy and policy["key"] == policy["name"]


def _policy_table(result: ResultData, title: str, columns: list[Column]) -> Table:
    """A line for each policy, over all slots."""
    lines = []
    for policy in result.policies:
        row = result.row(policy["name"])
        seeds = f" ({policy['seeds']} seeds)" if policy["seeds"] > 1 else ""
        lines.append([policy["name"] + seeds, *(column.cell(row) for column in columns)])
    return Table(title, ["policy", *(column.heading for column in columns)], lines)


def main_table(result: ResultData) -> Table:
    title = result.measure["name"] + in_unit(result)
    if not result.measure["more_is_better"]:
        title += " (less is better)"
    return _policy_table(result, f"{title[0].upper()}{title[1:]}, with 95% intervals", main_columns(result))


def risk_table(result: ResultData) -> Table:
    regret = "Regret of whole episodes" if result.setting.get("has_state") else "Regret"
    outage = ", outage" if has_outage(result) else ""
    return _policy_table(result, f"{regret}{in_unit(result)}{outage} and decision time", risk_columns(result))


def _group_lines(result: ResultData, yardstick: Row, shown: list[str], agents: list[str]) -> list[list[str]]:
    """For the group of slots that the row `yardstick` is of: the means, and below them each event's shares."""
    rows = {name: result.row(name, yardstick["snr_db"], yardstick["strategy"]) for name in shown}
    decimals = decimals_for(result, 6)
    means = [f"{row['mean_rate']:.{decimals}f}" for row in rows.values()]
    ratios = [percent_cell(rows[name], "ratio") for name in agents]

    lines = [[group_label(yardstick), f"{yardstick['slots']:,}", *means, *ratios]]
    for event in events_of(result):
        shares = [event.cell(row) for row in rows.values()]
        blanks = [""] * len(ratios)
        lines.append(Detail([event.heading, "", *shares, *blanks]))
    return lines


def group_table(result: ResultData, group: str) -> Table:
    """The references and the agents side by side, for each SNR or each strategy."""
    best = result.policies[0]["name"]
    shown = [policy["name"] for policy in result.policies if policy["kind"] != "baseline" or is_asked_for(policy)]
    agents = [policy["name"] for policy in result.policies if policy["kind"] == "agent"]

    lines = []
    for row in result.rows:
        if row["group"] == group and row["policy"] == best:
            lines += _group_lines(result, row, shown, agents)

    if group == "snr":
        title = f"Mean {result.measure['short']} by SNR"
        label = "SNR, dB"
    else:
        title = f"Mean {result.measure['short']} by strategy of the {best}"
        label = "strategy"
    return Table(title, [label, "slots", *shown, *(f"{name}, % of {best}" for name in agents)], lines)


def all_tables(result: ResultData) -> list[Table]:
    tables = [main_table(result), group_table(result, "snr"), group_table(result, "strategy"), risk_table(result)]
    return [table for table in tables if table.rows]
