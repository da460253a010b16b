"""The sentence for each agent with which a report opens."""

from rsma_eval._digits import Rounded, by_interval
from rsma_eval._leads import Lead
from rsma_eval._report.columns import PERCENT_DECIMALS, figure_of, finest_for
from rsma_eval._report.events import events_of
from rsma_eval._report.labels import agents_of
from rsma_eval._report.tables import in_unit
from rsma_eval._report.verdicts import Standing, Verdict, more_frequent, verdict
from rsma_eval._report.weak_spots import below_words, weak_spots, worse_means
from rsma_eval._result import PolicyEntry, ResultData, Row
from rsma_eval._wording import bound_name, opening, the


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


def _amount(result: ResultData, lead: Lead, is_behind: bool) -> str:
    finest = finest_for(result)
    if lead.low is None or lead.high is None:
        figure = by_interval(float(f"{abs(lead.value):.2g}"), None, None, finest)
    elif is_behind:
        figure = by_interval(-lead.value, -lead.high, -lead.low, finest, shows_sign=True)
    else:
        figure = by_interval(lead.value, lead.low, lead.high, finest, shows_sign=True)
    return with_ends(figure, in_unit(result, " {}"))


def _comparison(result: ResultData, found: Verdict) -> str:
    lead = found.lead
    rule = f"{'the best' if found.is_best_rule else 'a'} simple rule ({lead.rule['policy']})"
    is_behind = lead.value < 0.0
    amount = _amount(result, lead, is_behind)
    side = "behind" if is_behind else "ahead of"
    place = "level with" if lead.is_level else f"{amount} {side}"
    seen = _amount(result, lead._replace(low=lead.seen_low, high=lead.seen_high), is_behind)
    so_far = f"on these episodes is {side} {rule} by {seen}, which rare failures could undo"
    phrases = {
        Standing.BEATS: f"beats {rule} by {amount}",
        Standing.BELOW: f"is {below_words(result)} {rule} by {amount}",
        Standing.AHEAD_WITH_EVENTS: f"in the mean is ahead of {rule} by {amount}",
        Standing.AHEAD_SO_FAR: so_far,
        Standing.BEHIND_SO_FAR: so_far,
        Standing.UNDECIDED: f"cannot be told from {rule}: its lead is {_amount(result, lead, is_behind=False)}",
        Standing.TOO_FEW_EPISODES: f"is {place} {rule}, on too few episodes to tell them apart",
    }
    return phrases[found.standing]


def _events(result: ResultData, row: Row, found: Verdict) -> str:
    """A mean counts slots that break a constraint, so it never goes without their shares."""
    rule = found.lead.rule
    phrases = []
    for event in events_of(result):
        if event.share(row) or event.share(rule):
            own, of_rule = event.cells_apart(row, rule)
            theirs = "an unknown share" if event.share(rule) is None else f"{of_rule}%"
            phrases.append(f"{own}% of slots {event.label}, against {theirs} for that rule")
    if not phrases:
        return ""

    is_excused = found.lead.is_seen_behind and more_frequent(result, rule, row)
    joint = ", but has" if is_excused or found.standing is Standing.AHEAD_WITH_EVENTS else "; it has"
    return f"{joint} {', and '.join(phrases)}"


def _without_differences(result: ResultData, name: str) -> str:
    behind = "".join(f"{opening(clause)}. " for clause in worse_means(result, name))
    return f"{behind}This saved result cannot say whether it beats the best simple rule: evaluate again for that."


def against_the_rules(result: ResultData, row: Row, found: Verdict) -> str:
    """The part of an agent's sentence that gives its verdict, without the subject."""
    return f"{_comparison(result, found)}{_events(result, row, found)}"


def _sentence(result: ResultData, agent: PolicyEntry) -> str:
    row = result.row(agent["name"])
    start = f"{subject(agent)} {_share(result, agent)}"
    found = verdict(result, row)
    if found is None:
        return f"{start}. {_without_differences(result, agent['name'])}"

    more = [f"{opening(clause)}." for clause in weak_spots(result, agent["name"])]
    return " ".join([f"{start}, and {against_the_rules(result, row, found)}.", *more])


def summary(result: ResultData) -> list[str]:
    """For each agent: its share of the yardstick, whether that is a bound, and how it stands to the simple rules."""
    return [_sentence(result, agent) for agent in agents_of(result)]
