"""From an array as it is stored to (samples, users, antennas)."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rsma_env._checks import MAX_ANTENNAS, InputError, show
from rsma_env._files.presets import PRESETS, Preset
from rsma_env._files.variables import Variable
from rsma_env._types import Array

ALIASES = {
    "u": "user", "ue": "user", "users": "user", "a": "antenna", "ant": "antenna", "antennas": "antenna",
    "tx_antenna": "antenna", "samples": "sample", "complex": "reim", "re_im": "reim",
}  # fmt: skip
_AXIS = re.compile(r"([a-z][\w-]*)(?::(\d{1,12}))?(?:=(\d{1,12}))?")
_OWN_LAYOUT = ("sample", "user", "antenna")


class AxesError(InputError):
    """Other axes would do. The reader adds those that fit."""


@dataclass(frozen=True)
class Axis:
    name: str
    size: int | None = None
    index: int | None = None
    preset: Preset | None = None  # the one that it came from

    def __str__(self) -> str:
        return self.name + (f":{self.size}" if self.size else "") + ("" if self.index is None else f"={self.index}")


Layout = list[list[Axis]]  # for each stored axis, the axes packed into it, the slowest first


def _parse_axis(text: str) -> Axis:
    match = _AXIS.fullmatch(re.sub(r"\s*([:=])\s*", r"\1", text.strip().lower()).replace(" ", "_"))
    if not match:
        raise InputError(f"Cannot read {text!r} in axes. Write name, name=index or name:size, or a*b for packed axes.")
    name = ALIASES.get(match[1], match[1])
    close = difflib.get_close_matches(name, ("user", "antenna", *PRESETS), n=1, cutoff=0.84)
    if close and close[0] != name:
        raise InputError(f"Unknown axis {name!r}. Did you mean {close[0]!r}?")
    size, index = (None if number is None else int(number) for number in match.groups()[1:])
    return Axis(name, size, index)


def parse_axes(axes: str | Sequence[str]) -> Layout:
    if not isinstance(axes, str | list | tuple) or not axes or not all(isinstance(name, str) for name in axes):
        raise InputError(f"axes must be names such as 'antenna,user,sample', got {show(axes)}.")
    texts = axes.split(",") if isinstance(axes, str) else axes
    layout = [[_parse_axis(part) for part in text.split("*")] for text in texts]
    parts = [[Axis("reim")]]
    before = parts if layout[:1] == parts and len(layout) > 1 else []
    (first, *_), *rest = layout[len(before) :]
    if preset := PRESETS.get(first.name):
        picks = [axis for group in rest if group != parts[0] for axis in group]
        named = _with_indices([[Axis(name, preset=preset)] for name in preset.axes.split(",")], picks)
        return before + named + (parts if parts[0] in rest else [])
    return layout


def preset_of(axes: Sequence[Axis]) -> Preset | None:
    return next((axis.preset for axis in axes if axis.preset), None)


def shape_of(axes: Sequence[Axis]) -> tuple[int, int, int]:
    """(samples, users, antennas), before any index is taken."""
    sizes = {axis.name: axis.size or 1 for axis in axes}
    samples = math.prod(axis.size or 1 for axis in axes if axis.name not in ("user", "antenna", "reim"))
    return samples, sizes.get("user", 1), sizes["antenna"]


def written(layout: Layout) -> str:
    return ",".join("*".join(map(str, group)) for group in layout)


def _with_indices(layout: Layout, picks: list[Axis]) -> Layout:
    names = [axis.name for group in layout for axis in group]
    indices = {axis.name: axis.index for axis in picks}
    if unknown := indices.keys() - set(names):
        raise InputError(f"There is no axis {min(unknown)!r}: the axes are {','.join(names)}.")
    return [[replace(axis, index=indices.get(axis.name)) for axis in group] for group in layout]


def _completed(layout: Layout, variable: Variable) -> Layout:
    """A real array with one axis of two to spare holds real and imaginary parts there."""
    spare = len(variable.shape) == len(layout) + 1 and variable.dtype.kind != "c" and not variable.is_stack
    if not spare or any(axis.name == "reim" for group in layout for axis in group):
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
    if rank == 2 and len(cell) == 2 and 1 in cell:
        cell = (math.prod(cell),)
    return cell + (1,) * (rank - len(cell) - 1) + shape[-1:]


def fits(layout: Layout | None, variable: Variable) -> bool:
    if layout is None:
        return True
    rank = len(_completed(layout, variable))
    return rank == len(variable.shape) or (variable.from_matlab and len(_matlab_shape(variable, rank)) == rank == 2)


def declared_names(variable: Variable) -> list[str]:
    """A NetCDF file's names for the axes, in our words, if they say where the antennas are."""
    names = [re.sub(r"\W", "_", name.lower()) for name in variable.dimensions]
    names = [ALIASES.get(name, name) for name in names]
    return names if "antenna" in names and "user" in names else []


def _default_layout(variable: Variable) -> Layout:
    if names := declared_names(variable):
        return [[Axis(name)] for name in names]
    step = -1 if variable.source == "octave" else 1  # the package's own layout is that of the HDF5 dataset
    shape = variable.shape[::step]
    is_own_layout = len(shape) == 3 and shape[1] == 2 != shape[2] and shape[0] > max(shape[2], 2)
    if variable.source == "matlab" or variable.axis_names or variable.is_stack or not is_own_layout:
        raise AxesError(f"{variable} can be read in more than one way.")
    return [[Axis(name)] for name in _OWN_LAYOUT[::step]]


def resolve(layout: Layout | None, variable: Variable) -> list[Axis]:
    """The variable's axes, unpacked and with their sizes. This needs its shape alone."""
    named = variable.axis_names
    if named and None not in named:
        if "antenna" not in named:
            raise InputError(
                f"The table has no column 'antenna', and none numbered by it. It has {', '.join(map(str, named))}."
            )
        picks = [axis for group in layout or [] for axis in group]
        layout = _with_indices([[Axis(str(name))] for name in named], picks)
    layout = _completed(layout or _default_layout(variable), variable)
    shape = _matlab_shape(variable, len(layout)) if variable.from_matlab else variable.shape
    if len(layout) != len(shape):
        raise AxesError(f"{variable} has {len(shape)} axes, but axes names {len(layout)}.")
    for known, group in zip(named or (), layout, strict=False):
        if known in ("user", "antenna", "reim") and [axis.name for axis in group] != [known]:
            raise AxesError(f"{variable} has the axis {known!r} in another place than axes gives.")
    axes = [axis for group, size in zip(layout, shape, strict=True) for axis in _unpacked(group, size)]
    _check(axes, variable)
    return axes


def _unpacked(group: list[Axis], size: int) -> list[Axis]:
    if len(group) > 1 or group[0].name == "reim":
        group = [replace(axis, size=axis.size or (2 if axis.name in ("user", "reim") else None)) for axis in group]
    known = math.prod(axis.size or 1 for axis in group)
    unknown = [axis for axis in group if not axis.size]
    if len(unknown) > 1 or size % known or (not unknown and known != size):
        packed = "*".join(axis.name + (f":{axis.size}" if axis.size else "") for axis in group)
        raise InputError(
            f"An axis of length {size} is not {packed}. Give sizes such as user:4, leaving at most one open."
        )
    return [replace(axis, size=axis.size or size // known) for axis in group]


def _check(axes: list[Axis], variable: Variable) -> None:
    names = [axis.name for axis in axes]
    if names.count("antenna") != 1 or names.count("user") > 1 or names.count("reim") > 1:
        raise InputError(f"axes needs 'antenna' once, and 'user' and 'reim' at most once, got {','.join(names)}.")
    if "reim" in names and variable.dtype.kind == "c":
        raise InputError(f"{variable} is complex already, so it has no axis 'reim'.")
    for axis in axes:
        if axis.index is not None and (axis.index >= (axis.size or 0) or axis.name == "reim"):
            raise InputError(
                f"Cannot take {axis.name}={axis.index}: its length is {axis.size}, and indices start at 0."
            )
        if axis.name == "antenna" and axis.index is None and (axis.size or 0) > MAX_ANTENNAS:
            raise AxesError(f"{variable} would have {axis.size} antennas, and the limit is {MAX_ANTENNAS}.")


def arrange(stored: Array, axes: list[Axis], dtype: np.dtype) -> Array:
    """(samples, users, antennas), with at most one copy. Sample axes fold in their order, the last fastest."""
    view = stored.reshape([axis.size or 0 for axis in axes])
    view = view[tuple(slice(None) if axis.index is None else slice(axis.index, axis.index + 1) for axis in axes)]
    names = [axis.name for axis in axes]
    if "user" not in names:
        view, names = view[..., None], [*names, "user"]
    rank = {"reim": -1, "user": 1, "antenna": 2}
    view = view.transpose(sorted(range(len(names)), key=lambda i: rank.get(names[i], 0)))
    with np.errstate(over="ignore", invalid="ignore"):  # the check for NaN that follows reports these
        if "reim" in names:
            channels = view[0].astype(dtype, order="C")
            channels.imag = view[1]
        else:
            channels = view.astype(dtype, order="C", copy=view.size < stored.size)
    return channels.reshape(-1, *channels.shape[-2:])
