"""How an agent stands to the task's simple rules, by the intervals of its paired differences to them."""

from enum import Enum, auto
from typing import NamedTuple

from rsma_eval._report.events import Event, events_of
from rsma_eval._result import LEAD, PolicyEntry, ResultData, Row

_ROUNDING = 1e-6  # of the rule's mean: an agent that plays the rule in float32 differs by this much


class Standing(Enum):
    BEATS = auto()
    AHEAD_WITH_EVENTS = auto()  # ahead of every rule in the mean, but with an event more often than one of them
    UNDECIDED = auto()
    TOO_FEW_EPISODES = auto()
    BELOW = auto()


class Lead(NamedTuple):
    """The agent's mean less the rule's on the same slots, with the sign that makes more better."""

    rule: Row
    value: float
    low: float | None
    high: float | None

    @property
    def is_clearly_ahead(self) -> bool:
        return self.low is not None and self.low > _ROUNDING * abs(self.rule["mean_rate"])

    @property
    def is_clearly_behind(self) -> bool:
        return self.high is not None and self.high < -_ROUNDING * abs(self.rule["mean_rate"])


class Verdict(NamedTuple):
    standing: Standing
    lead: Lead  # over the rule that decides it
    is_best_rule: bool  # whether that rule has the best mean of them all
    word: str  # for a cell


def _lead(result: ResultData, row: Row, rule: PolicyEntry) -> Lead:
    name = f"{LEAD}{rule['key']}"
    theirs = result.row(rule["name"], row["snr_db"], row["strategy"])
    return Lead(theirs, row[name], row[f"{name}_low"], row[f"{name}_high"])


def more_frequent(result: ResultData, row: Row, other: Row) -> list[Event]:
    """The events that `row` has more often than `other`. One that a policy does not report counts as absent."""
    return [event for event in events_of(result) if (event.share(row) or 0.0) > (event.share(other) or 0.0)]


def _decided(result: ResultData, row: Row, leads: list[Lead]) -> tuple[Standing, Lead]:
    """Beating the best rule takes beating each, so it does not matter that these slots also chose the best."""
    if leads[0].low is None:
        return Standing.TOO_FEW_EPISODES, leads[0]
    objections = {
        Standing.BELOW: [lead for lead in leads if lead.is_clearly_behind],
        Standing.UNDECIDED: [lead for lead in leads if not lead.is_clearly_ahead],
        Standing.AHEAD_WITH_EVENTS: [lead for lead in leads if more_frequent(result, row, lead.rule)],
    }
    for standing, found in objections.items():
        if found:
            return standing, found[0]
    return Standing.BEATS, leads[0]


def verdict(result: ResultData, row: Row) -> Verdict | None:
    """For an agent's row. None for another policy's, or in a saved result without the differences."""
    rules = [one for one in result.policies if one.get("is_simple") and row.get(f"{LEAD}{one['key']}") is not None]
    if not rules:
        return None

    leads = sorted((_lead(result, row, rule) for rule in rules), key=lambda lead: lead.value)
    standing, lead = _decided(result, row, leads)
    words = {
        Standing.BEATS: "beats it",
        Standing.AHEAD_WITH_EVENTS: "in the mean only",
        Standing.UNDECIDED: "cannot tell",
        Standing.TOO_FEW_EPISODES: "too few episodes",
        Standing.BELOW: "below it" if result.measure["more_is_better"] else "worse",
    }
    return Verdict(standing, lead, lead is leads[0], words[standing])
