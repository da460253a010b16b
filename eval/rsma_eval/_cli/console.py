"""Progress and messages. They go to standard error, which leaves standard output to results."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

# The bar's name, how much is done, how much there is, and a remark.
Update = Callable[..., None]


def discard(stream: TextIO) -> None:
    """Send the rest to nowhere, or Python would fail again when it flushes the stream at its exit."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


class _Messages:
    """Standard error, except that the work goes on when its reader has left."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            discard(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def say(message: str) -> None:
    _Messages().write(message + "\n")


class _SayEachOnce(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            say(f"rsma: {message}")


@contextmanager
def announcing_compilation() -> Iterator[None]:
    logger = logging.getLogger("rsma_env.compiling")
    handler = _SayEachOnce()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress_bars() -> Iterator[Update]:
    """No bar is drawn before the first update, so an error in the input stays a single line."""
    from rich.console import Console  # here, so that --help is quick
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

    from rsma_eval._cli.waiting import telling_while_waiting

    console = Console(file=cast(TextIO, _Messages()))
    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(24),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.fields[remark]}", markup=False),
        console=console,
        refresh_per_second=4,
        speed_estimate_period=300,
        redirect_stdout=False,
    )
    bars: dict[str, TaskID] = {}

    def update(name: str, done: int, total: int, remark: str = "") -> None:
        if name not in bars:
            bars[name] = progress.add_task(name, remark="")
            progress.start()
        progress.update(bars[name], completed=done, total=total, remark=remark)
        waiting.note_bar(name, done, total, time.monotonic())

    def tell(line: str) -> None:
        console.print(line, markup=False, highlight=False, soft_wrap=True)

    try:
        with telling_while_waiting(tell, shows_bars=console.is_interactive) as waiting:
            yield update
    finally:
        if bars:
            progress.stop()
