"""The ways to read an array, the most plausible first."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from rsma_env._checks import InputError
from rsma_env._files.axes import ROLES, Axis, declared_names, parse_axes, preset_of, resolve, shape_of
from rsma_env._files.hints import SavedSize, roles_of_axes, sizes_for
from rsma_env._files.plausibility import is_common_layout, matching_sizes, oddness, support
from rsma_env._files.presets import PRESETS
from rsma_env._files.uplink import sign_of_uplink, turned_round
from rsma_env._files.variables import UndecidedError, Variable
from rsma_env._files.wording import summary

_MOST_READINGS = 8
_MOST_AXES = 9
_CLOSE = 1.5  # a reading whose cost is within this of the first one's could as well be the true one
_HOPELESS = 3.0  # a rare layout that costs this much more than the first is not offered

# Two axes in a row or a column of a matrix. The users are two, unless a saved size says otherwise.
_PACKED = (
    "sample,{user}*antenna", "sample,antenna*{user}", "sample*{user},antenna",
    "sample,{user}*antenna*reim", "sample,reim*{user}*antenna", "sample*{user},antenna*reim",
)  # fmt: skip
_PACKING_COST = 1.5  # in an array, which could have had another axis; a table could not


@dataclass(frozen=True)
class Reading:
    option: str  # the value of `axes`
    axes: list[Axis]
    cost: float
    matches: list[SavedSize]  # the saved sizes that it agrees with
    same_as_preset: str = ""  # a preset that differs only in its names for the folded axes

    @property
    def shape(self) -> tuple[int, int, int]:
        return shape_of(self.axes)

    @property
    def flags(self) -> str:
        _, users, _ = self.shape
        return " --pair-positions" if users == 1 else ""

    @property
    def is_common(self) -> bool:
        return "*" not in self.option and is_common_layout(self.axes)

    @property
    def is_usable(self) -> bool:
        """It gives at least one pair."""
        samples, users, _ = self.shape
        return samples * users > 1


def _with_folded_names(shape: tuple[int, ...], roles: dict[int, str]) -> list[str]:
    """A name for every axis. Those of the folded ones are guesses, and change nothing."""
    antennas = next(shape[place] for place, role in roles.items() if role == "antenna")
    short_names = ["rx", "tx"]
    long_names = ["sample", "subcarrier", "time"]
    names = dict(roles)
    folded = [place for place in range(len(shape)) if place not in roles]
    longest_first = sorted(folded, key=lambda place: -shape[place])
    for place in longest_first:
        is_short = shape[place] == 1 or (place != longest_first[0] and shape[place] <= min(antennas, 4))
        unused = short_names if is_short else long_names
        names[place] = unused.pop(0) if unused else f"axis{place}"
    return [names[place] for place in range(len(shape))]


def _unpacked_options(variable: Variable) -> Iterator[str]:
    """Every place for the antennas, the users and the two parts."""
    shape = variable.shape
    if len(shape) > _MOST_AXES:
        return
    places = range(len(shape))
    places_of_parts = [place for place in places if shape[place] == 2 and variable.dtype.kind != "c"]
    for antenna, user, parts in product(places, [*places, None], [None, *places_of_parts]):
        chosen = [(antenna, "antenna"), (user, "user"), (parts, "reim")]
        taken = [(place, role) for place, role in chosen if place is not None]
        roles = dict(taken)
        if len(roles) == len(taken):
            yield ",".join(_with_folded_names(shape, roles))


def _has_plain_columns(variable: Variable) -> bool:
    """A table whose header, if any, does not say what its columns count."""
    return variable.axis_names in (("sample", None), ("sample", None, "reim"))


def _packed_options(variable: Variable, sizes: Sequence[SavedSize]) -> Iterator[str]:
    is_matrix = len(variable.shape) == 2 and not variable.is_stack
    if is_matrix or _has_plain_columns(variable):
        saved_users = [f"user:{saved.size}" for saved in sizes if saved.role == "user" and saved.size > 2]
        for user, pattern in product(["user", *saved_users], _PACKED):
            yield pattern.format(user=user)


def _preset_options(variable: Variable) -> Iterator[str]:
    for name, preset in PRESETS.items():
        if preset.direction == "downlink":
            continue
        spare_axes = len(variable.shape) - len(preset.axes.split(","))
        if spare_axes == 0:
            yield name
        elif spare_axes == 1:
            yield from (f"reim,{name}", f"{name},reim")


def _declared_options(variable: Variable, names: Sequence[str]) -> Iterator[str]:
    """A file that names its axes leaves only the link's direction open."""
    option = ",".join(names)
    with suppress(InputError):
        layout = parse_axes(option)
        axes = resolve(layout, variable)
        if not variable.axis_names and sign_of_uplink(axes):
            yield turned_round(layout, axes)
    yield option


def _options(variable: Variable, sizes: Sequence[SavedSize]) -> list[str]:
    names = variable.axis_names or declared_names(variable)
    if names and None not in names:
        return list(_declared_options(variable, [str(name) for name in names]))
    return [*_unpacked_options(variable), *_packed_options(variable, sizes), *_preset_options(variable)]


def _moves_a_tables_rows(variable: Variable, axes: list[Axis]) -> bool:
    """Rows are what a table's index columns say, or else samples. Those of a plain matrix can be anything."""
    if not variable.axis_names or _has_plain_columns(variable):
        return False
    return any(
        known not in (None, axis.name) and axis.name in ("user", "antenna")
        for known, axis in zip(variable.axis_names, axes, strict=False)
    )


def _costed(variable: Variable, sizes: Sequence[SavedSize]) -> Iterator[Reading]:
    roles = roles_of_axes(variable)
    for option in _options(variable, sizes):
        try:
            axes = resolve(parse_axes(option), variable)
        except InputError:
            continue
        is_packed = "*" in option
        if not is_packed and _moves_a_tables_rows(variable, axes):
            continue
        cost = oddness(axes, variable) - support(axes, sizes, {} if is_packed else roles)
        if is_packed and not variable.axis_names:
            cost += _PACKING_COST
        yield Reading(option, axes, cost, matching_sizes(axes, sizes))


def _grouped(found: Sequence[Reading]) -> list[Reading]:
    """The first of each set of readings that differ only in the names of folded axes, or in axes of length 1."""
    groups: dict[object, Reading] = {}
    for reading in found:
        long_axes = [axis for axis in reading.axes if axis.size != 1]
        key = tuple((axis.size, axis.name if axis.name in ROLES else "") for axis in long_axes)
        first = groups.setdefault(key, reading)
        if preset_of(reading.axes) and not preset_of(first.axes) and not first.same_as_preset:
            is_near = reading.cost < first.cost + _CLOSE
            groups[key] = replace(first, same_as_preset=reading.option if is_near else "")
    return list(groups.values())


def readings(variable: Variable, saved: Sequence[SavedSize] = ()) -> list[Reading]:
    """The common layouts that fit are always among them, as far as there is room."""
    if variable.flaw or min(variable.shape, default=0) < 1:
        return []
    usable = [reading for reading in _costed(variable, sizes_for(variable, saved)) if reading.is_usable]
    ranked = _grouped(sorted(usable, key=lambda reading: reading.cost))
    if not ranked:
        return []

    best = ranked[0].cost
    close = [one for one in ranked if one.cost < best + _CLOSE]
    others = ranked[len(close) :]
    common = [one for one in others if one.is_common]
    rare = [one for one in others if not one.is_common and one.cost < best + _HOPELESS]
    offered = [*close, *common, *rare][:_MOST_READINGS]
    return sorted(offered, key=lambda reading: reading.cost)


def count_undecided(ranked: Sequence[Reading]) -> int:
    """How many of the first readings are about as plausible as each other."""
    return sum(one.cost < ranked[0].cost + _CLOSE for one in ranked)


def ask_for_axes(variable: Variable, problem: str, saved: Sequence[SavedSize]) -> InputError:
    ranked = readings(variable, saved)
    message = (
        f"{problem} Name its axes in order with axes= (--axes): 'antenna', 'user', 'reim' for real and imaginary "
        "parts, and any name for the others, which count as samples."
    )
    if ranked:
        listed = "; ".join(f"{one.option}{one.flags} ({summary(*one.shape)})" for one in ranked)
        message += f" These fit: {listed}."
    if count_undecided(ranked) > 1:
        message += f" The shape cannot decide between the first {count_undecided(ranked)}."
    return UndecidedError(message)
