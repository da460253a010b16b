"""Tables for a terminal, in the characters that standard output can take."""

import io

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from rsma_eval._encoding import printable
from rsma_eval._report.sentences import headline, remarks
from rsma_eval._report.sweep_tables import sweep_headline, sweep_remarks, sweep_table
from rsma_eval._report.tables import Detail, Table, all_tables
from rsma_eval._result import ResultData, SweepData

_HEADER_WIDTH = 12  # longer headers wrap


def _printable_cells(row: list[str]) -> list[str]:
    cells = [printable(cell) for cell in row]
    if isinstance(row, Detail):
        cells[0] = f"  {cells[0]}"
    return cells


def _width(heading: str, cells: list[str]) -> int:
    """As wide as its numbers need, since a number that is cut or folded to fit is a wrong number."""
    unbreakable = [*cells, *heading.split()]
    return max(*map(cell_len, unbreakable), min(cell_len(heading), _HEADER_WIDTH))


def table_text(table: Table) -> str:
    rows = [_printable_cells(row) for row in table.rows]
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(_printable_cells(table.header)):
        width = _width(heading, [row[i] for row in rows])
        shown.add_column(Text(heading), justify="left" if i == 0 else "right", width=width)
    for row in rows:
        shown.add_row(*map(Text, row))

    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None).print(shown)
    lines = [line.rstrip() for line in text.getvalue().splitlines()]
    return printable("\n".join([table.title, *lines]))


def _report(first_line: str, tables: list[Table], last_lines: list[str]) -> str:
    paragraphs = [first_line, *map(table_text, tables), "\n".join(last_lines)]
    return printable("\n\n".join(paragraphs))


def as_text(result: ResultData) -> str:
    return _report(headline(result), all_tables(result), remarks(result))


def sweep_text(sweep: SweepData) -> str:
    return _report(sweep_headline(sweep), [sweep_table(sweep)], sweep_remarks(sweep))
