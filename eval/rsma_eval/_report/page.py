"""The report's folder: one self-contained page, and its table and figures as separate files."""

import base64
import json
import os
from pathlib import Path

import jinja2

from rsma_agents import list_runs
from rsma_agents._lock import locked
from rsma_agents._storage import REPORT_FILES, write_atomically
from rsma_env._checks import InputError
from rsma_eval._csv import write_csv
from rsma_eval._plotting import rendered, style
from rsma_eval._report.figures.selection import drawings
from rsma_eval._report.latex import latex_table
from rsma_eval._report.tables import all_tables, headline, legend, remarks
from rsma_eval._result import ResultData

PAGE = "report.html"


def claim_report_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a report needs a folder.")
    if not overwrite and (taken := [name for name in REPORT_FILES if (folder / name).exists()]):
        raise InputError(f"{folder / taken[0]} exists. Choose another --out, or --overwrite it.")


def write_report(result: ResultData, out: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write report.html, result.json, table.csv, table.tex and the figures as PDF. Returns the page's path."""
    folder = Path(out).expanduser()
    claim_report_folder(folder, overwrite)
    with locked(folder, wait_while=lambda: list_runs(folder) != [folder]):  # two reports at once would mix their files
        claim_report_folder(folder, overwrite)
        return _write_files(result, folder)


def _write_files(result: ResultData, folder: Path) -> Path:
    result.save(folder / "result.json")
    for name in set(REPORT_FILES) - {"result.json"}:
        (folder / name).unlink(missing_ok=True)  # an earlier result's figure must not pass for this one's
    rows = [row | {"microseconds": result.microseconds[row["policy"]]} for row in result.rows]
    write_csv(folder / "table.csv", list(rows[0]), (row.values() for row in rows))
    write_atomically(folder / "table.tex", latex_table(result))
    pictures = []
    with style():
        for name, caption, figure in drawings(result):
            picture = rendered(figure, "png")
            pictures.append((caption, base64.b64encode(picture).decode(), round(100 * figure.get_figwidth())))
            write_atomically(folder / f"{name}.pdf", rendered(figure, "pdf"))
            if f"{name}.png" in REPORT_FILES:
                write_atomically(folder / f"{name}.png", picture)
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    page = template.render(
        result=result,
        headline=headline(result),
        remarks=[*remarks(result), legend(result)],
        tables=all_tables(result),
        pictures=pictures,
        as_json=lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    )
    write_atomically(folder / PAGE, page)
    return folder / PAGE
