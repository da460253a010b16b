"""Which policies beat a yardstick by more than the noise, as sentences."""

from collections.abc import Mapping, Sequence

from rsma_env import Task
from rsma_eval._leads import entry_keys
from rsma_eval._result import Row
from rsma_eval._scoring.players.player import Policy
from rsma_eval._wording import opening, the

_ROUNDING = 1e-6  # of the yardstick's mean: solvers that end on one optimum differ by this much


def _is_causal(policy: Policy) -> bool:
    reference = policy.players[0].reference
    return reference.is_causal and not reference.foresee


def _watched(policies: list[Policy], overall: Mapping[str, Row], sign: float) -> list[Policy]:
    """The main yardstick, and the best that is no bound and knows no more than an agent. The rest are there to beat."""
    main = policies[0]
    fair = [one for one in policies if one.kind == "reference" and not one.is_bound and _is_causal(one)]
    if not fair or fair[0] is main:
        return [main]
    return [main, max(fair, key=lambda one: sign * overall[one.name]["mean_value"])]


def _is_news(yardstick: Policy, rival: Policy, is_main: bool) -> bool:
    """A bound is ahead by design, and so is a reference that knows more, or that a bound does not hold for."""
    if rival is yardstick or rival.is_bound:
        return False
    if rival.kind == "agent":
        return True
    if yardstick.is_bound:
        return yardstick.limits(rival)
    if not is_main and yardstick.players[0].reference.act and rival.players[0].reference.value:
        return False  # this yardstick claims only the action space, and the rival plays outside it
    return _is_causal(rival) or not _is_causal(yardstick)


def _is_ahead(row: Row, ratio_name: str | None, yardstick_mean: float, sign: float) -> bool:
    """Whether the row's whole 95% interval is on the better side of the yardstick. The main one has no `ratio_name`."""
    if ratio_name is None:  # a regret exists even where the mean is 0 or below, and a ratio does not
        regret = row["regret_high"]
        return regret is not None and bool(regret < -_ROUNDING * abs(yardstick_mean))
    ratio = row[f"{ratio_name}_{'low' if sign > 0.0 else 'high'}"]
    return ratio is not None and bool(sign * (ratio - 1.0) > _ROUNDING)


def _lead(row: Row, yardstick_mean: float, unit: str) -> str:
    difference = abs(row["mean_value"] - yardstick_mean)
    if yardstick_mean > 0.0:
        return f"{100.0 * difference / yardstick_mean:.3g}%"
    return f"{difference:.3g} {unit}".rstrip()


def _place(row: Row) -> str:
    if row["group"] == "all":
        return "overall"
    low, high = row["snr_db_low"], row["snr_db_high"]
    return f"at {low:g} dB" if low == high else f"at {low:.4g} to {high:.4g} dB"


def _breaks_constraint(row: Row, their_row: Row, task: Task) -> bool:
    """A lead says nothing against the yardstick if it comes with a penalised event, and no less often."""
    if not task.has_own_worth:
        return False
    columns = [f"{name}_share" for name in task.events]
    return any(row.get(column) and row[column] >= (their_row.get(column) or 0.0) for column in columns)


def _leads(own: list[Row], theirs: list[Row], ratio_name: str | None, task: Task) -> list[str]:
    """By how much and where. A lead overall goes without its SNR rows."""
    measure = task.measure
    leads = []
    for row, their_row in zip(own, theirs, strict=True):
        mean = their_row["mean_value"]
        if _is_ahead(row, ratio_name, mean, measure.sign) and not _breaks_constraint(row, their_row, task):
            leads.append(f"{_lead(row, mean, measure.unit)} {_place(row)}")
            if row["group"] == "all":
                break
    return leads


def beaten_notes(policies: list[Policy], rows: Sequence[Row], task: Task) -> list[str]:
    """`policies` start with the main yardstick, and each one's `rows` with that for all slots."""
    shown = [row for row in rows if row["group"] in ("all", "snr")]
    rows_of = {policy.name: [row for row in shown if row["policy"] == policy.name] for policy in policies}
    overall = {name: own[0] for name, own in rows_of.items()}

    keys = entry_keys(str(policy.key) for policy in policies[1:] if policy.kind == "reference")
    notes = []
    for yardstick in _watched(policies, overall, task.measure.sign):
        is_main = yardstick is policies[0]
        ratio_name = None if is_main else f"ratio_to_{keys[str(yardstick.key)]}"
        winners = []
        for rival in policies:
            if _is_news(yardstick, rival, is_main):
                leads = _leads(rows_of[rival.name], rows_of[yardstick.name], ratio_name, task)
                if leads:
                    winners.append(f"{rival.label} by {', '.join(leads)}")
        if winners:
            meaning = "It bounds only its own kind of action" if yardstick.is_bound else "It is not the best possible"
            notes.append(
                f"{opening(the(yardstick.name))} is beaten by more than the noise: {'; '.join(winners)}. "
                f"{meaning}, so ratios to it flatter every policy."
            )
    return notes
