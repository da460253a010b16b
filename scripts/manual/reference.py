"""The API reference: a page for each section of docs/api.md, with the docstrings of the names that it lists."""

import importlib
import inspect
import pkgutil
import re
from collections import Counter

from manual.markdown import fenced, sections

MODULES = ("rsma_env", "rsma_agents", "rsma_agents.differentiable", "rsma_eval")

_NAMES_LINE = re.compile(r"^- `rsma_[\w.]+`.*\n(?:  .*\n)*", re.M)


def _names(section: str) -> list[str]:
    return re.findall(r"`([\w.]+)`", "".join(_NAMES_LINE.findall(section)))


def _public_names() -> list[str]:
    return [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]


def listing_faults(page: str) -> list[str]:
    """A line for each public name that `page` does not list exactly once, and each listed name that is not public."""
    public = _public_names()
    listed = Counter(name for section in sections(page).values() for name in _names(section))
    faults = [f"{name} is listed {listed[name]} times" for name in public if listed[name] != 1]
    return faults + [f"{name} is not public" for name in listed if name not in public]


def _members_of_base(kind: type, base: type) -> list[str]:
    """Those that `kind` has from `base`, but for the methods and properties that it describes anew."""
    routines = {name: one for name, one in vars(kind).items() if inspect.isroutine(one) or isinstance(one, property)}
    described = [name for name, routine in routines.items() if routine.__doc__]
    annotated = [name for ancestor in base.__mro__ for name in inspect.get_annotations(ancestor)]
    return [name for name in [*dir(base), *annotated] if not name.startswith("_") and name not in described]


def _class_entry(name: str, kind: type) -> str:
    """With the members that it inherits from our private classes, which users cannot look up elsewhere."""
    foreign = [base.__name__ for base in kind.__mro__ if not base.__module__.startswith("rsma_")]
    entry = f".. autoclass:: {name}\n   :members:\n   :inherited-members: {', '.join(foreign)}"
    for base in kind.__mro__[1:]:
        for other in _public_names():
            if pkgutil.resolve_name(other) is base:
                left_out = ", ".join(_members_of_base(kind, base))
                return f"{entry}\n   :exclude-members: {left_out}\n\n   It also has the members of `{other}`."
    return entry


def _entry(name: str) -> str:
    thing = pkgutil.resolve_name(name)
    if inspect.ismodule(thing):
        return f".. automodule:: {name}"
    if inspect.isclass(thing):
        return _class_entry(name, thing)
    if inspect.isroutine(thing):
        return f".. autofunction:: {name}"
    module, _, own_name = name.rpartition(".")
    value = f"\n   :value: {thing!r}" if isinstance(thing, str) else ""
    return f".. py:data:: {own_name}\n   :module: {module}{value}"


def _has_own_docstring(name: str) -> bool:
    thing = pkgutil.resolve_name(name)
    return inspect.isclass(thing) or inspect.isroutine(thing)


def _subject_page(title: str, section: str) -> str:
    names = _names(section)
    summary = [".. autosummary::", "   :signatures: none", ""]
    summary += [f"   ~{name}" for name in names if _has_own_docstring(name)]
    entries = "\n\n".join(["\n".join(summary), *map(_entry, names)])
    return f"# {title}\n{_NAMES_LINE.sub('', section)}{fenced(entries, '{eval-rst}')}"


def subject_pages(page: str) -> dict[str, str]:
    """Each subject's page, by its file name."""
    pages = {}
    for title, section in sections(page).items():
        words = re.findall(r"\w+", title.lower())
        pages[f"api-{'-'.join(words)}.md"] = _subject_page(title, section)
    return pages
