"""The ways to read an array, the most plausible first."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from rsma_env._checks import InputError
from rsma_env._files.axes import Axis, declared_names, parse_axes, preset_of, resolve
from rsma_env._files.presets import PRESETS
from rsma_env._files.variables import UndecidedError, Variable

_MOST_READINGS, _MOST_AXES = 8, 9
_PACKED = (
    "sample,user*antenna", "sample,antenna*user", "sample*user,antenna",
    "sample,user*antenna*reim", "sample,reim*user*antenna", "sample*user,antenna*reim",
)  # fmt: skip


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def summary(samples: int, users: int, antennas: int) -> str:
    return f"{counted(samples, 'sample')}, {counted(users, 'user')}, {counted(antennas, 'antenna')}"


class Reading(NamedTuple):
    axes: str
    shape: tuple[int, int, int]  # samples, users, antennas

    @property
    def flags(self) -> str:
        return " --pair-positions" if self.shape[1] == 1 else ""


def shape_of(axes: Sequence[Axis]) -> tuple[int, int, int]:
    """(samples, users, antennas), before any index is taken."""
    sizes = {axis.name: axis.size or 1 for axis in axes}
    samples = math.prod(axis.size or 1 for axis in axes if axis.name not in ("user", "antenna", "reim"))
    return samples, sizes.get("user", 1), sizes["antenna"]


def oddness(axes: Sequence[Axis]) -> float:
    """Low for what is common: few users, a power of two of antennas, and more samples than either."""
    samples, users, antennas = shape_of(axes)
    cost = 20.0 if antennas == 1 else 0.15 * math.log2(antennas) + 0.7 * (antennas.bit_count() > 1)
    cost += 1.0 * (antennas > 16 and antennas % 8 > 0)
    if preset := preset_of(axes):  # ray tracers have many users, and few other arrays have Sionna's rank
        return cost + (1.2 + 2.0 * (users == 1) if preset.tool == "deepmimo" else -2.0)
    if users == 1:
        cost += 1.5 if any(axis.name == "user" for axis in axes) else 2.5
    else:
        cost += 0.6 * math.log2(users / 2) + 0.5 * (users > antennas)
    return cost + 1.0 * (1 < samples < antennas)


def _orders(variable: Variable) -> Iterator[str]:
    shape, known = variable.shape, variable.axis_names or ()
    places = range(len(shape) if len(shape) <= _MOST_AXES else 0)
    twos = [i for i in places if shape[i] == 2 and variable.dtype.kind != "c"]
    for antenna, user, parts in product(places, [*places, None], [None, *twos[::-1]]):
        roles = [place for place in (antenna, user, parts) if place is not None]
        if len(set(roles)) < len(roles):
            continue
        names = {antenna: "antenna", user: "user", parts: "reim"}
        small, large = ["rx", "tx", "time"], ["subcarrier", "time"]
        for rank, i in enumerate(sorted(set(places) - set(roles), key=lambda i: (-shape[i], i))):
            pool = ["sample"] if rank == 0 and shape[i] > 1 else small if shape[i] <= 4 else large
            names[i] = pool.pop(0) if pool else f"axis{i}"
        if all(name in (None, names[i]) or names[i] not in ("user", "antenna") for i, name in enumerate(known)):
            yield ",".join(names[i] for i in places)
    yield from (
        name for name, preset in PRESETS.items() if not preset.direction and preset.axes.count(",") + 1 == len(shape)
    )
    if len(shape) == 7 and 0 in twos:
        yield "reim,sionna-rt"


def _resolved(variable: Variable, orders: Iterator[str] | Sequence[str]) -> Iterator[tuple[str, list[Axis]]]:
    for order in orders:
        with suppress(InputError):
            yield order, resolve(parse_axes(order), variable)


def readings(variable: Variable) -> list[Reading]:
    if variable.flaw or min(variable.shape, default=0) < 1:
        return []
    is_real, named = variable.dtype.kind != "c", variable.axis_names or declared_names(variable)
    costs: dict[str, float] = {}
    if named and None not in named:
        orders = [",".join(map(str, named))]
    elif variable.axis_names in (("sample", None), ("sample", None, "reim")):  # columns with no structure
        orders = list(_PACKED[3:] + _PACKED[:3] if is_real and len(variable.shape) == 2 else _PACKED[:3])
    else:
        orders = []
        packed = _PACKED if len(variable.shape) == 2 and not variable.is_stack else ()
        for order, axes in _resolved(variable, [*_orders(variable), *packed]):
            lacks_parts = is_real and all(axis.name != "reim" for axis in axes)
            costs[order] = oddness(axes) + 1.0 * lacks_parts + 2.0 * ("*" in order)
    found: dict[object, Reading] = {}
    for order, axes in _resolved(variable, orders or sorted(costs, key=costs.__getitem__)):
        shape = shape_of(axes)
        roles = tuple(axis.name if axis.name in ("user", "antenna", "reim") else "" for axis in axes if axis.size != 1)
        if shape[0] * shape[1] > 1:  # readings that differ only in axes of length 1 are the same
            found.setdefault((roles, shape, preset_of(axes)), Reading(order, shape))
    return list(found.values())[:_MOST_READINGS]


def ask_for_axes(variable: Variable, problem: str) -> InputError:
    listed = "; ".join(f"{one.axes}{one.flags} ({summary(*one.shape)})" for one in readings(variable))
    return UndecidedError(
        f"{problem} Name its axes in order with axes= (--axes): 'antenna', 'user', 'reim' for real and imaginary "
        f"parts, and any name for the others, which count as samples.{listed and f' These fit: {listed}.'}"
    )
