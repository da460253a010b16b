"""A result's tables as text cells, which the terminal, the page and LaTeX all show."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rsma_eval._result import Result

Row = dict[str, Any]
_NEARLY_EQUAL = 0.8  # margins this close are shown as ± the larger


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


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


def _policy_table(result: Result, title: str, columns: dict[str, Callable[[Row], str]]) -> Table:
    rows = []
    for policy in result.policies:
        seeds = f" ({policy['seeds']} seeds)" if policy["seeds"] > 1 else ""
        rows.append([policy["name"] + seeds, *(cell(result.row(policy["name"])) for cell in columns.values())])
    return Table(title, ["policy", *columns], rows)


def main_table(result: Result) -> Table:
    best = result.policies[0]["name"]
    columns: dict[str, Callable[[Row], str]] = {
        "mean rate": lambda row: _with_interval(row, "mean_rate", 1.0, 4),
        f"% of {best}": lambda row: _percent(row, "ratio"),
    }
    for other in result.policies[1:]:
        if other["kind"] == "reference":
            columns[f"% of {other['name']}"] = lambda row, key=other["key"]: _percent(row, f"ratio_to_{key}")  # type: ignore[misc]
    columns["% of gap closed"] = lambda row: _with_interval(row, "gap_closed", 100.0, 2)
    columns["worst percentile, %"] = lambda row: f"{100 * row['worst_percentile']:.2f}"
    return _policy_table(result, "Max-min-fair rate in bit/s/Hz, with 95% intervals", columns)


def risk_table(result: Result) -> Table:
    columns: dict[str, Callable[[Row], str]] = {
        "median regret": lambda row: f"{row['regret_p50']:z.4f}",
        "90th percentile": lambda row: f"{row['regret_p90']:z.4f}",
        "99th percentile": lambda row: f"{row['regret_p99']:z.4f}",
        f"% below {result.setting['outage_rate']:g} bit/s/Hz": lambda row: f"{100 * row['outage']:.2f}",
        "µs a decision": lambda row: f"{result.microseconds[row['policy']]:.2f}",
    }
    return _policy_table(result, "Regret in bit/s/Hz, outage and decision time", columns)


def group_table(result: Result, group: str) -> Table:
    """The references and the agents side by side, for each SNR or each strategy."""
    best = result.policies[0]["name"]
    shown = [policy for policy in result.policies if policy["kind"] != "baseline"]
    agents = [policy["name"] for policy in shown if policy["kind"] == "agent"]
    rows = []
    for first in (row for row in result.rows if row["group"] == group and row["policy"] == best):
        of = {policy["name"]: result.row(policy["name"], first["snr_db"], first["strategy"]) for policy in shown}
        rates = [f"{row['mean_rate']:.6f}" for row in of.values()]
        rows.append(
            [group_label(first), f"{first['slots']:,}", *rates, *(_percent(of[name], "ratio") for name in agents)]
        )
    title, label = (
        ("Mean rate by SNR", "SNR, dB") if group == "snr" else (f"Mean rate by strategy of the {best}", "strategy")
    )
    header = [label, "slots", *(policy["name"] for policy in shown), *(f"{name}, % of {best}" for name in agents)]
    return Table(title, header, rows)


def all_tables(result: Result) -> list[Table]:
    return [main_table(result), group_table(result, "snr"), group_table(result, "strategy"), risk_table(result)]


def headline(result: Result) -> str:
    """Every keyword is shown, since some may have been inherited from a run."""
    setting = result.setting
    snr_db = setting["snr_points"] or sorted(set(setting["snr_db"]))
    facts = {"channel": "rayleigh"} | setting["env_keywords"]
    if isinstance(channel := facts["channel"], dict):
        options = [f"{key}={value}" for key, value in channel.items() if key not in ("model", "file")]
        facts["channel"] = " ".join([channel.get("model") or channel["file"], *options])
    facts["num_antennas"] = setting["num_antennas"]
    facts["snr_db"] = (" " if setting["snr_points"] else ":").join(f"{level:g}" for level in snr_db)
    facts |= {"episodes": f"{setting['episodes']:,}", "seed": setting["seed"]}
    return f"{setting['env_id']}; " + "; ".join(f"{name} {value}" for name, value in facts.items())


def remarks(result: Result) -> list[str]:
    """Which reference is a bound and what the intervals cover, then the result's own notes."""
    lines = [
        f"The {policy['name']} is {'an upper bound on every slot' if policy['is_bound'] else 'not an upper bound'}."
        for policy in result.policies
        if policy["kind"] == "reference"
    ]
    if any(policy["key"] in ("paper", "noma") for policy in result.policies):
        lines.append("Every t is scored with the best split of the common rate, the paper's and NOMA's too.")
    if any(policy["kind"] == "agent" and policy["seeds"] == 1 for policy in result.policies):
        lines.append("With one seed, an interval covers the channels but not the luck of training.")
    return lines + result.notes
