"""Cells, struct arrays and lists of variables, read whole: their members stack on a new last axis."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from rsma_env._files.variables import Variable, row_mismatch, unit_mismatch
from rsma_env._types import Array

_INDEX = re.compile(r"(?<=[{(])\d{1,12}(?=[})])")  # the 2 of H{2} or runs(2)
_COLON = re.compile(r"(?<=[{(]):(?=[})])")


def is_cell(name: str) -> bool:
    return bool(_INDEX.search(name))


def whole_name(name: str) -> str:
    """runs(:).H{:} for runs(2).H{1}."""
    return _INDEX.sub(":", name)


def _read(members: Sequence[Variable], shape: tuple[int, ...], dtype: np.dtype) -> Array:
    whole = np.empty(shape, dtype, order="F")
    read_all = members[0].read_all
    if read_all and all(member.read_all for member in members):
        read_all(members, whole)
    else:
        for i, member in enumerate(members):
            whole[..., i] = member.read()
    return whole


def _first_misfit(name: str, labels: Sequence[str], members: Sequence[Variable | None], model: Variable) -> str:
    for label, member in zip(labels, members, strict=True):
        if member is None or member.shape != model.shape:
            found = f"has the shape {member.shape}" if member else "is empty or not numeric"
            return (
                f"Cannot stack {name!r}: {label!r} {found}, where {model.name!r} has {model.shape}. "
                "Name one of them, or those that match as '[a,b]'."
            )
    return ""


def _doubt(members: Sequence[Variable]) -> str:
    """Sheets with other samples may be meant to follow one another, so that is no flaw."""
    mismatch = row_mismatch(members)
    if mismatch:
        return f"{mismatch}. Their rows are matched by their order alone."
    return next((member.doubt for member in members if member.doubt), "")


def stack(name: str, labels: Sequence[str], members: Sequence[Variable | None]) -> Variable:
    """At least one member must be an array. If the others are not like it, the stack's `flaw` says so."""
    arrays = [member for member in members if member]
    usual_shape = statistics.mode(member.shape for member in arrays)
    model = next(member for member in arrays if member.shape == usual_shape)
    inner_flaw = next((member.flaw for member in arrays if member.flaw), "")
    flaw = inner_flaw or _first_misfit(name, labels, members, model) or unit_mismatch(arrays)

    shape = (*usual_shape, len(members))
    dtype = np.result_type(*{member.dtype for member in arrays})
    axis_names = (*model.axis_names, None) if model.axis_names else None
    read = partial(_read, arrays, shape, dtype)
    return Variable(
        name,
        shape,
        dtype,
        read,
        axis_names,
        source=model.source,
        is_stack=True,
        flaw=flaw,
        doubt=_doubt(arrays),
        unit=model.unit,
        row_labels=model.row_labels,
        packed_zero=model.packed_zero,
    )


def _lengths_of_cells(variables: Sequence[Variable]) -> dict[str, int]:
    """By the name up to its opening bracket: {"runs(": 3, "runs(1).H{": 2}."""
    lengths: dict[str, int] = {}
    for variable in variables:
        if not variable.from_matlab:
            continue
        for index in _INDEX.finditer(variable.name):
            owner = variable.name[: index.start()]
            length = min(int(index[0]), len(variables))  # a damaged file's index could be any number
            lengths[owner] = max(lengths.get(owner, 0), length)
    return lengths


class Catalogue:
    """A file's arrays by name, where a colon stands for every index, as in MATLAB."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.arrays = {variable.name: variable for variable in variables if variable.is_numeric}
        self._lengths = _lengths_of_cells(variables)

    def find(self, name: str) -> Variable | None:
        found = self.arrays.get(name) or self.arrays.get(name.lstrip("/"))
        if found:
            return found
        colon = _COLON.search(name)
        if not colon:
            return self.arrays.get(self._without_lone_structs(name))

        owner = name[: colon.start()]
        rest = name[colon.end() :]
        length = self._lengths.get(self._without_lone_structs(owner), 1)
        labels = [f"{owner}{i}{rest}" for i in range(1, length + 1)]
        members = [self.find(label) for label in labels]
        return stack(name, labels, members) if any(members) else None

    def _without_lone_structs(self, name: str) -> str:
        """A struct array of one is listed as a plain struct."""
        plain, *pieces = name.split("(1).")
        for piece in pieces:
            is_struct_array = f"{plain}(" in self._lengths
            plain += ("(1)." if is_struct_array else ".") + piece
        return plain

    def _name_of_stack(self, name: str) -> str | None:
        """`name` with a colon for its innermost index that has several values, if it has one."""
        for index in reversed(list(_INDEX.finditer(name))):
            owner = name[: index.start()]
            if self._lengths.get(owner, 0) > 1:
                return f"{owner}:{name[index.end() :]}"
        return None

    def stacks(self) -> list[Variable]:
        """Those in which two or more members have one shape, and the stacks of several such stacks."""
        alike = Counter((self._name_of_stack(name), variable.shape) for name, variable in self.arrays.items())
        inner = dict.fromkeys(name for (name, _), count in alike.items() if name and count > 1)
        outer = [name for name, count in Counter(map(whole_name, inner)).items() if count > 1]
        found = [self.find(name) for name in [*inner, *outer]]
        return [variable for variable in found if variable]
