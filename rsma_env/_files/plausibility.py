"""How odd a reading is, as a cost that adds up its sizes, its order of axes and the file's hints.

The numbers are judgement. A difference of 1 is a mild preference, and one of 3 settles most cases.
"""

import math
import re
from collections.abc import Sequence

from rsma_env._files.axes import ROLES, Axis, preset_of, shape_of
from rsma_env._files.hints import SavedSize
from rsma_env._files.uplink import sign_of_uplink
from rsma_env._files.variables import Variable

# An order has a letter for the users, the antennas, and each run of axes that fold into samples.
_SAMPLES_FIRST = ("SUA", "SAU")  # the habit in Python
_SAMPLES_LAST = ("AUS", "UAS")  # the habit in MATLAB
_ONE_SAMPLE = ("AU", "UA")
_OTHER_ORDERS = {"SUAS": 0.6, "SAUS": 0.8}  # as with subcarriers last
_RARE_ORDER = 2.0
_AGAINST_THE_HABIT = 0.8

_SAVED_SIZE = 3.0
_VAGUE_SAVED_SIZE = 1.2
_NAMED_AXIS = 3.0


def _long_axes(axes: Sequence[Axis]) -> list[Axis]:
    return [axis for axis in axes if axis.size != 1 and axis.name != "reim"]


def _order_of(axes: Sequence[Axis]) -> str:
    """ "SUA" for batch,subcarrier,user,antenna. Axes of length 1 do not count."""
    letters = [{"user": "U", "antenna": "A"}.get(axis.name, "S") for axis in _long_axes(axes)]
    return re.sub("S+", "S", "".join(letters))


def is_common_layout(axes: Sequence[Axis]) -> bool:
    """Users and antennas, with at most one axis of samples before or after both."""
    order = _order_of(axes)
    if "A" not in order:  # one antenna
        return len(axes) == 3 and order in ("SU", "US")
    return len(_long_axes(axes)) <= 3 and order in (*_SAMPLES_FIRST, *_SAMPLES_LAST, *_ONE_SAMPLE)


def _is_round(count: int) -> bool:
    """Such numbers mostly count samples."""
    return count % 50 == 0


def _antennas_cost(antennas: int) -> float:
    """Arrays are mostly powers of two, else small, square or multiples of 8."""
    if antennas == 1:
        return 20.0
    cost = 0.1 * math.log2(antennas) + max(math.log2(antennas / 256), 0.0)
    if antennas.bit_count() == 1:
        return cost
    if _is_round(antennas):
        return cost + 2.0
    is_square = math.isqrt(antennas) ** 2 == antennas
    return cost + (0.4 if antennas <= 12 or is_square or antennas % 8 == 0 else 1.2)


def _users_cost(users: int, antennas: int) -> float:
    """Few users, and seldom more than antennas."""
    if users == 1:
        return 0.0  # the order pays for this
    return 0.3 * math.log2(users / 2) + 0.5 * (users > antennas) + 1.0 * _is_round(users)


def _sizes_cost(axes: Sequence[Axis]) -> float:
    samples, users, antennas = shape_of(axes)
    cost = _antennas_cost(antennas) + _users_cost(users, antennas)
    if samples > 1:  # the samples are seldom far fewer than the users or the antennas
        cost += 0.5 * max(math.log2(max(users, antennas) / samples) - 2.0, 0.0)
    return cost


def _one_user_cost(axes: Sequence[Axis]) -> float:
    """Where an axis is left that could be the users', it mostly is."""
    if len(_long_axes(axes)) > 2:
        return 3.2
    has_axis_for_the_user = any(axis.name == "user" for axis in axes)
    return 1.3 if has_axis_for_the_user else 1.8


def _order_cost(axes: Sequence[Axis], variable: Variable) -> float:
    order = _order_of(axes)
    if "U" not in order:
        return _one_user_cost(axes)
    if order in _ONE_SAMPLE:
        is_habit = (order == "AU") == variable.from_matlab
        return 0.3 if is_habit else 0.5
    if order in _SAMPLES_FIRST:
        return 0.1 * _SAMPLES_FIRST.index(order) + _AGAINST_THE_HABIT * variable.from_matlab
    if order in _SAMPLES_LAST:
        return 0.1 * _SAMPLES_LAST.index(order) + _AGAINST_THE_HABIT * (not variable.from_matlab)
    if variable.is_stack and order.endswith("U"):  # a cell or a variable for each user
        return 0.3
    return _OTHER_ORDERS.get(order, _RARE_ORDER)


def _parts_cost(axes: Sequence[Axis], variable: Variable) -> float:
    """Channels are complex, and a real array mostly has their two parts last."""
    if variable.dtype.kind == "c" or axes[-1].name == "reim":
        return 0.0
    return 0.3 if any(axis.name == "reim" for axis in axes) else 1.0


def _preset_cost(axes: Sequence[Axis], variable: Variable, tool: str) -> float:
    """Ray tracers have many users, so their number costs nothing."""
    _, users, antennas = shape_of(axes)
    cost = _antennas_cost(antennas) + 2.0 * (users == 1)
    own_antennas = next(axis.size or 1 for axis in axes if axis.name in ("rx_antenna", "user_antenna"))
    if sign_of_uplink(list(axes)) or own_antennas > min(antennas, 8):
        cost += 4.0
    is_uplink = any(axis.name == "user_antenna" for axis in axes)
    if tool == "deepmimo":  # many arrays have four axes
        return cost + 1.2 + 1.0 * is_uplink + 2.0 * variable.from_matlab
    return cost - 2.0 + 0.5 * is_uplink  # few others have six or seven


def oddness(axes: Sequence[Axis], variable: Variable) -> float:
    """By the shape, and the habits of the tool that wrote it."""
    preset = preset_of(axes)
    if preset:
        return _preset_cost(axes, variable, preset.tool) + _parts_cost(axes, variable)
    return _sizes_cost(axes) + _order_cost(axes, variable) + _parts_cost(axes, variable)


def _has_role(axis: Axis, role: str) -> bool:
    if role in ("user", "antenna"):
        return axis.name == role
    return axis.name not in ROLES


def matching_sizes(axes: Sequence[Axis], sizes: Sequence[SavedSize]) -> list[SavedSize]:
    """The saved sizes that the reading agrees with, at most one for each role."""
    matches: dict[str, SavedSize] = {}
    for saved in sorted(sizes, key=lambda saved: saved.is_vague):
        if saved.is_vague and _is_round(saved.size):
            continue
        if saved.size > 1 and any(axis.size == saved.size and _has_role(axis, saved.role) for axis in axes):
            matches.setdefault(saved.role, saved)
    return list(matches.values())


def support(axes: Sequence[Axis], sizes: Sequence[SavedSize], roles: dict[int, str]) -> float:
    """What the file's hints take off a reading's cost. `roles` says what the axes at some places seem to count."""
    by_sizes = sum(_VAGUE_SAVED_SIZE if saved.is_vague else _SAVED_SIZE for saved in matching_sizes(axes, sizes))
    named = sum(_has_role(axes[place], role) for place, role in roles.items())
    return by_sizes + _NAMED_AXIS * named
