"""Progress and messages. They go to standard error, which leaves standard output to results."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

# The bar's name, how much is done, how much there is, and a remark.
Update = Callable[..., None]


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Update]:
    """Nothing is drawn before the first update, so an error in the input stays a single line."""
    name, remark = (TextColumn("{task.description}", markup=False), TextColumn("{task.fields[remark]}", markup=False))
    columns = name, BarColumn(24), MofNCompleteColumn(), TimeElapsedColumn(), remark
    progress = Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False)
    bars: dict[str, TaskID] = {}

    def update(name: str, done: int, total: int, remark: str = "") -> None:
        if name not in bars:
            bars[name] = progress.add_task(name, remark="")
            progress.start()
        progress.update(bars[name], completed=done, total=total, remark=remark)

    try:
        yield update
    finally:
        if bars:
            progress.stop()
