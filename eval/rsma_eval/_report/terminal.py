"""Tables for a terminal, in the characters that standard output can take."""

import io

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from rsma_eval._encoding import printable
from rsma_eval._report.sweep_tables import sweep_headline, sweep_remarks, sweep_table
from rsma_eval._report.tables import Detail, Table, all_tables, headline, remarks
from rsma_eval._result import ResultData, SweepData

_HEADER_WIDTH = 12  # longer headers wrap


def _indented(row: list[str]) -> list[str]:
    return [f"  {row[0]}", *row[1:]] if isinstance(row, Detail) else row


def table_text(table: Table) -> str:
    """As wide as its numbers need, since a number that is cut or folded to fit is a wrong number."""
    header, *rows = ([printable(cell) for cell in _indented(row)] for row in [table.header, *table.rows])
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        words = [cell_len(word) for word in name.split()]
        width = max(*(cell_len(row[i]) for row in rows), *words, min(cell_len(name), _HEADER_WIDTH))
        shown.add_column(Text(name), justify="right" if i else "left", width=width)
    for row in rows:
        shown.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None).print(shown)
    return printable("\n".join([table.title, *(line.rstrip() for line in text.getvalue().splitlines())]))


def as_text(result: ResultData) -> str:
    return printable("\n\n".join([headline(result), *map(table_text, all_tables(result)), "\n".join(remarks(result))]))


def sweep_text(sweep: SweepData) -> str:
    return printable(
        "\n\n".join([sweep_headline(sweep), table_text(sweep_table(sweep)), "\n".join(sweep_remarks(sweep))])
    )
