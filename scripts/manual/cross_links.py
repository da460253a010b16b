"""A Sphinx extension that links the pages and the reference, although neither is written in Sphinx's syntax."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_PUBLIC_PATH = re.compile(r"rsma_(env|agents|eval)(\.[A-Za-z]\w*)+")
_PAGE = re.compile(r"`?\bdocs/([\w-]+)\.md(#[\w-]+)?`?")
_NO_PLACE_FOR_A_LINK = (nodes.reference, nodes.title, addnodes.pending_xref)


def _link_names(app: Sphinx, page: nodes.document) -> None:
    """Code such as `rsma_env.solve` leads to its entry, if it has one."""
    for code in list(page.findall(nodes.literal)):
        if _PUBLIC_PATH.fullmatch(code.astext()) and not isinstance(code.parent, _NO_PLACE_FOR_A_LINK):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=code.astext())
            code.parent.replace(code, link)
            link.append(code)


def _link_pages(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """A docstring's docs/model.md leads to that page, which must exist."""
    lines[:] = [_PAGE.sub(r":doc:`/\1`", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _link_names)
    app.connect("autodoc-process-docstring", _link_pages)
