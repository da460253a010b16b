"""CSV that spreadsheets open safely, with its format version in the last column."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from rsma_agents._storage import atomic_file

CSV_VERSION = 1


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]], version: int = CSV_VERSION) -> None:
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow([*map(_as_text, header), "format_version"])
        writer.writerows([*map(_as_text, row), version] for row in rows)
        text.detach()
