"""From an array as it is stored to (samples, users, antennas).

`parse_axes` turns the option `axes` into a layout, `resolve` gives its axes their sizes from a variable's shape, and
`arrange` moves the values.
"""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsma_env._checks import MAX_ANTENNAS, InputError, show
from rsma_env._files.presets import PRESETS, Preset
from rsma_env._files.variables import Variable
from rsma_env._types import Array

ALIASES = {
    "u": "user", "ue": "user", "users": "user", "a": "antenna", "ant": "antenna", "antennas": "antenna",
    "tx_antenna": "antenna", "samples": "sample", "complex": "reim", "re_im": "reim", "elements": "element",
}  # fmt: skip
_AXIS = re.compile(r"(?P<name>[a-z][\w-]*)(?::(?P<size>\d{1,12}))?(?:=(?P<index>\d{1,12}))?")
ROLES = ("user", "antenna", "reim")  # axes of any other name fold into samples
_OWN_LAYOUT = ("sample", "user", "antenna")


class Matrix(NamedTuple):
    """The two axes of one sample."""

    rows: str
    columns: str


CHANNELS = Matrix("user", "antenna")
INCIDENT = Matrix("element", "antenna")
REFLECTED = Matrix("user", "element")


class AxesError(InputError):
    """Other axes would do. The reader adds those that fit."""


@dataclass(frozen=True)
class Axis:
    name: str
    size: int | None = None  # None until it is resolved, unless it was written as name:size
    index: int | None = None  # the one entry that is taken, if it was written as name=index
    preset: Preset | None = None  # the one that it came from

    def __str__(self) -> str:
        size = f":{self.size}" if self.size else ""
        index = "" if self.index is None else f"={self.index}"
        return self.name + size + index


Layout = list[list[Axis]]  # for each stored axis, the axes packed into it, the slowest first


def _parse_axis(text: str) -> Axis:
    tight = re.sub(r"\s*([:=])\s*", r"\1", text.strip().lower())
    match = _AXIS.fullmatch(tight.replace(" ", "_"))
    if not match:
        raise InputError(f"Cannot read {text!r} in axes. Write name, name=index or name:size, or a*b for packed axes.")
    name = ALIASES.get(match["name"], match["name"])
    # Any other name folds into samples, so a misspelt one would pass unnoticed.
    close = difflib.get_close_matches(name, ("user", "antenna", *PRESETS), n=1, cutoff=0.84)
    if close and close[0] != name:
        raise InputError(f"Unknown axis {name!r}. Did you mean {close[0]!r}?")
    size = int(match["size"]) if match["size"] else None
    index = int(match["index"]) if match["index"] else None
    return Axis(name, size, index)


def parse_axes(axes: str | Sequence[str]) -> Layout:
    if not isinstance(axes, str | list | tuple) or not axes or not all(isinstance(name, str) for name in axes):
        raise InputError(f"axes must be names such as 'antenna,user,sample', got {show(axes)}.")
    texts = axes.split(",") if isinstance(axes, str) else axes
    layout = [[_parse_axis(part) for part in text.split("*")] for text in texts]
    return _with_preset_written_out(layout)


def _with_preset_written_out(layout: Layout) -> Layout:
    """A preset stands first or after reim. What follows it is reim, or indices such as subcarrier=3."""
    parts = [Axis("reim")]
    before = [parts] if len(layout) > 1 and layout[0] == parts else []
    first, *rest = layout[len(before) :]
    preset = PRESETS.get(first[0].name)
    if preset is None:
        return layout
    own_axes = [[Axis(name, preset=preset)] for name in preset.axes.split(",")]
    picks = _flat([group for group in rest if group != parts])
    after = [parts] if parts in rest else []
    return before + _with_indices(own_axes, picks) + after


def _flat(layout: Layout) -> list[Axis]:
    return [axis for group in layout for axis in group]


def preset_of(axes: Sequence[Axis]) -> Preset | None:
    return next((axis.preset for axis in axes if axis.preset), None)


def shape_of(axes: Sequence[Axis]) -> tuple[int, int, int]:
    """(samples, users, antennas), before any index is taken."""
    sizes = {axis.name: axis.size or 1 for axis in axes}
    samples = math.prod(axis.size or 1 for axis in axes if axis.name not in ROLES)
    return samples, sizes.get("user", 1), sizes["antenna"]


def written(layout: Layout) -> str:
    return ",".join("*".join(map(str, group)) for group in layout)


def _with_indices(layout: Layout, picks: list[Axis]) -> Layout:
    names = [axis.name for axis in _flat(layout)]
    indices = {axis.name: axis.index for axis in picks}
    unknown = indices.keys() - set(names)
    if unknown:
        raise InputError(f"There is no axis {min(unknown)!r}: the axes are {','.join(names)}.")
    return [[replace(axis, index=indices.get(axis.name)) for axis in group] for group in layout]


def _completed(layout: Layout, variable: Variable) -> Layout:
    """A real array with one axis of two to spare holds real and imaginary parts there."""
    has_spare_axis = len(variable.shape) == len(layout) + 1 and not variable.is_stack
    has_parts = variable.dtype.kind == "c" or any(axis.name == "reim" for axis in _flat(layout))
    if has_parts or not has_spare_axis:
        return layout
    names = ",".join(group[0].name for group in layout)
    preset = next((name for name in ("sionna-rt", "sionna-rt-uplink") if PRESETS[name].axes == names), None)
    if preset and variable.shape[0] == 2:  # Sionna RT returns a pair (real, imaginary)
        if variable.shape[-1] == 2:
            raise InputError(
                f"{variable} could have its real and imaginary parts first or last. "
                f"Put reim in its place: reim,{preset} or {preset},reim."
            )
        return [[Axis("reim")], *layout]
    return [*layout, [Axis("reim")]] if variable.shape[-1] == 2 else layout


def _matlab_shape(variable: Variable, rank: int) -> tuple[int, ...]:
    """MATLAB drops trailing axes of length 1, also in each cell of a stack, and gives a vector two axes."""
    shape = variable.shape
    if not variable.is_stack:
        return shape + (1,) * (rank - len(shape))
    cell = shape[:-1]
    holds_vectors = len(cell) == 2 and 1 in cell
    if rank == 2 and holds_vectors:
        cell = (math.prod(cell),)
    return cell + (1,) * (rank - len(cell) - 1) + shape[-1:]


def fits(layout: Layout | None, variable: Variable) -> bool:
    if layout is None:
        return True
    rank = len(_completed(layout, variable))
    if rank == len(variable.shape):
        return True
    return variable.from_matlab and rank == 2 and len(_matlab_shape(variable, rank)) == 2  # a stack of vectors


def own_names(variable: Variable) -> list[str]:
    """A NetCDF file's names for the axes, in our words."""
    names = [re.sub(r"\W", "_", name.lower()) for name in variable.dimensions]
    return [ALIASES.get(name, name) for name in names]


def declared_names(variable: Variable) -> list[str]:
    """`own_names`, if they say where the antennas are."""
    names = own_names(variable)
    return names if "antenna" in names and "user" in names else []


def _has_own_layout(shape: tuple[int, ...]) -> bool:
    """(samples, 2, antennas), where no other axis could be the users or the samples."""
    if len(shape) != 3:
        return False
    samples, users, antennas = shape
    return users == 2 and antennas != 2 and samples > max(antennas, 2)


def _default_layout(variable: Variable) -> Layout:
    declared = declared_names(variable)
    if declared:
        return [[Axis(name)] for name in declared]
    step = -1 if variable.source == "octave" else 1  # the package's own layout is that of the HDF5 dataset
    is_plain_array = variable.source != "matlab" and not variable.axis_names and not variable.is_stack
    if not is_plain_array or not _has_own_layout(variable.shape[::step]):
        raise AxesError(f"{variable} can be read in more than one way.")
    return [[Axis(name)] for name in _OWN_LAYOUT[::step]]


def _layout_of_header(header: Sequence[str | None], asked: Layout, needed: str) -> Layout:
    """Where a table's header names every axis, the option `axes` can only pick indices."""
    names = [str(name) for name in header]
    if needed not in names:
        raise InputError(f"The table has no column {needed!r}, and none numbered by it. It has {', '.join(names)}.")
    return _with_indices([[Axis(name)] for name in names], _flat(asked))


def resolve(layout: Layout | None, variable: Variable, matrix: Matrix = CHANNELS) -> list[Axis]:
    """The variable's axes, unpacked and with their sizes. This needs its shape alone."""
    header = variable.axis_names or ()
    if header and None not in header:
        layout = _layout_of_header(header, layout or [], matrix.columns)
    layout = _completed(layout or _default_layout(variable), variable)

    shape = _matlab_shape(variable, len(layout)) if variable.from_matlab else variable.shape
    if len(layout) != len(shape):
        raise AxesError(f"{variable} has {len(shape)} axes, but axes names {len(layout)}.")
    for known, group in zip(header, layout, strict=False):
        if known in (*ROLES, *matrix) and [axis.name for axis in group] != [known]:
            raise AxesError(f"{variable} has the axis {known!r} in another place than axes gives.")

    axes = _flat([_unpacked(group, size) for group, size in zip(layout, shape, strict=True)])
    if matrix == CHANNELS:
        _check_names(axes)
    else:
        _check_names_of_hop(axes, matrix)
    _check(axes, variable)
    return axes


def _with_usual_size(axis: Axis) -> Axis:
    if axis.size or axis.name not in ("user", "reim"):
        return axis
    return replace(axis, size=2)


def _unpacked(group: list[Axis], size: int) -> list[Axis]:
    """The axes that share one stored axis of this size, each with its own."""
    if len(group) > 1 or group[0].name == "reim":
        group = [_with_usual_size(axis) for axis in group]
    known = math.prod(axis.size or 1 for axis in group)
    open_sizes = sum(not axis.size for axis in group)
    adds_up = size % known == 0 if open_sizes else size == known
    if open_sizes > 1 or not adds_up:
        packed = "*".join(str(replace(axis, index=None)) for axis in group)
        raise InputError(
            f"An axis of length {size} is not {packed}. Give sizes such as user:4, leaving at most one open."
        )
    return [replace(axis, size=axis.size or size // known) for axis in group]


def _check_names(axes: list[Axis]) -> None:
    names = [axis.name for axis in axes]
    if names.count("antenna") != 1 or names.count("user") > 1 or names.count("reim") > 1:
        raise InputError(f"axes needs 'antenna' once, and 'user' and 'reim' at most once, got {','.join(names)}.")


def _check_names_of_hop(axes: list[Axis], matrix: Matrix) -> None:
    """A link to one user needs no axis for it. The other hop's axis would fold into samples, and is refused."""
    names = [axis.name for axis in axes]
    needed = [name for name in matrix if name != "user"]
    foreign = "antenna" if "user" in matrix else "user"
    has_foreign = any(axis.name == foreign and axis.size != 1 and axis.index is None for axis in axes)
    has_repeats = any(names.count(name) > 1 for name in (*matrix, "reim"))
    if has_foreign or has_repeats or not set(needed) <= set(names):
        raise InputError(
            f"This link has the axes {matrix.rows!r} and {matrix.columns!r}, each once, and no {foreign!r}, "
            f"got {','.join(names)}."
        )


def _check(axes: list[Axis], variable: Variable) -> None:
    if any(axis.name == "reim" for axis in axes) and variable.dtype.kind == "c":
        raise InputError(f"{variable} is complex already, so it has no axis 'reim'.")
    for axis in axes:
        if axis.index is not None and (axis.index >= (axis.size or 0) or axis.name == "reim"):
            raise InputError(
                f"Cannot take {axis.name}={axis.index}: its length is {axis.size}, and indices start at 0."
            )
        if axis.name == "antenna" and axis.index is None and (axis.size or 0) > MAX_ANTENNAS:
            raise AxesError(f"{variable} would have {axis.size} antennas, and the limit is {MAX_ANTENNAS}.")


def arrange(stored: Array, axes: list[Axis], dtype: np.dtype, matrix: Matrix = CHANNELS) -> Array:
    """(samples, *matrix), with at most one copy. Sample axes fold in their order, the last fastest."""
    view = stored.reshape([axis.size or 0 for axis in axes])
    taken = [slice(None) if axis.index is None else slice(axis.index, axis.index + 1) for axis in axes]
    view = view[tuple(taken)]
    names = [axis.name for axis in axes]
    if matrix.rows not in names:
        view = view[..., None]
        names.append(matrix.rows)

    parts = [names.index("reim")] if "reim" in names else []
    folded = [place for place, name in enumerate(names) if name not in (*matrix, "reim")]
    view = view.transpose([*parts, *folded, names.index(matrix.rows), names.index(matrix.columns)])
    with np.errstate(over="ignore", invalid="ignore"):  # the check for NaN that follows reports these
        if parts:
            real, imaginary = view
            channels = real.astype(dtype, order="C")
            channels.imag = imaginary
        else:  # a slice is copied, so that the rest can be freed
            channels = view.astype(dtype, order="C", copy=view.size < stored.size)
    return channels.reshape(-1, *channels.shape[-2:])
