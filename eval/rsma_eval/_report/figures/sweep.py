"""Each policy's measure over a sweep."""

import numpy as np
from matplotlib.figure import Figure

from rsma_eval import _plotting as look
from rsma_eval._report.figures.styles import add_legend, is_central, is_solver, line_styles, wrapped
from rsma_eval._report.sweep_tables import measure_name
from rsma_eval._report.tables import in_unit
from rsma_eval._result import SweepData, value_label

_LOGARITHMIC = 16  # the ratio of the largest value to the smallest
_MOST_TICKS = 9
_LABELS = {
    "num_users": "number of users", "num_antennas": "number of antennas", "snr_db": "SNR (dB)",
    "weak_user_db": "weak user's gain (dB)", "csit_error": "CSIT error ε", "k_factor": "Rician K-factor",
    "tx_power_dbm": "transmit power (dBm)", "speed_mps": "speed (m/s)",
}  # fmt: skip


def value_against_key(sweep: SweepData) -> Figure:
    figure, styles, lines, first = Figure(figsize=(look.COLUMN, 2.6)), line_styles(sweep), {}, sweep.points[0][1]
    axes, is_numeric = figure.subplots(), all(type(value) in (int, float) for value in sweep.values)
    x = np.array(sweep.values if is_numeric else range(len(sweep.values)), float)
    order = x.argsort()
    for policy in sweep.policies:
        if is_solver(policy) or any(is_central(result, policy) for _, result in sweep.points):
            rows, style = sweep.rows_of(policy["name"]), styles[policy["name"]]
            style["marker"] = style["marker"] or "_"
            keys = ("mean_value", "mean_value_low", "mean_value_high")
            mean, low, high = np.array([[row and row[key] for row in rows] for key in keys], float)[:, order]
            (lines[policy["name"]],) = axes.plot(x[order], mean, **style)
            axes.fill_between(x[order], low, high, color=style["color"], alpha=0.18, linewidth=0)
            if np.count_nonzero(np.isfinite(mean)) == 1:  # a band needs two points
                axes.vlines(x[order], low, high, color=style["color"])
    if is_numeric and 0 < _LOGARITHMIC * x.min() <= x.max():
        axes.set_xscale("log")
        look.plain_log_axis(axes.xaxis)
    if len(x) <= _MOST_TICKS or not is_numeric:
        axes.set_xticks(x, list(map(value_label, sweep.values)))
    axes.set_xlabel(_LABELS.get(sweep.key, sweep.key))
    axes.set(ylabel=wrapped(f"mean {measure_name(sweep)}{in_unit(first, ' ({})')}"))
    add_legend(figure, lines)
    return figure
