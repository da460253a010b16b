"""Tables for a terminal, in the characters that standard output can take."""

import io
import textwrap
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from rsma_eval._encoding import printable
from rsma_eval._report.labels import labelled, labelled_sweep
from rsma_eval._report.sentences import headline, remarks
from rsma_eval._report.suite.sentences import fingerprint_lines, suite_headline, suite_remarks
from rsma_eval._report.suite.table import suite_table
from rsma_eval._report.summary import summary
from rsma_eval._report.sweep_summary import sweep_summary
from rsma_eval._report.sweep_tables import sweep_headline, sweep_remarks, sweep_table
from rsma_eval._report.tables import Detail, Table, all_tables, group_table, is_number, main_table, number_parts
from rsma_eval._result import ResultData, SweepData, value_label
from rsma_eval._suite_result import SuiteData

_HEADER_WIDTH = 14  # longer headers wrap
_SCREEN_WIDTH = 80
_GAP = 2  # between columns
_LEAST_NAME_WIDTH = 24
_LINES = box.Box("    \n    \n ── \n    \n ── \n    \n    \n    \n")  # below the header, and below the agents


def _width(heading: str, cells: list[str]) -> int:
    """As wide as its numbers need, since a number that is cut or folded to fit is a wrong number."""
    unbreakable = [*"\n".join(cells).splitlines(), *heading.split()]
    return max(*map(cell_len, unbreakable), min(cell_len(heading), _HEADER_WIDTH))


def _aligned(cells: list[str]) -> list[str]:
    """Numbers with different decimals, padded on the right so that their points and margins line up."""
    parts = [number_parts(cell) for cell in cells]
    decimals = max((len(fraction) for _, fraction, _ in parts), default=0)
    margins = max((len(margin) for _, _, margin in parts), default=0)
    padded = [whole + fraction.ljust(decimals) + margin.ljust(margins) for whole, fraction, margin in parts]
    return [number if is_number(cell) else cell for cell, number in zip(cells, padded, strict=True)]


def _printable_columns(table: Table) -> list[list[str]]:
    names = [f"  {row[0]}" if isinstance(row, Detail) else row[0] for row in table.rows]
    numbers = [_aligned([row[i] for row in table.rows]) for i in range(1, len(table.header))]
    return [list(map(printable, cells)) for cells in (names, *numbers)]


def _folded_names(header: list[str], columns: list[list[str]]) -> list[str]:
    """The first column, broken between words so that the others fit the screen."""
    others = sum(_GAP + _width(heading, cells) for heading, cells in zip(header[1:], columns[1:], strict=True))
    width = max(_SCREEN_WIDTH - others, _LEAST_NAME_WIDTH)
    folder = textwrap.TextWrapper(width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return [folder.fill(name) for name in columns[0]]


def table_text(table: Table, folds_names: bool = False) -> str:
    columns = _printable_columns(table)
    if folds_names:
        columns[0] = _folded_names(table.header, columns)
    shown = RichTable(box=_LINES, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(map(printable, table.header)):
        width = _width(heading, columns[i])
        shown.add_column(Text(heading, justify="left" if i == 0 else "right"), width=width)
        if i > 0:  # rich would strip the padding that lines the numbers up
            columns[i] = [cell.rjust(width) for cell in columns[i]]
    for number, row in enumerate(zip(*columns, strict=True), start=1):
        shown.add_row(*map(Text, row), end_section=number == table.agent_rows)

    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(shown)
    lines = [line.rstrip() for line in text.getvalue().splitlines()]
    return printable("\n".join([table.title, *lines]))


def _report(sentences: list[str], setting: str, tables: list[str], notes: list[str], hint: str) -> str:
    paragraphs = [*sentences, setting, *tables, "\n".join(notes), hint]
    return printable("\n\n".join(filter(None, paragraphs)))


def _hint(what: str) -> str:
    return f"For {what}: rsma eval --all-tables, or .as_text(all_tables=True) in Python."


def result_text(result: ResultData, with_all_tables: bool = False) -> str:
    shown = labelled(result)
    tables = [main_table(shown)]
    hint = _hint("the tables by SNR and of the regret")
    if with_all_tables:
        tables = all_tables(shown)
        hint = ""
    elif len(shown.setting["snr_points"] or ()) > 1:  # whoever names SNR points asks for their table
        tables.append(group_table(shown, "snr"))
        hint = _hint("the other tables")
    return _report(summary(shown), headline(shown), list(map(table_text, tables)), remarks(shown), hint)


def sweep_text(sweep: SweepData, with_all_tables: bool = False) -> str:
    shown = labelled_sweep(sweep)
    tables = [sweep_table(shown)]
    hint = _hint("each point's tables")
    if with_all_tables:
        for value, result in shown.points:
            where = f"At {shown.key} = {value_label(value)}"
            tables += [replace(table, title=f"{where}: {table.title}") for table in all_tables(result)]
        hint = ""
    return _report(
        sweep_summary(shown), sweep_headline(shown), list(map(table_text, tables)), sweep_remarks(shown), hint
    )


def suite_text(suite: SuiteData) -> str:
    fingerprints = "\n".join(fingerprint_lines(suite))
    table = table_text(suite_table(suite), folds_names=True)
    return _report([], suite_headline(suite), [table], suite_remarks(suite), fingerprints)
