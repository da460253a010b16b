"""From an array as it is stored to (samples, users, antennas)."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from rsma_env._checks import MAX_ANTENNAS, InputError, show
from rsma_env._files.variables import Variable
from rsma_env._types import Array

PRESETS = {
    "deepmimo": "user,rx_antenna,antenna,subcarrier",
    "sionna": "batch,user,rx_antenna,transmitter,antenna,symbol,subcarrier",
    "sionna-rt": "user,rx_antenna,transmitter,antenna,time,frequency",
}
ALIASES = {
    "u": "user", "ue": "user", "users": "user", "a": "antenna", "ant": "antenna", "antennas": "antenna",
    "tx_antenna": "antenna", "samples": "sample", "complex": "reim", "re_im": "reim",
}  # fmt: skip
_AXIS = re.compile(r"([a-z][\w-]*)(?::(\d{1,12}))?(?:=(\d{1,12}))?")
_OWN_LAYOUT = ("sample", "user", "antenna")


@dataclass(frozen=True)
class Axis:
    name: str
    size: int | None = None
    index: int | None = None


Layout = list[list[Axis]]  # for each stored axis, the axes packed into it, the slowest first


def _parse_axis(text: str) -> Axis:
    match = _AXIS.fullmatch(re.sub(r"\s*([:=])\s*", r"\1", text.strip().lower()).replace(" ", "_"))
    if not match:
        raise InputError(f"Cannot read {text!r} in axes. Write name, name=index or name:size, or a*b for packed axes.")
    name = ALIASES.get(match[1], match[1])
    close = difflib.get_close_matches(name, ("user", "antenna", *PRESETS), n=1, cutoff=0.84)
    if close and close[0] != name:
        raise InputError(f"Unknown axis {name!r}. Did you mean {close[0]!r}?")
    return Axis(name, *(None if number is None else int(number) for number in match.groups()[1:]))


def parse_axes(axes: str | Sequence[str]) -> Layout:
    if not isinstance(axes, str | list | tuple) or not axes or not all(isinstance(name, str) for name in axes):
        raise InputError(f"axes must be names such as 'antenna,user,sample', got {show(axes)}.")
    texts = axes.split(",") if isinstance(axes, str) else axes
    layout = [[_parse_axis(part) for part in text.split("*")] for text in texts]
    if preset := PRESETS.get(layout[0][0].name):
        picks = [axis for group in layout[1:] for axis in group]
        return _with_indices([[Axis(name)] for name in preset.split(",")], picks)
    return layout


def _with_indices(layout: Layout, picks: list[Axis]) -> Layout:
    names = [axis.name for group in layout for axis in group]
    indices = {axis.name: axis.index for axis in picks}
    if unknown := indices.keys() - set(names):
        raise InputError(f"There is no axis {min(unknown)!r}: the axes are {','.join(names)}.")
    return [[replace(axis, index=indices.get(axis.name)) for axis in group] for group in layout]


def _completed(layout: Layout, variable: Variable) -> Layout:
    """A real array with one axis of two to spare holds real and imaginary parts there."""
    spare = len(variable.shape) == len(layout) + 1 and variable.dtype.kind != "c"
    if not spare or any(axis.name == "reim" for group in layout for axis in group):
        return layout
    if ",".join(group[0].name for group in layout) == PRESETS["sionna-rt"] and variable.shape[0] == 2:
        if variable.shape[-1] == 2:
            raise InputError(
                f"{variable} could have its real and imaginary parts first or last. "
                f"Write the axes out, with reim in its place: reim,{PRESETS['sionna-rt']}."
            )
        return [[Axis("reim")], *layout]
    return [*layout, [Axis("reim")]] if variable.shape[-1] == 2 else layout


def fits(layout: Layout | None, variable: Variable) -> bool:
    return layout is None or len(_completed(layout, variable)) == len(variable.shape)


def _possible_orders(variable: Variable) -> list[str]:
    shape = variable.shape
    if variable.axis_names in (("sample", None), ("sample", None, "reim")):  # columns with no structure
        if variable.dtype.kind == "c" or len(shape) == 3:
            return ["sample,user*antenna", "sample,antenna*user", "sample*user,antenna"]
        return ["sample,user*antenna*reim", "sample,reim*user*antenna", "sample*user,antenna*reim"]
    parts = ["reim"] if len(shape) == 4 and shape[-1] == 2 and variable.dtype.kind != "c" else []
    named = variable.axis_names or (None,) * len(shape)
    orders = [
        (*order, *parts)
        for order in permutations(_OWN_LAYOUT, len(shape) - len(parts))
        if {"user", "antenna"} <= set(order)
        and shape[order.index("user")] >= 2
        and shape[order.index("antenna")] <= MAX_ANTENNAS
        and all(known in (None, name) for known, name in zip(named, order, strict=False))
    ]
    orders.sort(key=lambda order: (shape[order.index("user")], shape[order.index("antenna")]))
    return [",".join(order) for order in orders] + [
        name for name, preset in PRESETS.items() if preset.count(",") + 1 == len(shape)
    ]


def _ask_for_axes(variable: Variable, problem: str) -> InputError:
    orders = _possible_orders(variable)
    options = f" These fit: {'; '.join(orders)}." if orders else ""
    return InputError(
        f"{variable} {problem}. Name its axes in order with axes= (--axes): 'antenna', 'user', 'reim' for real "
        f"and imaginary parts, and any name for the others, which count as samples.{options}"
    )


def resolve(layout: Layout | None, variable: Variable, from_matlab: bool) -> list[Axis]:
    """The variable's axes, unpacked and with their sizes. This needs its shape alone."""
    shape, named = variable.shape, variable.axis_names
    if named and None not in named:
        picks = [axis for group in layout or [] for axis in group]
        layout = _with_indices([[Axis(str(name))] for name in named], picks)
    elif layout is None:
        is_own_layout = len(shape) == 3 and shape[1] == 2 != shape[2] and shape[0] > max(shape[2], 2)
        if from_matlab or named or not is_own_layout:
            raise _ask_for_axes(variable, "can be read in more than one way")
        layout = [[Axis(name)] for name in _OWN_LAYOUT]
    layout = _completed(layout, variable)
    if from_matlab:  # it drops trailing axes of length 1
        shape += (1,) * (len(layout) - len(shape))
    if len(layout) != len(shape):
        raise _ask_for_axes(variable, f"has {len(shape)} axes, but axes names {len(layout)}")
    for known, group in zip(named or (), layout, strict=False):
        if known in ("user", "antenna", "reim") and [axis.name for axis in group] != [known]:
            raise _ask_for_axes(variable, f"has the axis {known!r} in another place than axes gives")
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
            raise _ask_for_axes(variable, f"would have {axis.size} antennas, and the limit is {MAX_ANTENNAS}")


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
