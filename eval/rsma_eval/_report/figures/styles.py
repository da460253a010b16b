"""How policies look, the same in every figure."""

from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._result import ResultData


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure


def line_styles(result: ResultData) -> dict[str, dict[str, Any]]:
    agents = zip(cycle([look.VERMILION, look.BLUE, look.GREEN, look.PURPLE]), cycle("osD^v"))
    references = zip(cycle([look.BLACK, look.SKY, look.ORANGE]), cycle(["-", "--", "-."]))
    baselines = zip(cycle([look.GREY, look.ORANGE, look.SKY, look.PURPLE, look.GREEN, look.BLACK]), cycle("x+<>p*"))
    styles = {}
    for policy in result.policies:
        if policy["kind"] == "reference":
            colour, dashes = next(references)
            styles[policy["name"]] = {"color": colour, "linestyle": dashes, "marker": "."}
        else:
            colour, marker = next(agents if policy["kind"] == "agent" else baselines)
            dashes = "-" if policy["kind"] == "agent" else ":"
            styles[policy["name"]] = {"color": colour, "linestyle": dashes, "marker": marker, "fillstyle": "none"}
    return styles


def add_legend(figure: Figure, lines: dict[str, Any]) -> None:
    # Labels are passed here because matplotlib hides those that start with an underscore.
    legend = figure.legend(list(lines.values()), [""] * len(lines), loc="outside right upper", frameon=False)
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set_text(short(name))


def short(name: str) -> str:
    return name if len(name) <= 32 else f"…{name[-31:]}"


def is_central(result: ResultData, policy: dict[str, Any]) -> bool:
    floor = result.setting.get("gap_from")
    return (
        policy["kind"] != "baseline"
        or policy["key"] == "paper"
        or policy["name"] == floor
        or (not floor and policy["key"] == "constant")
    )
