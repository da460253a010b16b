"""Where an agent is below a simple rule, beyond what its verdict says."""

from rsma_eval._report.tables import group_label, is_solver, seeds_of
from rsma_eval._report.verdicts import Standing, leads_of, verdict
from rsma_eval._result import ResultData
from rsma_eval._wording import listed


def below_words(result: ResultData) -> str:
    """To be "below" a rule would read as good news where less is better."""
    return "below" if result.measure["more_is_better"] else "worse than"


def _constant(result: ResultData, name: str) -> str:
    """The verdict names one rule, and a better one than the constant hides how bad things are."""
    row = result.row(name)
    found = verdict(result, row)
    lead = leads_of(result, row).get("constant")
    if not found or not lead or not lead.is_seen_behind or lead.rule is found.lead.rule:
        return ""
    if lead.is_clearly_behind:
        return f"it is {below_words(result)} even the best constant action"
    return "on these episodes it is behind even the best constant action"


def _seeds(result: ResultData, name: str) -> str:
    """Few seeds make so wide an interval that it says nothing, though each of them may be clearly below."""
    seeds = seeds_of(result, name)
    row = result.row(name)
    found = verdict(result, row)
    if not found or seeds == 1:
        return ""

    leads = leads_of(result, row)
    named = {}
    constant = leads.get("constant")
    worst = max(leads.values(), key=lambda lead: lead.seeds_below)
    if worst is not constant and not found.lead.is_seen_behind:
        named[f"a simple rule ({worst.rule['policy']})"] = worst.seeds_below
    if constant and not constant.is_seen_behind:
        named["the best constant action"] = constant.seeds_below

    phrases = [
        f"{count} of its {seeds} seeds {'is' if count == 1 else 'are'} {below_words(result)} {rule}"
        for rule, count in named.items()
        if count
    ]
    return f"on these episodes {listed(phrases)}" if phrases else ""


def _snrs(result: ResultData, name: str) -> str:
    rows = [row for row in result.rows if row["policy"] == name and row["group"] == "snr"]
    places: dict[str, list[str]] = {}
    for row in rows:
        found = verdict(result, row)
        if found and found.standing is Standing.BELOW:
            places.setdefault(found.lead.rule["policy"], []).append(f"{group_label(row)} dB")
    if len(rows) < 2 or not places:
        return ""

    where = listed([f"at {listed(levels)} ({rule})" for rule, levels in places.items()])
    if sum(map(len, places.values())) == len(rows):
        where = f"at every SNR ({'; '.join(places)})"
    return f"it is {below_words(result)} a simple rule {where}"


def worse_means(result: ResultData, name: str) -> list[str]:
    """One clause or none, for a saved result that holds only the means and does not say which rules are simple."""
    sign = 1.0 if result.measure["more_is_better"] else -1.0
    baselines = [policy for policy in result.policies if policy["kind"] == "baseline" or policy["key"] == "constant"]
    fair = [one for one in baselines if one.get("is_causal", True) and not one["is_bound"] and not is_solver(one)]
    own = result.row(name)["mean_rate"]
    better = [one["name"] for one in fair if sign * result.row(one["name"])["mean_rate"] > sign * own]
    whose = "that of a baseline" if len(better) == 1 else f"those of {len(better)} baselines"
    return [f"its mean is worse than {whose} ({'; '.join(better)})"] if better else []


def weak_spots(result: ResultData, name: str, with_snrs: bool = True) -> list[str]:
    """Clauses about the agent `name`, such as "it is below a simple rule at 0 dB (RZF)"."""
    clauses = [_constant(result, name), _seeds(result, name), _snrs(result, name) if with_snrs else ""]
    return list(filter(None, clauses))
