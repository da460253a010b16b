"""A task's events, such as a missed minimum rate, whose shares stand beside every mean."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rsma_eval._digits import decimals_for_digits, decimals_for_margin, fixed
from rsma_eval._result import ResultData, Row, SweepData
from rsma_eval._wording import the

_MOST_DECIMALS = 2


def share_cell(share: float | None, slots: int) -> str:
    """In percent, to the digit that so many independent slots could tell.

    Rounding never turns "seldom" into "never", or "nearly always" into "always".
    """
    if share is None:
        return "n/a"
    if not 0.0 < share < 1.0:
        return fixed(100.0 * share, 0)

    margin = 2.0 * 100.0 * math.sqrt(share * (1.0 - share) / slots)
    decimals = min(max(decimals_for_margin(margin), 0), _MOST_DECIMALS)
    step = 10.0**-decimals
    if 100.0 * share < step:
        return f"<{fixed(step, decimals)}"
    if 100.0 * share > 100.0 - step:
        return f">{fixed(100.0 - step, decimals)}"
    return fixed(100.0 * share, decimals)


class Event(NamedTuple):
    key: str
    label: str  # follows "% of slots", as in "with a shortfall"

    @property
    def column(self) -> str:
        return f"{self.key}_share"

    @property
    def heading(self) -> str:
        return f"% {self.label}"

    def share(self, row: Row | None) -> float | None:
        """None for a policy that did not play, or that does not report the event."""
        return None if row is None else row.get(self.column)

    def cell(self, row: Row | None) -> str:
        return "n/a" if row is None else share_cell(self.share(row), row["slots"])

    def cells_apart(self, row: Row, other: Row) -> tuple[str, str]:
        """Those of two rows, with more digits if their shares differ and would look alike."""
        cells = self.cell(row), self.cell(other)
        own, theirs = self.share(row), self.share(other)
        if cells[0] != cells[1] or own is None or theirs is None or math.isclose(own, theirs):
            return cells
        decimals = decimals_for_digits(100.0 * (own - theirs), 1)
        return fixed(100.0 * own, decimals), fixed(100.0 * theirs, decimals)


def _one_line(text: object) -> str:
    return " ".join(str(text).split())


def _told_apart(labels: Mapping[str, str]) -> list[Event]:
    """An event whose label is empty, or another's too, also gets its key."""
    events = []
    for key, label in labels.items():
        is_clear = bool(label) and list(labels.values()).count(label) == 1
        events.append(Event(key, label if is_clear else f"{label or 'with'} ({_one_line(key)})"))
    return events


def events_of(result: ResultData) -> list[Event]:
    return _told_apart({key: _one_line(label) for key, label in result.setting.get("events", {}).items()})


def events_over(sweep: SweepData) -> list[Event]:
    """Those of any point. One whose label changes from point to point goes by its key."""
    labels: dict[str, str] = {}
    for _, result in sweep.points:
        for key, label in events_of(result):
            is_steady = labels.get(key, label) == label
            labels[key] = label if is_steady else f"with {_one_line(key)}"
    return _told_apart(labels)


def has_event(result: ResultData, event: Event) -> bool:
    return event.key in result.setting.get("events", {})


def _ahead_with(result: ResultData, event: Event) -> list[str]:
    """The policies that beat the yardstick's mean, and have the event at least as often as it."""
    sign = 1.0 if result.measure["more_is_better"] else -1.0
    best, *others = (result.row(policy["name"]) for policy in result.policies)
    usual = event.share(best) or 0.0
    ahead = [row for row in others if sign * row["mean_rate"] > sign * best["mean_rate"]]
    shares = {row["policy"]: event.share(row) for row in ahead}
    return [name for name, share in shares.items() if share and share >= usual]


def event_remarks(result: ResultData) -> list[str]:
    best = result.policies[0]["name"]
    lines = []
    for event in events_of(result):
        ahead = _ahead_with(result, event)
        if ahead and event.share(result.row(best)) is None:
            lines.append(f"Ahead of {the(best)}, but with slots {event.label}: {', '.join(ahead)}.")
        elif ahead:
            lines.append(f"Ahead of {the(best)}, but with at least as many slots {event.label}: {', '.join(ahead)}.")

        silent = [policy["name"] for policy in result.policies if event.share(result.row(policy["name"])) is None]
        if silent:
            lines.append(f"The share of slots {event.label} is not known (n/a) for: {', '.join(silent)}.")
    return lines
