"""How policies look, the same in every figure."""

import textwrap
from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._report.tables import is_asked_for
from rsma_eval._result import ResultData, SweepData


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


def line_styles(result: ResultData | SweepData) -> dict[str, dict[str, Any]]:
    """No two policies share their marker and dashes, so that they stay apart in grey."""
    colours = [look.GREY, look.ORANGE, look.SKY, look.PURPLE, look.GREEN]
    kinds = {
        "agent": zip(cycle([look.VERMILION, look.BLUE, look.GREEN, look.PURPLE]), cycle("osD^vph"), cycle("-")),
        "reference": zip(
            cycle([look.BLACK, look.SKY, look.ORANGE]), cycle([".", "", "|"]), cycle(["-", "--", "-.", ":"])
        ),
        "solver": zip(
            cycle([look.GREEN, look.PURPLE, look.BLUE, look.ORANGE, look.GREY]), cycle("v^s1dP2"), cycle(["--"])
        ),
        "baseline": zip(cycle(colours), cycle("x+<>p*3"), cycle(":")),
    }
    styles = {}
    for policy in result.policies:
        colour, marker, dashes = next(kinds["solver" if is_solver(policy) else policy["kind"]])
        styles[policy["name"]] = {"color": colour, "linestyle": dashes, "marker": marker, "fillstyle": "none"}
    return styles


def short(name: str) -> str:
    return name if len(name) <= 32 else f"…{name[-31:]}"


def add_legend(figure: Figure, lines: dict[str, Any], label_of: Callable[[str], str] = short) -> None:
    """Below the axes, in as many columns as fit. The figure grows by its height."""
    labels = [label_of(name) for name in lines]
    entry_inches = 0.45 + 0.054 * max(len(line) for label in labels for line in label.split("\n"))
    columns = min(max(int(figure.get_figwidth() / entry_inches), 1), len(lines))
    row_inches = 0.15 + 0.12 * max(label.count("\n") for label in labels)
    figure.set_figheight(figure.get_figheight() + row_inches * -(-len(lines) // columns) + 0.1)
    # Labels are passed here because matplotlib hides those that start with an underscore.
    legend = figure.legend(
        list(lines.values()), [""] * len(lines), loc="outside lower center", frameon=False, ncols=columns
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def is_solver(policy: dict[str, Any]) -> bool:
    return "unconverged" in policy or policy["key"] == "optimised_sdma"


def wrapped(label: str) -> str:
    return textwrap.fill(label, 36)


def is_central(result: ResultData, policy: dict[str, Any]) -> bool:
    floor = result.setting.get("gap_from")
    return (
        policy["kind"] != "baseline"
        or policy["key"] == "paper"
        or is_asked_for(policy)
        or policy["name"] == floor
        or (not floor and policy["key"] == "constant")
    )
