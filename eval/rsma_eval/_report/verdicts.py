"""How an agent stands to the task's simple rules, by the intervals of its paired differences to them."""

from enum import Enum, auto
from typing import NamedTuple

from rsma_eval._leads import Lead, entry_keys, lead_in
from rsma_eval._report.events import Event, events_of
from rsma_eval._report.tables import seeds_of
from rsma_eval._result import ResultData, Row


class Standing(Enum):
    BEATS = auto()
    AHEAD_WITH_EVENTS = auto()  # ahead of every rule in the mean, but with an event more often than one of them
    AHEAD_SO_FAR = auto()  # well ahead on these episodes, but a few that they lack could undo it
    UNDECIDED = auto()
    TOO_FEW_EPISODES = auto()
    BEHIND_SO_FAR = auto()
    BELOW = auto()


class Verdict(NamedTuple):
    standing: Standing
    lead: Lead  # over the rule that decides it
    is_best_rule: bool  # whether that rule has the best mean of them all
    word: str  # for a cell


def leads_of(result: ResultData, row: Row) -> dict[str, Lead]:
    """By the rules' keys, from the best rule to the worst. Empty if the row has none."""
    names = {policy["key"]: policy["name"] for policy in result.policies if policy.get("is_simple")}
    written = entry_keys(names)
    leads = {}
    for key, name in names.items():
        lead = lead_in(row, written[key], result.row(name, row["snr_db"], row["strategy"]))
        if lead:
            leads[key] = lead
    return {key: leads[key] for key in sorted(leads, key=lambda key: leads[key].value)}


def more_frequent(result: ResultData, row: Row, other: Row) -> list[Event]:
    """The events that `row` has more often than `other`. One that a policy does not report counts as absent."""
    return [event for event in events_of(result) if (event.share(row) or 0.0) > (event.share(other) or 0.0)]


def _decided(result: ResultData, row: Row, leads: list[Lead]) -> tuple[Standing, Lead]:
    """Beating the best rule takes beating each, so it does not matter that these slots also chose the best."""
    if leads[0].low is None:
        return Standing.TOO_FEW_EPISODES, leads[0]
    unsettled = [lead for lead in leads if not lead.is_clearly_ahead]
    with_fewer_events = [lead for lead in leads if more_frequent(result, row, lead.rule)]
    objections = {
        Standing.BELOW: [lead for lead in leads if lead.is_clearly_behind],
        Standing.BEHIND_SO_FAR: [lead for lead in leads if lead.is_seen_behind],
        Standing.UNDECIDED: [lead for lead in unsettled if with_fewer_events or not lead.is_seen_ahead],
        Standing.AHEAD_SO_FAR: unsettled,
        Standing.AHEAD_WITH_EVENTS: with_fewer_events,
    }
    for standing, found in objections.items():
        if found:
            return standing, found[0]
    return Standing.BEATS, leads[0]


def _word(result: ResultData, row: Row, standing: Standing, leads: list[Lead]) -> str:
    more_is_better = result.measure["more_is_better"]
    seeds_below = max(lead.seeds_below for lead in leads)
    if standing is Standing.UNDECIDED and seeds_below:  # the seeds' spread must not hide them
        return f"{seeds_below} of {seeds_of(result, row['policy'])} {'below' if more_is_better else 'worse'}"
    words = {
        Standing.BEATS: "beats it",
        Standing.AHEAD_WITH_EVENTS: "in the mean only",
        Standing.AHEAD_SO_FAR: "ahead so far",
        Standing.UNDECIDED: "cannot tell",
        Standing.TOO_FEW_EPISODES: "too few episodes",
        Standing.BEHIND_SO_FAR: "behind so far",
        Standing.BELOW: "below it" if more_is_better else "worse",
    }
    return words[standing]


def verdict(result: ResultData, row: Row) -> Verdict | None:
    """For an agent's row. None for another policy's, or in a saved result without the differences."""
    leads = list(leads_of(result, row).values())
    if not leads:
        return None
    standing, lead = _decided(result, row, leads)
    return Verdict(standing, lead, lead is leads[0], _word(result, row, standing, leads))
