"""A result's tables as text cells, which the terminal, the page and LaTeX all show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsma_eval._report.events import event_remarks, events_of
from rsma_eval._report.first_counting import as_shown, first_counting_remarks
from rsma_eval._result import ResultData

Row = dict[str, Any]
Column = tuple[str, Callable[[Row], str]]  # in a list, since users' names may repeat a heading
# For a file that holds no remarks of its task.
_UNSAVED_REMARKS = ["Every t is scored with the best split of the common rate, the paper's and NOMA's too."]
_NEARLY_EQUAL = 0.8  # margins this close are shown as ± the larger


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


class Detail(list[str]):
    """A row that belongs to the one above it, and is indented."""


def _with_interval(row: Row, name: str, scale: float, decimals: int) -> str:
    if row[name] is None:
        return "n/a"
    value = f"{scale * row[name]:z.{decimals}f}"
    if row[f"{name}_high"] is None:
        return value
    margins = scale * (row[name] - row[f"{name}_low"]), scale * (row[f"{name}_high"] - row[name])
    if max(margins) < 1e-9:
        return value
    below, above = (math.ceil(margin * 10**decimals) / 10**decimals for margin in margins)  # rounded outwards
    if below == above or min(margins) >= _NEARLY_EQUAL * max(margins):
        return f"{value} ±{max(below, above):.{decimals}f}"
    return f"{value} +{above:.{decimals}f}/-{below:.{decimals}f}"


def _percent(row: Row, name: str) -> str:
    return _with_interval(row, name, 100.0, 3)


def group_label(row: Row) -> str:
    if row["group"] == "strategy":
        return str(row["strategy"])
    low, high = row["snr_db_low"], row["snr_db_high"]
    return f"{low:g}" if low == high else f"{low:.4g} to {high:.4g}"


def _policy_table(result: ResultData, title: str, columns: list[Column]) -> Table:
    rows = []
    for policy in result.policies:
        seeds = f" ({policy['seeds']} seeds)" if policy["seeds"] > 1 else ""
        rows.append([policy["name"] + seeds, *(cell(result.row(policy["name"])) for _, cell in columns)])
    return Table(title, ["policy", *(heading for heading, _ in columns)], rows)


def _event_columns(result: ResultData) -> list[Column]:
    return [(event.heading, event.cell) for event in events_of(result)]


def _decimals(result: ResultData, usual: int) -> int:
    """More or fewer for a measure whose size is far from that of a rate."""
    size = abs(result.rows[0]["mean_rate"])
    if result.measure["unit"] == "bit/s/Hz" or not size or 0.1 <= size < 100.0:
        return usual
    return max(usual - math.floor(math.log10(size)), 0)


def in_unit(result: ResultData, form: str = " in {}") -> str:
    return form.format(result.measure["unit"]) if result.measure["unit"] else ""


def _share(row: Row, name: str) -> str:
    return "n/a" if row.get(name) is None else f"{100 * row[name]:.2f}"


def mean_cell(result: ResultData, row: Row) -> str:
    return _with_interval(row, "mean_rate", 1.0, _decimals(result, 4))


def seeds_of(result: ResultData, name: str) -> int:
    return next(int(policy["seeds"]) for policy in result.policies if policy["name"] == name)


def is_asked_for(policy: dict[str, Any]) -> bool:
    """A solver that the caller added."""
    return "unconverged" in policy and policy["key"] == policy["name"]


def main_table(result: ResultData) -> Table:
    best = result.policies[0]["name"]
    measure = result.measure
    columns: list[Column] = [(f"mean {measure['short']}", partial(mean_cell, result)), *_event_columns(result)]
    columns.append((f"% of {best}", partial(_percent, name="ratio")))
    for other in result.policies[1:]:
        if other["kind"] == "reference":
            columns.append((f"% of {other['name']}", partial(_percent, name=f"ratio_to_{other['key']}")))
    if result.setting.get("gap_from") != best:
        columns.append(("% of gap closed", lambda row: _with_interval(as_shown(result, row), "gap_closed", 100.0, 2)))
    columns.append(("worst percentile, %", partial(_share, name="worst_percentile")))

    title = measure["name"] + in_unit(result) + ("" if measure["more_is_better"] else " (less is better)")
    return _policy_table(result, f"{title[0].upper()}{title[1:]}, with 95% intervals", columns)


def risk_table(result: ResultData) -> Table:
    decimals = _decimals(result, 4)
    has_outage = result.rows[0]["outage"] is not None
    columns: list[Column] = [
        ("median regret", lambda row: f"{row['regret_p50']:z.{decimals}f}"),
        ("90th percentile", lambda row: f"{row['regret_p90']:z.{decimals}f}"),
        ("99th percentile", lambda row: f"{row['regret_p99']:z.{decimals}f}"),
        *_event_columns(result),
    ]
    if has_outage:
        columns.append((f"% below {result.setting['outage_rate']:g} bit/s/Hz", partial(_share, name="outage")))
    columns.append(("µs a decision", lambda row: f"{result.microseconds[row['policy']]:.2f}"))

    regret = "Regret of whole episodes" if result.setting.get("has_state") else "Regret"
    outage = ", outage" if has_outage else ""
    return _policy_table(result, f"{regret}{in_unit(result)}{outage} and decision time", columns)


def group_table(result: ResultData, group: str) -> Table:
    """The references and the agents side by side, for each SNR or each strategy."""
    best = result.policies[0]["name"]
    shown = [policy for policy in result.policies if policy["kind"] != "baseline" or is_asked_for(policy)]
    agents = [policy["name"] for policy in shown if policy["kind"] == "agent"]
    rows = []
    for first in (row for row in result.rows if row["group"] == group and row["policy"] == best):
        of = {policy["name"]: result.row(policy["name"], first["snr_db"], first["strategy"]) for policy in shown}
        rates = [f"{row['mean_rate']:.{_decimals(result, 6)}f}" for row in of.values()]
        rows.append(
            [group_label(first), f"{first['slots']:,}", *rates, *(_percent(of[name], "ratio") for name in agents)]
        )
        for event in events_of(result):
            rows.append(Detail([event.heading, "", *map(event.cell, of.values()), *[""] * len(agents)]))

    by, label = ("SNR", "SNR, dB") if group == "snr" else (f"strategy of the {best}", "strategy")
    title = f"Mean {result.measure['short']} by {by}"
    header = [label, "slots", *(policy["name"] for policy in shown), *(f"{name}, % of {best}" for name in agents)]
    return Table(title, header, rows)


def all_tables(result: ResultData) -> list[Table]:
    tables = [main_table(result), group_table(result, "snr"), group_table(result, "strategy"), risk_table(result)]
    return [table for table in tables if table.rows]


def headline_facts(result: ResultData) -> dict[str, Any]:
    """Every keyword is shown, since some may have been inherited from a run."""
    setting = result.setting
    snr_db = setting["snr_points"] or sorted(set(setting["snr_db"]))
    facts = {"channel": "rayleigh"} | setting["env_keywords"]
    if isinstance(channel := facts["channel"], dict):
        options = [f"{key}={value}" for key, value in channel.items() if key not in ("model", "file")]
        facts["channel"] = " ".join([channel.get("model") or channel["file"], *options])
    if setting.get("num_users", 2) != 2:
        facts["num_users"] = setting["num_users"]
    facts["num_antennas"] = setting["num_antennas"]
    facts["snr_db"] = (" " if setting["snr_points"] else ":").join(f"{level:g}" for level in snr_db)
    return facts | {"episodes": f"{setting['episodes']:,}", "seed": setting["seed"]}


def headline(result: ResultData) -> str:
    return "; ".join([result.setting["env_id"], *(f"{name} {value}" for name, value in headline_facts(result).items())])


def _standing(result: ResultData, policy: dict[str, Any]) -> str:
    bound = "an upper bound" if result.measure["more_is_better"] else "a lower bound"
    where = "in every episode" if result.setting.get("has_state") else "on every slot"
    sentence = f"The {policy['name']} is {f'{bound} {where}' if policy['is_bound'] else f'not {bound}'}."
    if policy["key"] == "constant":
        sentence += " It is all that this task has to compare with: the task declares no yardstick."
    return f"{sentence} {policy.get('remark', '')}".rstrip()


def remarks(result: ResultData) -> list[str]:
    """Which reference is a bound and what the intervals cover, then the result's own notes."""
    lines = [_standing(result, policy) for policy in result.policies if policy["kind"] == "reference"]
    lines += [one["remark"] for one in result.policies if one["kind"] == "baseline" and one.get("remark")]
    is_power_split = any(policy["key"] == "paper" for policy in result.policies)
    lines += result.setting.get("remarks", _UNSAVED_REMARKS * is_power_split)
    lines += event_remarks(result)
    lines += first_counting_remarks(result)
    if any(policy["kind"] == "agent" and policy["seeds"] == 1 for policy in result.policies):
        lines.append("With one seed, an interval covers the channels but not the luck of training.")
    return lines + result.notes


def legend(result: ResultData) -> str:
    best, floor = result.policies[0]["name"], result.setting.get("gap_from", "best constant")
    gap = f" The gap is that from the {floor} to the {best}." if floor != best else ""
    units = "episodes" if result.setting.get("has_state") else "slots"
    side = "above" if result.measure["more_is_better"] else "below"
    return f"Ratios are of means.{gap} 99% of the {units} have a ratio {side} the worst percentile."
