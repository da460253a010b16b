"""Warnings as notes, so that whoever reads a report sees what whoever made it was told."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_MOST = 20


class _Caught(NamedTuple):
    message: Warning | str
    category: type[Warning]
    filename: str
    line: int


@contextmanager
def noting_warnings(notes: list[str]) -> Iterator[None]:
    """Add each distinct warning to `notes`, whatever the filters say, and pass it on when the block ends."""
    caught: dict[str, _Caught] = {}

    def keep(message: Warning | str, category: type[Warning], filename: str, line: int, *_: object) -> None:
        if len(caught) < _MOST:
            caught.setdefault(str(message), _Caught(message, category, filename, line))

    with warnings.catch_warnings():
        for category in UserWarning, RuntimeWarning:
            warnings.simplefilter("always", category)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield
    for text, warning in caught.items():
        note = f"Warning: {' '.join(text.split())}"
        if note not in notes:
            if issubclass(warning.category, UserWarning | RuntimeWarning):
                notes.append(note)
            warnings.warn_explicit(*warning)  # type: ignore[arg-type]
