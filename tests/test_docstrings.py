"""The API reference is made from the docstrings, so they must cover every public name, and their examples must hold."""

import ast
import doctest
import importlib
import inspect
import re
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path

import pytest

from rsma_env._envs.keywords import KeywordAttribute

MODULES = ("rsma_env", "rsma_agents", "rsma_agents.differentiable", "rsma_eval")
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}
CLASSES = {name: thing for name, thing in PUBLIC.items() if isinstance(thing, type)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isroutine(thing)}


def is_named(name, text):
    """As an entry of a section such as Args, or as code. A word of the prose may be chance."""
    return bool(re.search(rf"^ +(\w+, )*\**{name}(, \w+)*:|`\**{name}`", text, re.M))


def unnamed_parameters(function, text):
    return [
        name
        for name in inspect.signature(function).parameters
        if name not in ("self", "cls") and not is_named(name, text)
    ]


def our_bases(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("rsma_")]


def class_text(kind):
    """Without what a dataclass makes up from its signature."""
    texts = [inspect.cleandoc(base.__doc__ or "") for base in our_bases(kind)]
    return "\n".join(text for text in texts if not re.match(r"\w+\(", text))


@cache
def documented_assignments(path):
    """The names in a source file that have a string under their assignment."""
    names = set()
    tree = ast.parse(Path(path).read_text(encoding="utf-8"))
    for scope in [tree, *(node for node in tree.body if isinstance(node, ast.ClassDef))]:
        for statement, following in pairwise(scope.body):
            has_string = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            if has_string and isinstance(statement, ast.Assign | ast.AnnAssign):
                target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
                names.add(ast.unparse(target))
    return names


def members(kind):
    """The public methods, properties and fields that our own classes give it."""
    names = {name for base in our_bases(kind) for name in (*vars(base), *inspect.get_annotations(base))}
    # An env gains its task's keywords as attributes when it is made. Those are documented with the task.
    keywords = {name for name in names if isinstance(inspect.getattr_static(kind, name, None), KeywordAttribute)}
    return sorted(name for name in names - keywords if not name.startswith("_"))


def member_text(kind, name):
    """An override without a docstring has that of the member that it overrides."""
    for base in our_bases(kind):
        member = vars(base).get(name)
        if isinstance(member, property | cached_property) or inspect.isroutine(member):
            text = getattr(base, name).__doc__
            if text:
                return text
    return ""


def is_documented(kind, name):
    if member_text(kind, name):
        return True
    if inspect.isroutine(getattr(kind, name, None)) and not isinstance(getattr(kind, name), cached_property):
        return False
    has_string = any(name in documented_assignments(inspect.getfile(base)) for base in our_bases(kind))
    return has_string or is_named(name, class_text(kind))


def has_docstring(path, thing):
    if inspect.isroutine(thing) or inspect.ismodule(thing) or isinstance(thing, type):
        return bool(thing.__doc__) and not re.match(r"\w+\(", thing.__doc__)
    package, _, name = path.rpartition(".")
    stub = Path(inspect.getfile(importlib.import_module(package))).with_suffix(".pyi")
    home = re.search(rf"from (\S+) import {name} ", stub.read_text(encoding="utf-8"))[1]
    return name in documented_assignments(inspect.getfile(importlib.import_module(home, package)))


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in PUBLIC.items() if not has_docstring(name, thing)] == []


def test_every_method_and_field_is_documented():
    missing = [
        f"{path}.{name}" for path, kind in CLASSES.items() for name in members(kind) if not is_documented(kind, name)
    ]
    assert missing == []


def test_every_parameter_of_a_function_is_named():
    missing = {name: unnamed_parameters(one, inspect.getdoc(one) or "") for name, one in FUNCTIONS.items()}
    assert {name: found for name, found in missing.items() if found} == {}


def test_every_parameter_of_a_class_or_method_is_named():
    """A class's docstring may describe what many of its methods take, as `Task` does for `slots`."""
    missing = {}
    for path, kind in CLASSES.items():
        shared = class_text(kind)
        if inspect.isfunction(kind.__init__) and kind.__init__.__module__ != "typing":
            missing[path] = unnamed_parameters(kind.__init__, shared)
        for name in members(kind):
            method = getattr(kind, name, None)
            if inspect.isfunction(method) or inspect.ismethod(method):
                missing[f"{path}.{name}"] = unnamed_parameters(method, f"{member_text(kind, name)}\n{shared}")
    assert {name: found for name, found in missing.items() if found} == {}


def test_a_word_of_the_prose_names_no_parameter():
    def rate(channels, snr_db, seed):
        """The rate of these channels, at `snr_db`.

        Args:
            seed: of the noise.
        """

    assert unnamed_parameters(rate, inspect.getdoc(rate)) == ["channels"]


@pytest.mark.parametrize(
    "name", [name for name, thing in (CLASSES | FUNCTIONS).items() if ">>>" in (thing.__doc__ or "")]
)
def test_example(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"__name__": __name__}, name, None, 0)
    report = []
    doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not report, "".join(report)
