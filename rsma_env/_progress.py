"""Long loops note here how far they are. Nothing here prints: a command watches from a thread of its own."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(eq=False)
class Work:
    """A loop of `total` items. With no total it only names the work inside it, and with no subject it only counts."""

    subject: str  # as in "fitting the best constant"
    total: int = 0
    unit: str = ""
    may_end_early: bool = False
    is_compiling: bool = False  # its time is left out of the pace of the work around it
    done: int = 0
    started: float = field(default_factory=time.monotonic)
    thread: int = field(default_factory=threading.get_ident)


_watchers: list[list[Work]] = []


def is_watched() -> bool:
    return bool(_watchers)


@contextmanager
def watching() -> Iterator[list[Work]]:
    """Gives a list that holds the work under way, the outermost first."""
    under_way: list[Work] = []
    _watchers.append(under_way)
    try:
        yield under_way
    finally:
        _watchers[:] = [one for one in _watchers if one is not under_way]


def _leave_out(finished: Work, others: set[Work]) -> None:
    now = time.monotonic()
    for other in others:
        other.started += now - max(finished.started, other.started)


@contextmanager
def working(work: Work) -> Iterator[Work]:
    """The caller counts up `work.done`."""
    watchers = list(_watchers)
    for under_way in watchers:
        under_way.append(work)
    try:
        yield work
    finally:
        for under_way in watchers:
            under_way.remove(work)
        if work.is_compiling:
            _leave_out(work, {other for under_way in watchers for other in under_way})


def counted(items: Sequence[Item], subject: str, unit: str) -> Iterator[Item]:
    """The items, each noted as done when the next is asked for."""
    if len(items) == 1:  # it would tell nothing, and hide the work inside it
        yield items[0]
        return
    with working(Work(subject, len(items), unit)) as work:
        for item in items:
            yield item
            work.done += 1
