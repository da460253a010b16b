"""Whole lines on how far a command is, for the times when no bar moves, and for logs, which show no bars."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rsma_env._progress import Work, watching

FIRST_PAUSE_S = 4.0
_LONGEST_PAUSE_S = 60.0  # pauses double up to this, so that a log of hours stays short
_LOOK_S = 0.5
_BRIEF_S = 1.0  # work that has run for less gives no estimate, and is not worth a word beside a bar
_MOST_BARS = 3


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.0f} h"


def _share_done(loops: Sequence[Work]) -> float:
    """Of the outermost loop. Those inside tell how far its current item is, so an estimate need not wait for that."""
    share = 0.0
    for loop in reversed(loops):
        share = min((loop.done + share) / loop.total, 1.0)
    return share


def describe(under_way: Sequence[Work], now: float) -> str:
    """The outermost loop, under the names of the work around it."""
    nested = [work for work in under_way if work.thread == under_way[0].thread]
    loops = [work for work in nested if work.total]
    if not loops:
        return f"{nested[0].subject}: still working, after {_duration(now - nested[0].started)}"

    outer = loops[0]
    names = [work.subject for work in nested[: nested.index(outer) + 1] if work.subject]
    most = "at most " if outer.may_end_early else ""
    text = f"{', '.join(names) or 'computing'}: {outer.done:,} of {most}{outer.total:,} {outer.unit}"

    share = _share_done(loops)
    seconds = now - outer.started
    if share == 0.0 or seconds < _BRIEF_S:
        return text
    about = "up to" if outer.may_end_early else "about"
    return f"{text}, {about} {_duration(seconds * (1.0 - share) / share)} left"


@dataclass
class _Bar:
    """Its pace counts from its first update, since a resumed run starts far in."""

    started: float
    done_at_start: int
    done: int
    total: int

    def describe(self, now: float) -> str:
        text = f"{self.done:,} of {self.total:,}"
        if self.done <= self.done_at_start:
            return text
        seconds_each = (now - self.started) / (self.done - self.done_at_start)
        return f"{text}, about {_duration(seconds_each * (self.total - self.done))} left"


class Waiting:
    """Decides when a line is due, and what it says. Times are in seconds, on the clock of `Work.started`."""

    def __init__(self, under_way: list[Work], shows_bars: bool, now: float) -> None:
        self._under_way = under_way
        self._shows_bars = shows_bars
        self._bars: dict[str, _Bar] = {}
        self._started = now
        self._last_sign_of_life = now
        self._pause = FIRST_PAUSE_S

    def note_bar(self, name: str, done: int, total: int, now: float) -> None:
        bar = self._bars.setdefault(name, _Bar(now, done, done, total))
        if self._shows_bars and done != bar.done:
            self._last_sign_of_life = now
        bar.done = done
        bar.total = total

    def due_line(self, now: float) -> str | None:
        under_way = list(self._under_way)  # other threads change it
        compiling = next((work for work in under_way if work.is_compiling), None)
        pause = FIRST_PAUSE_S if compiling else self._pause
        if now - self._last_sign_of_life < pause:
            return None

        self._last_sign_of_life = now
        if compiling:
            return f"still {compiling.subject}, after {_duration(now - self._started)}"
        self._pause = min(2 * pause, _LONGEST_PAUSE_S)
        return self._line(under_way, now)

    def _line(self, under_way: Sequence[Work], now: float) -> str:
        unfinished = [(name, bar) for name, bar in self._bars.copy().items() if bar.done < bar.total]
        parts = [f"{name}: {bar.describe(now)}" for name, bar in unfinished[:_MOST_BARS]]
        if under_way and (not parts or now - under_way[0].started >= _BRIEF_S):
            parts.append(describe(under_way, now))
        return "; ".join(parts) or f"still working, after {_duration(now - self._started)}"


@contextmanager
def telling_while_waiting(tell: Callable[[str], None], shows_bars: bool) -> Iterator[Waiting]:
    """Calls `tell` with each line that is due, from a thread that ends with the block."""
    ended = threading.Event()

    def watch(waiting: Waiting) -> None:
        while not ended.wait(_LOOK_S):
            line = waiting.due_line(time.monotonic())
            if line:
                tell(line)

    with watching() as under_way:
        waiting = Waiting(under_way, shows_bars, time.monotonic())
        watcher = threading.Thread(target=watch, args=(waiting,), daemon=True)
        watcher.start()
        try:
            yield waiting
        finally:
            ended.set()
            watcher.join()
