"""Sphinx's source folder: the pages of docs/, which are plain Markdown, and all that the site adds to them."""

import os
import re
import shutil
import sys
from pathlib import Path

import nbformat

from manual.command_help import help_sections
from manual.markdown import LINK, fenced, sections, sidebar_group
from manual.notebook import as_notebook
from manual.reference import listing_faults, subject_pages

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"

_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".json": "json", ".cpp": "cpp", ".m": "matlab"}
_MARGIN = re.compile(r"(?<=\d) ± (?=\d)")  # stays on the line of its number
_FIRST_LINK_OF_A_ROW = re.compile(r"^\| \[([^]]+)\]\(([^)#]+)\.md\)", re.M)


def _write(page: Path, text: str) -> None:
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, encoding="utf-8")


def _file_page(file: Path, source: Path) -> Path:
    """Shows a file or a folder of the repository, so that a link to it works on the site too."""
    name = file.relative_to(ROOT).as_posix()
    copy = source / "files" / name
    page = copy.with_name(f"{copy.name}.md")
    if file.is_dir():
        inside = [one for one in sorted(file.iterdir()) if not one.name.startswith((".", "__pycache__"))]
        body = "".join(f"- [`{one.name}`]({file.name}/{_file_page(one, source).name})\n" for one in inside)
    else:
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
        body = f"{{download}}`Download <{file.name}>`\n"
        if b"\0" not in file.read_bytes():
            body += fenced(file.read_text(encoding="utf-8"), _LANGUAGES.get(file.suffix, "text"))
    _write(page, f"---\norphan: true\nnosearch: true\n---\n# `{file.name}`\n\nIn the repository: `{name}`\n\n{body}")
    return page


def _relinked(page: Path, source: Path) -> str:
    """The text of `page`, with each link leading to where its target is in `source`."""

    def relink(link: re.Match[str]) -> str:
        target = (page.parent / link["path"]).resolve()
        anchor = link["anchor"] or ""
        if not target.exists():
            return link[0]  # for Sphinx to report, with its line
        if target == README:
            return f"readme.md{anchor}"
        if target.is_relative_to(DOCS):
            return target.relative_to(DOCS).as_posix() + anchor
        return Path(os.path.relpath(_file_page(target, source), source)).as_posix()

    return LINK.sub(relink, page.read_text(encoding="utf-8"))


def _navigation(front_page: str) -> str:
    """A group for each section of the front page, with an entry for each row of its table."""
    groups = ""
    for caption, section in sections(front_page).items():
        entries = [f"{title} <{page}>" for title, page in _FIRST_LINK_OF_A_ROW.findall(section)]
        groups += sidebar_group(entries, caption)
    return groups


def stage(source: Path) -> None:
    shutil.copytree(DOCS, source)
    pages = {page.name: _relinked(page, source) for page in DOCS.glob("*.md")}
    pages["readme.md"] = _relinked(README, source)
    pages["index.md"] += _navigation(pages["index.md"])
    pages["command-line.md"] += help_sections()

    faults = listing_faults(pages["api.md"])
    if faults:
        sys.exit("\n".join(["docs/api.md must list each public name once:", *faults]))
    subjects = subject_pages(pages["api.md"])
    pages["api.md"] += sidebar_group(list(subjects))
    pages.update(subjects)

    nbformat.write(as_notebook(DOCS / "tutorial.md"), source / "tutorial.ipynb")
    pages["tutorial.md"] = pages["tutorial.md"].replace("`tutorial.ipynb`", "{download}`tutorial.ipynb`")

    for name, text in pages.items():
        _write(source / name, _MARGIN.sub("\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}", text))
