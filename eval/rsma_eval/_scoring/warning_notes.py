"""Warnings as notes, so that whoever reads a report sees what whoever made it was told."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_MOST = 20


@contextmanager
def noting_warnings(notes: list[str]) -> Iterator[None]:
    """Add each distinct warning to `notes`, whatever the filters say, and pass it on when the block ends."""
    caught: dict[str, tuple[Any, ...]] = {}

    def keep(message: Any, category: type[Warning], filename: str, line: int, *_: Any) -> None:
        if len(caught) < _MOST:
            caught.setdefault(str(message), (message, category, filename, line))

    with warnings.catch_warnings():
        for category in UserWarning, RuntimeWarning:
            warnings.simplefilter("always", category)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield
    for text, warning in caught.items():
        note = f"Warning: {' '.join(text.split())}"
        if note not in notes:
            notes += [note] if issubclass(warning[1], UserWarning | RuntimeWarning) else []
            warnings.warn_explicit(*warning)
