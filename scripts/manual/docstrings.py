"""A Sphinx extension that shows docstrings as they are meant."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_LITERAL_BLOCK = r"::\n\n(?P<indent> +).*(?:\n+(?P=indent).*)*"
_CODE_OR_BAR = re.compile(rf"(`[^`]*`|{_LITERAL_BLOCK})|\|")
_HIDDEN_COLON = "\N{RATIO}"


def _keep_bars(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """|h| is a magnitude, where reStructuredText would look for a macro. In code it looks for none."""
    text = _CODE_OR_BAR.sub(lambda found: found[1] or r"\|", "\n".join(lines))
    lines[:] = text.split("\n")


def _hide_colons(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """In a field's first line, Napoleon would take the words before a colon for a type."""
    if lines and kind in ("attribute", "property"):
        lines[0] = lines[0].replace(":", _HIDDEN_COLON)


def _show_colons(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    lines[:] = [line.replace(_HIDDEN_COLON, ":") for line in lines]


def _drop_types(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Napoleon adds the fields' annotations, with their private modules."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def _colons_after_names(app: Sphinx, page: nodes.document) -> None:
    """Sphinx puts two hyphens between an argument and its meaning."""
    for section in page.findall(nodes.field_body):
        for text in list(section.findall(nodes.Text)):
            if text == " -- ":
                text.parent.replace(text, nodes.Text(": "))


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _hide_colons, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", _show_colons, priority=600)
    app.connect("autodoc-process-docstring", _drop_types, priority=600)
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("doctree-read", _colons_after_names)
