"""A word on standard error from a dynamic program that takes more than a moment."""

import sys
import time
from collections.abc import Iterator

_FIRST_REPORT_S, _BETWEEN_REPORTS_S = 1.0, 5.0


def stages(subject: str, count: int) -> Iterator[int]:
    """`range(count)`. It reports in whole lines, which suit a log and another progress bar too."""
    started, due, has_reported = time.monotonic(), _FIRST_REPORT_S, False
    for stage in range(count):
        yield stage
        seconds = time.monotonic() - started
        if sys.stderr and (seconds >= due or (has_reported and stage == count - 1)):
            print(f"Dynamic program of {subject}: {stage + 1} of {count} slots, {seconds:.0f} s", file=sys.stderr)
            due, has_reported = seconds + _BETWEEN_REPORTS_S, True
