"""The sentence for each agent with which a sweep's report opens."""

from typing import NamedTuple

from rsma_eval._report.columns import PERCENT_DECIMALS, figure_of
from rsma_eval._report.labels import agents_of
from rsma_eval._report.summary import is_bound_for, share_phrase, subject, with_ends
from rsma_eval._report.verdicts import Standing, Verdict, more_frequent, verdict
from rsma_eval._report.weak_spots import below_words, weak_spots, worse_means
from rsma_eval._result import PolicyEntry, ResultData, Row, SweepData, value_label
from rsma_eval._wording import bound_name, listed, the


class _Point(NamedTuple):
    """One at which the agent played."""

    label: str
    result: ResultData
    agent: PolicyEntry
    row: Row


def _points_of(sweep: SweepData, name: str) -> list[_Point]:
    return [
        _Point(value_label(value), result, agent, result.row(name))
        for value, result in sweep.points
        for agent in agents_of(result)
        if agent["name"] == name
    ]


def _at(sweep: SweepData, points: list[_Point]) -> str:
    if len(points) == len(sweep.values) > 1:
        return "at every point"
    return f"at {sweep.key} = {listed([point.label for point in points])}"


def _yardstick(sweep: SweepData, points: list[_Point]) -> str:
    """The swept keyword may change it."""
    names = " or ".join(dict.fromkeys(the(point.result.policies[0]["name"]) for point in points))
    bound = bound_name(points[0].result.measure["more_is_better"])
    bounded = [point for point in points if is_bound_for(point.result, point.agent)]
    if not bounded:
        return f"{names}, which is not {bound}"
    where = "" if len(bounded) == len(points) else f" only {_at(sweep, bounded)}"
    return f"{names}, which is {bound}{where}"


def _percent(point: _Point, remark: str = "") -> str:
    return with_ends(figure_of(point.row, "ratio", 100.0, PERCENT_DECIMALS), "%", remark)


def _share(sweep: SweepData, points: list[_Point]) -> str:
    yardstick = _yardstick(sweep, points)
    known = sorted((point for point in points if point.row["ratio"] is not None), key=lambda point: point.row["ratio"])
    if not known:
        return f"has no share of {yardstick} and whose mean is not above 0"
    share = _percent(known[0], "95% interval: ")
    if len(known) > 1:
        share = f"between {share} and {_percent(known[-1])}"
    phrase = share_phrase(points[0].result, share, yardstick)
    return phrase if len(known) == len(points) else f"{phrase}, where that has a mean above 0"


def _more_events(point: _Point, rule: Row) -> str:
    """Nothing can be called more than a share that is not known."""
    events = more_frequent(point.result, point.row, rule)
    return listed([f"{'slots' if event.share(rule) is None else 'more slots'} {event.label}" for event in events])


def _phrase(point: _Point, found: Verdict) -> str:
    """Points with the same phrase are named together."""
    result = point.result
    rule = found.lead.rule
    which = "the best" if found.is_best_rule else "a"
    fewer = [f"fewer slots {event.label}" for event in more_frequent(result, rule, point.row)]
    excuse = f", though with {listed(fewer)}," if fewer else ""
    side = "behind" if found.lead.value < 0.0 and not found.lead.is_level else "not behind"
    phrases = {
        Standing.BEATS: "beats the best simple rule",
        Standing.AHEAD_WITH_EVENTS: f"is ahead of the simple rules in the mean, but with {_more_events(point, rule)},",
        Standing.AHEAD_SO_FAR: "is ahead of the simple rules on these episodes, which rare failures could undo,",
        Standing.UNDECIDED: f"cannot be told from {which} simple rule",
        Standing.TOO_FEW_EPISODES: f"is {side} the best simple rule, on too few episodes to tell them apart,",
        Standing.BEHIND_SO_FAR: f"is behind {which} simple rule ({rule['policy']}) on these episodes{excuse}",
        Standing.BELOW: f"is {below_words(result)} {which} simple rule ({rule['policy']}){excuse}",
    }
    return phrases[found.standing]


def _spots(sweep: SweepData, points: list[_Point]) -> list[str]:
    """Sentences on what the verdicts leave out. Points with the same one are named together."""
    places: dict[str, list[str]] = {}
    for point in points:
        name = point.agent["name"]
        found = verdict(point.result, point.row)
        if found:
            clauses = weak_spots(point.result, name, with_snrs=found.standing is not Standing.BELOW)
        else:
            clauses = worse_means(point.result, name)
        for clause in clauses:
            places.setdefault(clause, []).append(point.label)
    return [f"With {sweep.key} = {listed(labels)}, {clause}." for clause, labels in places.items()]


def _verdicts(sweep: SweepData, points: list[_Point]) -> str:
    """The rest of the first sentence."""
    places: dict[str, list[_Point]] = {}
    for point in points:
        found = verdict(point.result, point.row)
        if found is None:
            return ". This saved sweep cannot say whether it beats the best simple rule: sweep again for that"
        places.setdefault(_phrase(point, found), []).append(point)
    return "".join(f"; it {phrase} {_at(sweep, where)}" for phrase, where in places.items())


def _sentence(sweep: SweepData, agent: PolicyEntry) -> str:
    points = _points_of(sweep, agent["name"])
    first = f"{subject(agent)} {_share(sweep, points)}{_verdicts(sweep, points)}."
    return " ".join([first, *_spots(sweep, points)])


def sweep_summary(sweep: SweepData) -> list[str]:
    """For each agent: the range of its share of the yardstick, and where it beats or is below the simple rules."""
    return [_sentence(sweep, agent) for agent in agents_of(sweep)]
