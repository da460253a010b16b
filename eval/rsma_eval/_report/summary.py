"""The sentence for each agent with which a report opens."""

from rsma_eval._digits import Rounded, by_interval
from rsma_eval._report.columns import PERCENT_DECIMALS, figure_of, finest_for
from rsma_eval._report.events import events_of
from rsma_eval._report.labels import agents_of
from rsma_eval._report.tables import group_label, in_unit
from rsma_eval._report.verdicts import Lead, Standing, Verdict, more_frequent, verdict
from rsma_eval._result import PolicyEntry, ResultData, Row
from rsma_eval._wording import bound_name, listed, the


def subject(agent: PolicyEntry) -> str:
    """A user's name keeps its case."""
    is_labelled = agent.get("is_pretrained") and agent["name"].startswith("pretrained agent")
    return f"The {agent['name']}" if is_labelled else str(agent["name"])


def with_ends(figure: Rounded, unit: str = "", remark: str = "") -> str:
    """As in "99.2% (99.1 to 99.3)"."""
    ends = f" ({remark}{figure.low} to {figure.high})" if figure.low else ""
    return f"{figure.value}{unit}{ends}"


# The yardstick


def is_bound_for(result: ResultData, agent: PolicyEntry) -> bool:
    """A saved result may not say that the agent has another kind of action, but only such a one passes a bound."""
    best = result.policies[0]
    has_passed = (result.row(agent["name"])["regret_high"] or 0.0) < -1e-5 * abs(result.rows[0]["mean_rate"])
    return best["is_bound"] and not agent.get("is_beyond_bound") and not has_passed


def _yardstick(result: ResultData, agent: PolicyEntry) -> str:
    best = result.policies[0]
    bound = bound_name(result.measure["more_is_better"])
    if is_bound_for(result, agent):
        claim = f"is {bound}"
    elif best["is_bound"]:
        claim = "bounds only its own kind of action"
    else:
        claim = f"is not {bound}"
    return f"{the(best['name'])}, which {claim}"


def share_phrase(result: ResultData, share: str, yardstick: str) -> str:
    if result.measure["more_is_better"]:
        return f"reaches {share} of {yardstick}"
    return f"has {share} of the {result.measure['short']} of {yardstick}"


def _share(result: ResultData, agent: PolicyEntry) -> str:
    row = result.row(agent["name"])
    yardstick = _yardstick(result, agent)
    interval = "95% interval: " if agent["seeds"] == 1 else f"95% interval over {agent['seeds']} seeds: "
    if row["ratio"] is not None:
        percent = figure_of(row, "ratio", 100.0, PERCENT_DECIMALS)
        return share_phrase(result, with_ends(percent, "%", interval), yardstick)

    # A share of a mean that is 0 or below would say nothing.
    own = with_ends(figure_of(row, "mean_rate", 1.0, finest_for(result)), in_unit(result, " {}"), interval)
    best = figure_of(result.rows[0], "mean_rate", 1.0, finest_for(result)).value
    return f"has a mean {result.measure['short']} of {own} against {best} for {yardstick}"


# The simple rules


def below_verb(result: ResultData) -> str:
    """To be "below" a rule would read as good news where less is better."""
    return "is below" if result.measure["more_is_better"] else "is worse than"


def _amount(result: ResultData, lead: Lead, is_behind: bool) -> str:
    if lead.low is None or lead.high is None:
        figure = by_interval(float(f"{abs(lead.value):.2g}"), None, None, finest_for(result))
    elif is_behind:
        figure = by_interval(-lead.value, -lead.high, -lead.low, finest_for(result))
    else:
        figure = by_interval(lead.value, lead.low, lead.high, finest_for(result))
    return with_ends(figure, in_unit(result, " {}"))


def _comparison(result: ResultData, found: Verdict) -> str:
    lead = found.lead
    rule = f"{'the best' if found.is_best_rule else 'a'} simple rule ({lead.rule['policy']})"
    is_behind = lead.value < 0.0
    amount = _amount(result, lead, is_behind)
    side = "behind" if is_behind else "ahead of"
    phrases = {
        Standing.BEATS: f"beats {rule} by {amount}",
        Standing.BELOW: f"{below_verb(result)} {rule} by {amount}",
        Standing.AHEAD_WITH_EVENTS: f"in the mean is ahead of {rule} by {amount}",
        Standing.UNDECIDED: f"cannot be told from {rule}: its lead is {_amount(result, lead, is_behind=False)}",
        Standing.TOO_FEW_EPISODES: f"is {amount} {side} {rule}, on too few episodes to tell them apart",
    }
    return phrases[found.standing]


def _events(result: ResultData, row: Row, found: Verdict) -> str:
    """A mean counts slots that break a constraint, so it never goes without their shares."""
    rule = found.lead.rule
    phrases = []
    for event in events_of(result):
        if event.share(row) or event.share(rule):
            theirs = "an unknown share" if event.share(rule) is None else f"{event.cell(rule)}%"
            phrases.append(f"{event.cell(row)}% of slots {event.label}, against {theirs} for that rule")
    if not phrases:
        return ""

    is_excused = found.standing is Standing.BELOW and more_frequent(result, rule, row)
    joint = ", but has" if is_excused or found.standing is Standing.AHEAD_WITH_EVENTS else "; it has"
    return f"{joint} {', and '.join(phrases)}"


def _without_differences(result: ResultData, row: Row) -> str:
    """A saved result may hold only the means."""
    constants = [policy["name"] for policy in result.policies if policy["key"] == "constant"]
    floor = result.setting.get("gap_from") or constants[0]
    sign = 1.0 if result.measure["more_is_better"] else -1.0
    is_behind = sign * row["mean_rate"] < sign * result.row(floor)["mean_rate"]
    behind = f"Its mean is worse than that of the baseline ({floor}). " if is_behind else ""
    return f"{behind}This saved result cannot say whether it beats the best simple rule: evaluate again for that."


def snrs_below(result: ResultData, name: str) -> str:
    """The rows by SNR in which the agent is clearly behind a rule, as "at 0 dB and 5 dB (RZF)". Empty if none."""
    rows = [row for row in result.rows if row["policy"] == name and row["group"] == "snr"]
    if len(rows) < 2:
        return ""
    places: dict[str, list[str]] = {}
    for row in rows:
        found = verdict(result, row)
        if found and found.standing is Standing.BELOW:
            places.setdefault(found.lead.rule["policy"], []).append(f"{group_label(row)} dB")
    if sum(map(len, places.values())) == len(rows):
        return f"at every SNR ({'; '.join(places)})"
    return listed([f"at {listed(levels)} ({rule})" for rule, levels in places.items()])


def _sentence(result: ResultData, agent: PolicyEntry) -> str:
    row = result.row(agent["name"])
    start = f"{subject(agent)} {_share(result, agent)}"
    found = verdict(result, row)
    if found is None:
        return f"{start}. {_without_differences(result, row)}"

    sentence = f"{start}, and {_comparison(result, found)}{_events(result, row, found)}."
    places = snrs_below(result, agent["name"])
    return f"{sentence} It {below_verb(result)} a simple rule {places}." if places else sentence


def summary(result: ResultData) -> list[str]:
    """For each agent: its share of the yardstick, whether that is a bound, and how it stands to the simple rules."""
    return [_sentence(result, agent) for agent in agents_of(result)]
