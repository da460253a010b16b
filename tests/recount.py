"""Every figure of every row from a file of saved slots, as docs/figures.md and docs/intervals.md define them.

It shares no code with the evaluation, and holds all slots at once where that streams them.
"""

import numpy as np
import pytest
from scipy import stats

ENDS = ("", "_low", "_high")


def _variance_and_skew(residuals, scale):
    """Of sum(residuals) / scale."""
    squares = (residuals**2).sum()
    if squares**1.5 == 0:
        return 0.0, 0.0
    return squares * len(residuals) / (len(residuals) - 1) / scale**2, (residuals**3).sum() / squares**1.5


def ratio_with_interval(totals, above, below):
    """(value, low, high) of a ratio of weighted sums.

    `totals` is (episodes, columns), `above` has a row of weights for each seed, and `below` is one row.
    """
    scale = (totals @ below).sum()
    if scale <= 1e-9 * np.abs(totals.sum(0)) @ np.abs(below):
        return None, None, None
    by_seed = (totals @ above.T).sum(0) / scale
    value = by_seed.mean()
    if len(totals) == 1:
        return value, None, None

    weights = above.mean(0) - value * below
    parts = [(*_variance_and_skew(totals @ weights, scale), len(totals))]
    if len(by_seed) > 1:
        parts.append((*_variance_and_skew(by_seed - value, len(by_seed)), len(by_seed)))
    variances, skews, sizes = np.transpose(parts)
    if not variances.any():
        return value, value, value

    shares = variances / variances.sum()
    error = np.sqrt(variances.sum())
    quantile = stats.t.ppf(0.975, 1 / (shares**2 / (sizes - 1)).sum())
    skew = skews @ shares**1.5
    margins = np.full(2, quantile * error)
    margins[int(skew > 0)] += abs(skew) * (2 * quantile**2 + 1) / 3 * error

    typical_episode = (np.abs(weights) * np.sqrt((totals**2).mean(0))).max()
    unseen = min(0.7 * typical_episode / scale, 0.03 * np.sqrt(variances[0] * len(totals)))
    side = int(skews[0] > 0)
    margins[side] = np.hypot(margins[side], unseen)
    return value, value - margins[0], value + margins[1]


def groups_of(saved):
    """The labels of each kind of row, with its slots."""
    nothing = {"snr_db": None, "snr_db_low": None, "snr_db_high": None, "strategy": None}
    snr_db = saved["snr_db"]
    yield nothing | {"group": "all"}, np.full(len(snr_db), True)
    for low, high in saved["snr_rows"]:
        is_last = high == saved["snr_rows"].max()
        inside = (snr_db == low) if low == high else (snr_db >= low) & ((snr_db < high) | is_last)
        yield nothing | {"group": "snr", "snr_db": (low + high) / 2, "snr_db_low": low, "snr_db_high": high}, inside
    for number, name in enumerate(saved["strategy_names"]):
        yield nothing | {"group": "strategy", "strategy": name}, saved["strategy"] == number


def _means_and_ratios(saved, policy, inside):
    _, episode = np.unique(saved["episode"][inside], return_inverse=True)
    columns = [*saved["seed_values"][:, inside], np.ones(inside.sum())]
    totals = np.column_stack([np.bincount(episode, column) for column in columns])

    def seeds_of(name):
        return np.eye(len(columns))[:-1][saved["seed_policies"] == name]

    sign = 1 if saved["more_is_better"] else -1
    own = seeds_of(policy)
    best = seeds_of(saved["policies"][0])[0]
    floor = seeds_of(saved["gap_from"])[0]
    slots = np.eye(len(columns))[-1]
    found = {
        "mean_value": ratio_with_interval(totals, own, slots),
        "mean_rate": ratio_with_interval(totals, own, slots),
        "ratio": ratio_with_interval(totals, own, best),
        "regret": ratio_with_interval(totals, sign * (best - own), slots),
        "gap_closed": ratio_with_interval(totals, sign * (own - floor), sign * (best - floor)),
    }
    _, least_gap, _ = ratio_with_interval(totals, sign * (best - floor)[None], slots)
    if least_gap is not None and least_gap <= 0:
        found["gap_closed"] = None, None, None
    for name, kind, key in list(zip(saved["policies"], saved["policy_kinds"], saved["policy_keys"], strict=True))[1:]:
        if kind == "reference":
            found[f"ratio_to_{key}"] = ratio_with_interval(totals, own, seeds_of(name)[0])
    is_agent = saved["policy_kinds"][saved["policies"] == policy] == "agent"
    upset = 2 * (totals @ (best - seeds_of("random")[0])).sum() / inside.sum() / len(totals)
    figures = {}
    for name in saved["simple_rules"]:
        (key,) = saved["policy_keys"][saved["policies"] == name]
        leads = sign * (own - seeds_of(name))
        value, low, high = ratio_with_interval(totals, leads, slots)
        lead = seen = (value if is_agent else None), None, None
        figures[f"seeds_below_{key}"] = None
        if is_agent and len(totals) >= 30:
            seen = value, low, high
            lead = value, value - np.hypot(value - low, upset), value + np.hypot(high - value, upset)
            size = abs((totals @ seeds_of(name)[0]).sum()) / inside.sum()
            each = np.array([ratio_with_interval(totals, one[None], slots) for one in leads])
            widened = each[:, 0] + np.hypot(each[:, 2] - each[:, 0], upset)
            figures[f"seeds_below_{key}"] = ((widened < -1e-6 * size) | (each[:, 2] < -0.01 * size)).sum()
        found[f"lead_over_{key}"] = lead
        found[f"seen_lead_over_{key}"] = seen

    for name, (value, low, high) in found.items():
        size = np.abs(saved["seed_values"]).mean() if name.startswith(("mean_", "regret", "lead_", "seen_")) else 1
        # Two episodes are symmetric, so rounding decides on which side the allowance for unseen failures lies.
        # That allowance is at most 0.03 √2 errors, beside a margin of at least 1.96.
        slack = 1.2e-4 * (high - low) if len(totals) == 2 and low is not None else 0
        for end, number in zip(ENDS, (value, low, high), strict=True):
            figures[name + end] = number if number is None else pytest.approx(number, 1e-6, 1e-7 * size + slack)
    return {name: figure for name, figure in figures.items() if not name.startswith("seen_") or name.endswith(ENDS[1:])}


def _percentile(numbers, level, unit):
    """Within the histogram's 0.05% of the two numbers between which it lies."""
    neighbours = [np.quantile(numbers, level, method=method) for method in ("lower", "higher")]
    return np.quantile(numbers, level), 5.1e-4 * np.abs(neighbours).max() + 1e-9 * unit


def _percentiles(saved, policy, inside):
    length = saved["episode_length"] if saved["has_state"] else 1
    values = saved["seed_values"].reshape(len(saved["seed_values"]), -1, length).mean(-1)
    own = values[saved["seed_policies"] == policy][:, inside[::length]]
    best = values[0, inside[::length]]
    sign = 1 if saved["more_is_better"] else -1

    figures = {}
    for level in 50, 90, 99:
        regret, error = _percentile(sign * (best - own), level / 100, max(np.abs(values).mean(), 1))
        figures[f"regret_p{level}"] = pytest.approx(regret, abs=error)

    ratios = np.where(best > 0, own / np.where(best > 0, best, 1), np.where((own > 0) & (sign < 0), np.inf, 1))
    losses = sign * (1 - ratios)
    figures["worst_percentile"] = None
    if values.min() >= 0 and np.isfinite(np.quantile(losses, 0.99, method="higher")):
        loss, error = _percentile(losses.clip(max=1e300), 0.99, 1)
        figures["worst_percentile"] = pytest.approx(1 - sign * loss, abs=error)
    return figures


def _shares(saved, policy, inside):
    own = saved["seed_policies"] == policy
    figures = {"outage": None}
    if not np.isnan(saved["outage_rate"]):
        figures["outage"] = pytest.approx((saved["seed_values"][own][:, inside] < saved["outage_rate"]).mean())
    for name, amounts in zip(saved["event_names"], saved["seed_events"], strict=True):
        amounts = amounts[own][:, inside]
        figures[f"{name}_share"] = None if np.isnan(amounts).any() else pytest.approx((amounts > 0).mean())
    return figures


def rows_of(saved):
    """To compare with a result's rows by ==."""
    return [
        {"policy": policy, "slots": inside.sum(), **labels}
        | _means_and_ratios(saved, policy, inside)
        | _percentiles(saved, policy, inside)
        | _shares(saved, policy, inside)
        for labels, inside in groups_of(saved)
        if inside.any()
        for policy in saved["policies"]
    ]


def slots_of(saved, seed):
    """What one row of `seed_policies` met."""
    slots = {name: saved[name] for name in ("channels", "estimate", "snr_db", "episode") if name in saved}
    for name, entry in saved.items():
        if name.startswith("slot_"):
            slots[name.removeprefix("slot_")] = np.ascontiguousarray(entry[seed if len(entry) > 1 else 0])
    return slots
