"""How policies look, the same in every figure."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rsma_eval import _plotting as look
from rsma_eval._report.labels import agents_of
from rsma_eval._report.tables import is_asked_for, is_solver
from rsma_eval._report.verdicts import verdict
from rsma_eval._result import PolicyEntry, ResultData, SweepData

_ON_TOP = 3  # of other lines, which have 2


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _patterns(markers: Sequence[str], dashes: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Without end. Each list starts again when it runs out."""
    return zip(cycle(dashes), cycle(markers))


def _colours(result: ResultData | SweepData) -> dict[str, str]:
    """The clearest go to the yardstick, the agents, and then the policies that most figures show."""
    results = [result] if isinstance(result, ResultData) else [one for _, one in result.points]

    def is_left_out(policy: PolicyEntry) -> bool:
        return not any(is_central(one, policy) for one in results)

    others = sorted(result.policies[1:], key=lambda policy: (is_left_out(policy), not is_solver(policy)))
    ranked = dict.fromkeys(policy["name"] for policy in [result.policies[0], *agents_of(result), *others])
    return dict(zip(ranked, look.distinct_colours(len(ranked)), strict=True))


def line_styles(result: ResultData | SweepData) -> dict[str, look.LineStyle]:
    """No two policies share a colour. Markers and dashes keep them apart in grey too."""
    supply = {
        "agent": _patterns("osD^vph", ["-"]),
        "reference": _patterns([".", "", "|"], ["-", "--", "-.", ":"]),
        "solver": _patterns("v^s1dP2", ["--"]),
        "baseline": _patterns("x+<>p*3", [":"]),
    }
    colours = _colours(result)
    styles = {}
    for policy in result.policies:
        kind = "solver" if is_solver(policy) else policy["kind"]
        styles[policy["name"]] = look.line_style(colours[policy["name"]], *next(supply[kind]))
        if policy["kind"] == "agent":
            styles[policy["name"]]["zorder"] = _ON_TOP
    return styles


def short(name: str) -> str:
    return name if len(name) <= 32 else f"…{name[-31:]}"


def add_legend(figure: Figure, lines: dict[str, Line2D], label_of: Callable[[str], str] = short) -> None:
    """Below the axes, in as many columns as fit. The figure grows by its height."""
    labels = [label_of(name) for name in lines]
    most_letters = max(len(line) for label in labels for line in label.split("\n"))
    most_breaks = max(label.count("\n") for label in labels)
    entry_inches = 0.45 + 0.054 * most_letters  # the sample of the line, then the text
    row_inches = 0.15 + 0.12 * most_breaks

    columns = min(max(int(figure.get_figwidth() / entry_inches), 1), len(lines))
    rows = math.ceil(len(lines) / columns)
    figure.set_figheight(figure.get_figheight() + row_inches * rows + 0.1)

    # Labels are set afterwards, because matplotlib hides those that start with an underscore.
    legend = figure.legend(
        list(lines.values()), [""] * len(lines), loc="outside lower center", frameon=False, ncols=columns
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def wrapped(label: str) -> str:
    return textwrap.fill(label, 36)


def _is_in_a_verdict(result: ResultData, policy: PolicyEntry) -> bool:
    verdicts = [verdict(result, result.row(agent["name"])) for agent in agents_of(result)]
    return any(found and found.lead.rule["policy"] == policy["name"] for found in verdicts)


def is_central(result: ResultData, policy: PolicyEntry) -> bool:
    """Whether a figure that has no room for every baseline still shows this policy."""
    floor = result.setting.get("gap_from")
    return (
        policy["kind"] != "baseline"
        or policy["key"] == "paper"
        or is_asked_for(policy)
        or policy.get("is_featured", False)
        or policy["name"] == floor
        or (not floor and policy["key"] == "constant")
        or _is_in_a_verdict(result, policy)
    )
