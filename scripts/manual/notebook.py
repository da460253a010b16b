"""A Markdown page as a notebook that needs no other file."""

import base64
import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

# A text block or a picture right after the code is its output, which the notebook makes for itself.
_CODE = re.compile(r"^```python\n(.*?)\n```\n(?:\n```text\n.*?\n```\n)?(?:\n!\[[^\n]*\n)?", re.M | re.S)
_PICTURE = re.compile(r"!\[([^]]*)\]\(([^)]+\.png)\)")
_PAGE_LINK = re.compile(r"(?<!!)\[([^]]+)\]\((?!https?:)[^)]*\)")
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _prose_cell(text: str, folder: Path) -> NotebookNode:
    attachments = {}

    def attach(picture: re.Match[str]) -> str:
        file = folder / picture[2]
        attachments[file.name] = {"image/png": base64.b64encode(file.read_bytes()).decode()}
        return f"![{picture[1]}](attachment:{file.name})"

    text = _PAGE_LINK.sub(r"*\1*", _PICTURE.sub(attach, text))  # the other pages are not beside the notebook
    return new_markdown_cell(text, attachments=attachments)


def as_notebook(page: Path) -> NotebookNode:
    cells = []
    for place, part in enumerate(_CODE.split(page.read_text(encoding="utf-8"))):
        if place % 2:
            cells.append(new_code_cell(part))
        elif part.strip():
            cells.append(_prose_cell(part.strip(), page.parent))
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})
