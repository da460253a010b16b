"""The policies in order, for an evaluation at one SNR, where a curve would be one point."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._report.figures.styles import is_central, is_solver, line_styles, short
from rsma_eval._report.tables import in_unit
from rsma_eval._result import ResultData


def _mark(axes: Any, place: int, row: dict[str, Any], key: str, scale: float, style: dict[str, Any]) -> None:
    value, low, high = scale * np.array([row[key], row[f"{key}_low"], row[f"{key}_high"]], float)
    margins = np.nan_to_num([[value - low], [high - value]]).clip(min=0.0)
    axes.errorbar(value, place, xerr=margins, **style | {"linestyle": "", "marker": style["marker"] or "o"})


def policies_ranked(result: ResultData) -> Figure:
    sign, styles = 1 if result.measure["more_is_better"] else -1, line_styles(result)
    ranked = sorted(result.policies, key=lambda policy: sign * result.row(policy["name"])["mean_rate"])
    figure = Figure(figsize=(look.PAGE, 0.7 + 0.19 * len(ranked)))
    values, ratios = figure.subplots(1, 2, sharey=True)
    for place, policy in enumerate(ranked):
        row, style = result.row(policy["name"]), styles[policy["name"]]
        _mark(values, place, row, "mean_rate", 1.0, style)
        if is_central(result, policy) or is_solver(policy):
            _mark(ratios, place, row, "ratio", 100.0, style)
    values.set_yticks(range(len(ranked)), [short(policy["name"]) for policy in ranked])
    values.set_xlabel(f"mean {result.measure['name']}{in_unit(result, ' ({})')}")
    ratios.set_xlabel(f"% of the {result.policies[0]['name']}")
    return figure
