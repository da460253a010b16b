"""Whole lines on how far a command is, for the times when no bar moves, and for logs, which show no bars."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rsma_env._progress import Work, watching

_FIRST_LINE_S = 4.0
_LONGEST_PAUSE_S = 60.0  # pauses double up to this, so that a log of hours stays short
_LOOK_S = 0.5
_ESTIMATE_AFTER_S = 1.0
_MOST_BARS = 3


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.0f} h"


def describe(nested: Sequence[Work], now: float) -> str:
    """The outermost work. Those inside it tell how far its current item is, so an estimate need not wait for that."""
    share = 0.0
    for work in reversed(nested):
        share = min((work.done + share) / max(work.total, 1), 1.0)

    outer = nested[0]
    most = "at most " if outer.may_end_early else ""
    text = f"{outer.subject}: {outer.done:,} of {most}{outer.total:,} {outer.unit}".rstrip()
    seconds = now - outer.started
    if share == 0.0 or seconds < _ESTIMATE_AFTER_S:
        return text
    return f"{text}, {'up to' if outer.may_end_early else 'about'} {_duration(seconds * (1.0 - share) / share)} left"


class Bars:
    """What a command's bars show. Each counts from its first update, since a resumed run starts far in."""

    def __init__(self) -> None:
        self._firsts: dict[str, tuple[int, float]] = {}
        self._latest: dict[str, tuple[int, int]] = {}
        self.moved = -float("inf")

    def update(self, name: str, done: int, total: int) -> None:
        if self._latest.get(name) != (done, total):
            self.moved = time.monotonic()
        self._firsts.setdefault(name, (done, self.moved))
        self._latest[name] = (done, total)

    def describe(self, now: float) -> str:
        texts = []
        for name, (done, total) in self._latest.copy().items():
            first, started = self._firsts[name]
            if done == total:
                continue
            text = f"{name}: {done:,} of {total:,}"
            if done > first:
                text += f", about {_duration((now - started) * (total - done) / (done - first))} left"
            texts.append(text)
        return "; ".join(texts[:_MOST_BARS])


def _line(bars: Bars, under_way: Sequence[Work], started: float, now: float) -> str:
    is_moving = now - bars.moved < _FIRST_LINE_S
    if under_way and not (is_moving and bars.describe(now)):
        return describe(under_way, now)
    return bars.describe(now) or f"still working, after {_duration(now - started)}"


@contextmanager
def telling_while_waiting(tell: Callable[[str], None], shows_bars: bool) -> Iterator[Bars]:
    bars = Bars()
    ended = threading.Event()

    def watch(under_way: list[Work]) -> None:
        started = time.monotonic()
        last = started
        pause = _FIRST_LINE_S
        while not ended.wait(_LOOK_S):
            now = time.monotonic()
            if shows_bars and bars.moved > last:
                last = bars.moved
            if now - last >= pause:
                tell(_line(bars, list(under_way), started, now))
                last = now
                pause = min(2 * pause, _LONGEST_PAUSE_S)

    with watching() as under_way:
        watcher = threading.Thread(target=watch, args=(under_way,), daemon=True)
        watcher.start()
        try:
            yield bars
        finally:
            ended.set()
            watcher.join()
