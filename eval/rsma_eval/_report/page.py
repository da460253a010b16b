"""The report's folder: one self-contained page, and its table and figures as separate files."""

import base64
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from rsma_agents import list_runs
from rsma_agents._lock import locked
from rsma_agents._storage import REPORT_FILES, remove_file, write_atomically
from rsma_env._checks import InputError
from rsma_eval._csv import write_csv
from rsma_eval._leads import LEAD_ENTRIES
from rsma_eval._plotting import rendered, style
from rsma_eval._report.figures.selection import drawings, sweep_drawings
from rsma_eval._report.figures.styles import Drawing
from rsma_eval._report.first_counting import as_shown
from rsma_eval._report.labels import labelled, labelled_sweep
from rsma_eval._report.latex import latex_table
from rsma_eval._report.sentences import headline, legend, remarks
from rsma_eval._report.suite.figure import suite_drawings
from rsma_eval._report.suite.sentences import fingerprint_lines, suite_headline, suite_remarks, suite_summary
from rsma_eval._report.suite.table import suite_csv_rows, suite_table
from rsma_eval._report.summary import summary
from rsma_eval._report.sweep_summary import sweep_summary
from rsma_eval._report.sweep_tables import sweep_headline, sweep_remarks, sweep_table
from rsma_eval._report.tables import Detail, Own, Table, all_tables, is_number, number_parts, seeds_of
from rsma_eval._result import ResultData, Row, SweepData, value_label
from rsma_eval._suite_result import SuiteData

PAGE = "report.html"
_PIXELS_AN_INCH = 145

_Runs = dict[tuple[str, int], dict[str, Any]]  # each run's config, by its policy's name and its seed


def claim_report_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a report needs a folder.")
    taken = [name for name in REPORT_FILES if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{folder / taken[0]} exists. Choose another --out, or --overwrite it (overwrite=True).")


class _Picture(NamedTuple):
    caption: str
    base64_png: str
    width: int  # on the page, in pixels


class _Content(NamedTuple):
    """What a report shows, of one result, a sweep or the suite."""

    title: str
    summary: list[str]
    headline: str
    remarks: list[str]
    tables: list[Table]
    rows: list[Row]
    drawings: Iterator[Drawing]
    results: list[ResultData]
    runs: _Runs


def _csv_rows(result: ResultData) -> list[Row]:
    rows = []
    for row in result.rows:
        name = row["policy"]
        of_policy = {"microseconds": result.microseconds[name], "seeds": seeds_of(result, name)}
        rows.append(as_shown(result, row) | of_policy)
    return rows


def _sweep_csv_rows(sweep: SweepData) -> list[Row]:
    found = []
    for value, result in sweep.points:
        found += [(value, row) for row in _csv_rows(result) if row["group"] == "all"]

    is_taken = sweep.key != "snr_db" and any(sweep.key in row for _, row in found)
    name = f"swept_{sweep.key}" if is_taken else sweep.key
    rows = []
    for value, row in found:
        point = {name: value if isinstance(value, int | float) else value_label(value)}
        rows.append(point | row | point)  # the first column, and no empty one of that name
    return rows


def _runs_of(results: list[ResultData]) -> _Runs:
    """Each once, though it plays at every point of a sweep."""
    policies = [policy for result in results for policy in result.policies]
    return {(policy["name"], run["seed"]): run for policy in policies for run in policy["runs"]}


def _suite_content(suite: SuiteData) -> _Content:
    runs: _Runs = {}
    for task in suite.tasks:
        for name, configs in task["runs"].items():
            runs |= {(f"{name} on {task['env_id']}", run["seed"]): run for run in configs}
    return _Content(
        title="Suite",
        summary=suite_summary(suite),
        headline=suite_headline(suite),
        remarks=[*suite_remarks(suite), *fingerprint_lines(suite)],
        tables=[suite_table(suite)],
        rows=suite_csv_rows(suite),
        drawings=suite_drawings(suite),
        results=[],
        runs=runs,
    )


def _content(result: ResultData | SweepData | SuiteData) -> _Content:
    if isinstance(result, SuiteData):
        return _suite_content(result)
    if isinstance(result, ResultData):
        shown = labelled(result)
        return _Content(
            title=shown.setting["env_id"],
            summary=summary(shown),
            headline=headline(shown),
            remarks=[*remarks(shown), legend(shown)],
            tables=all_tables(shown),
            rows=_csv_rows(result),
            drawings=drawings(shown),
            results=[shown],
            runs=_runs_of([shown]),
        )
    swept = labelled_sweep(result)
    results = [one for _, one in swept.points]
    return _Content(
        title=results[0].setting["env_id"],
        summary=sweep_summary(swept),
        headline=sweep_headline(swept),
        remarks=sweep_remarks(swept),
        tables=[sweep_table(swept)],
        rows=_sweep_csv_rows(result),
        drawings=sweep_drawings(swept),
        results=results,
        runs=_runs_of(results),
    )


def write_report(
    result: ResultData | SweepData | SuiteData, out: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write report.html, result.json, table.csv, table.tex and the figures. See docs/reports.md.

    Args:
        result: a `Result`, a `Sweep` or a `Suite`.
        out: the folder, which is made if need be.
        overwrite: replace an earlier report there.

    Returns:
        The path of report.html.

    Raises:
        InputError: if `out` holds a report, and `overwrite` is not set.
    """
    folder = Path(out).expanduser()
    claim_report_folder(folder, overwrite)
    with locked(folder, wait_while=lambda: list_runs(folder) != [folder]):  # two reports at once would mix their files
        claim_report_folder(folder, overwrite)
        result.save(folder / "result.json")
        return _write_files(_content(result), folder)


def _write_files(content: _Content, folder: Path) -> Path:
    for name in set(REPORT_FILES) - {"result.json"}:
        remove_file(folder / name)  # an earlier result's figure must not pass for this one's
    _write_tables(content, folder)
    pictures = _write_figures(content, folder)
    write_atomically(folder / PAGE, _page(content, pictures))
    return folder / PAGE


def _write_tables(content: _Content, folder: Path) -> None:
    header = list(dict.fromkeys(name for row in content.rows for name in row))
    header.sort(key=lambda name: name.startswith(LEAD_ENTRIES))  # last, since their number differs from task to task
    write_csv(folder / "table.csv", header, (map(row.get, header) for row in content.rows))
    latex = latex_table(content.tables[0], content.headline, content.remarks, content.summary)
    write_atomically(folder / "table.tex", latex)


def _write_figures(content: _Content, folder: Path) -> list[_Picture]:
    """Returns them as the page embeds them."""
    pictures = []
    with style():
        for name, caption, figure in content.drawings:
            png = rendered(figure, "png")
            width = round(_PIXELS_AN_INCH * figure.get_figwidth())
            pictures.append(_Picture(caption, base64.b64encode(png).decode(), width))
            write_atomically(folder / f"{name}.pdf", rendered(figure, "pdf"))
            if f"{name}.png" in REPORT_FILES:
                write_atomically(folder / f"{name}.png", png)
    return pictures


def _number_widths(cells: Iterable[str]) -> tuple[int, int]:
    """The most characters before a number's point, and from it on. Cells are padded to both, so that they line up."""
    parts = [number_parts(cell) for cell in cells if is_number(cell)]
    before = max((len(whole) for whole, _, _ in parts), default=0)
    after = max((len(fraction + margin) for _, fraction, margin in parts), default=0)
    return before, after


def _page(content: _Content, pictures: list[_Picture]) -> str:
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    return template.render(
        **content._asdict(),
        data=content.results[0].setting.get("data") if content.results else None,
        pictures=pictures,
        is_detail=lambda row: isinstance(row, Detail),
        is_own=lambda row: isinstance(row, Own),
        is_number=is_number,
        number_parts=number_parts,
        number_widths=lambda table: list(map(_number_widths, zip(*table.rows, strict=True))),
        as_json=lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    )
