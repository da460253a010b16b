"""Reading one of a surface's two hops, which has an axis of elements."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rsma_env._checks import InputError
from rsma_env._files.axes import Axis, Layout, Matrix, arrange, fits, own_names, parse_axes, resolve
from rsma_env._files.blocked import restore_blocked
from rsma_env._files.choice import choose
from rsma_env._files.load import Loaded, describe_reading, opened
from rsma_env._files.variables import UndecidedError, Variable, check_size

_NUMBERED_ELEMENT = re.compile(r"el(em(ent)?s?)?#")  # in the pattern of a table's column names


def _with_elements_named(variable: Variable, matrix: Matrix) -> Variable:
    """In columns such as h_user1_element2 a table knows no elements, and may have taken them for antennas."""
    header = list(variable.axis_names or ())
    if "element" in header or not _NUMBERED_ELEMENT.search(variable.name):
        return variable
    guesses = (None,) if "antenna" in matrix else (None, "antenna")
    unknown = [place for place, name in enumerate(header) if name in guesses]
    if len(unknown) != 1:
        return variable
    header[unknown[0]] = "element"
    return replace(variable, axis_names=tuple(header))


def _stated_layout(variable: Variable, matrix: Matrix) -> Layout:
    """No shape tells elements from samples, so only names do."""
    names = variable.axis_names or own_names(variable)
    if None in names or not set(matrix) <= set(names):
        raise UndecidedError(
            f"{variable} can be read in more than one way. Name its axes in order, as in "
            f"axes={matrix.rows},{matrix.columns},sample. If all three links are in this file, `rsma inspect` offers "
            "a reading."
        )
    return [[Axis(str(name))] for name in names]


def _about_declared_names(variable: Variable, axes: list[Axis], matrix: Matrix) -> list[str]:
    declared = own_names(variable)
    names = [axis.name for axis in axes]
    if any(own in matrix and own != given for own, given in zip(declared, names, strict=False)):
        return [f"{variable} names its axes {','.join(declared)}, but is read as {','.join(names)}."]
    return []


def load_hop(
    path: str | os.PathLike[str],
    matrix: Matrix,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    max_gib: float = 4.0,
) -> Loaded:
    """(samples, *matrix), with the values as stored. The arguments are those of `load_channels`."""
    layout = None if axes is None else parse_axes(axes)
    with opened(path, variable, max_gib) as (_, _, variables, max_bytes):
        plain = [one for one in variables if one.is_fallback and layout and variable is None]
        headed = choose([one for one in variables if not one.is_fallback], variable, partial(fits, layout))
        chosen = _with_elements_named(headed, matrix)
        try:
            resolved = resolve(layout or _stated_layout(chosen, matrix), chosen, matrix)
        except InputError:
            if not plain:  # else the comment above the table was no header
                raise
            chosen = plain[0]
            resolved = resolve(layout, chosen, matrix)
        check_size(chosen, math.prod(chosen.shape) * chosen.complex_dtype.itemsize, max_bytes)
        values = arrange(chosen.read(), resolved, chosen.complex_dtype, matrix)

    if chosen.packed_zero:
        restore_blocked(values, chosen.packed_zero)
    cautions = _about_declared_names(chosen, resolved, matrix)
    if chosen.doubt:
        cautions.append(chosen.doubt)
    return Loaded(values, resolved, describe_reading(chosen, resolved), cautions)
