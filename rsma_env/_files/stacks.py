"""Cells, struct arrays and lists of variables, read whole: their members stack on a new last axis."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from rsma_env._files.variables import Variable
from rsma_env._types import Array

_INDEX = re.compile(r"(?<=[{(])\d{1,12}(?=[})])")
_COLON = re.compile(r"(?<=[{(]):(?=[})])")


def is_cell(name: str) -> bool:
    return bool(_INDEX.search(name))


def whole_name(name: str) -> str:
    """runs(:).H{:} for runs(2).H{1}."""
    return _INDEX.sub(":", name)


def _read(members: Sequence[Variable], shape: tuple[int, ...], dtype: np.dtype) -> Array:
    whole = np.empty(shape, dtype, order="F")
    if read_all := all(member.read_all for member in members) and members[0].read_all:
        read_all(members, whole)
    else:
        for i, member in enumerate(members):
            whole[..., i] = member.read()
    return whole


def stack(name: str, labels: Sequence[str], members: Sequence[Variable | None]) -> Variable:
    """At least one member must be an array. If the others are not like it, the stack's `flaw` says so."""
    arrays = [member for member in members if member]
    usual = Counter(member.shape for member in arrays).most_common(1)[0][0]
    model = next(member for member in arrays if member.shape == usual)
    flaw = next((member.flaw for member in arrays if member.flaw), "")
    for label, member in zip(labels, members, strict=True):
        if not flaw and (member is None or member.shape != usual):
            found = f"has the shape {member.shape}" if member else "is empty or not numeric"
            flaw = (
                f"Cannot stack {name!r}: {label!r} {found}, where {model.name!r} has {usual}. "
                "Name one of them, or those that match as '[a,b]'."
            )
    shape, dtype = (*usual, len(members)), np.result_type(*{member.dtype for member in arrays})
    names = model.axis_names and (*model.axis_names, None)
    read = partial(_read, arrays, shape, dtype)
    return Variable(name, shape, dtype, read, names, source=model.source, is_stack=True, flaw=flaw)


class Catalogue:
    """A file's arrays by name, where a colon stands for every index, as in MATLAB."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.arrays = {variable.name: variable for variable in variables if variable.is_numeric}
        self._lengths: dict[str, int] = {}  # by the name up to its opening bracket
        for variable in variables:
            for index in _INDEX.finditer(variable.name) if variable.from_matlab else ():
                owner = variable.name[: index.start()]
                self._lengths[owner] = min(max(self._lengths.get(owner, 0), int(index[0])), len(variables))

    def find(self, name: str) -> Variable | None:
        if found := self.arrays.get(name) or self.arrays.get(name.lstrip("/")):
            return found
        if not (colon := _COLON.search(name)):
            return self.arrays.get(self._without_lone_structs(name))
        owner, rest = name[: colon.start()], name[colon.end() :]
        length = self._lengths.get(self._without_lone_structs(owner), 1)
        labels = [f"{owner}{i}{rest}" for i in range(1, length + 1)]
        members = [self.find(label) for label in labels]
        return stack(name, labels, members) if any(members) else None

    def _without_lone_structs(self, name: str) -> str:
        """A struct array of one is listed as a plain struct."""
        plain, *pieces = name.split("(1).")
        for piece in pieces:
            plain += ("(1)." if f"{plain}(" in self._lengths else ".") + piece
        return plain

    def stacks(self) -> list[Variable]:
        """Those in which two or more members are alike, over the innermost index that has several values."""
        alike = Counter[tuple[str, tuple[int, ...]]]()
        for name, variable in self.arrays.items():
            several = [at for at in _INDEX.finditer(name) if self._lengths.get(name[: at.start()], 0) > 1]
            if several:
                alike[f"{name[: several[-1].start()]}:{name[several[-1].end() :]}", variable.shape] += 1
        names = dict.fromkeys(name for (name, _), count in alike.items() if count > 1)
        nested = Counter(whole_name(name) for name in names)
        return [
            found for name in [*names, *(name for name, n in nested.items() if n > 1)] if (found := self.find(name))
        ]
