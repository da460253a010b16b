"""How much weaker or stronger the users are than their channel model makes them, drawn for each episode."""

import warnings
from collections.abc import Sequence

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import Span, from_db, uniform
from rsma_env._kernels.draws import weaken_second_user, weaken_users
from rsma_env._types import Array

UserGains = Span | Sequence[Span] | Array


class WeakUser:
    """`weak_user_db`: the second of two users."""

    name = "weak_user_db"
    shape = ()  # of what one episode draws

    def __init__(self, given: UserGains) -> None:
        self.setting = checks.span(self.name, given, -checks.MAX_DB, checks.MAX_DB)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return uniform(rng, self.setting, count)

    def apply(self, channels: Array, gains_db: Array) -> None:
        weaken_second_user(channels, gains_db)

    def apply_to_variance(self, variance: Array, gains_db: Array) -> None:
        variance[:, 1] *= from_db(gains_db)


def _is_one_range(entries: Sequence[Span], num_users: int) -> bool:
    """Two plain numbers are a range. For two users they are a gain each, if they fall."""
    if len(entries) != 2 or any(np.ndim(entry) for entry in entries):
        return False
    if num_users != 2:
        return True
    first, second = (checks.number(EachUser.name, entry) for entry in entries)
    return first <= second


def _warn_of_two_meanings(given: UserGains) -> None:
    first, second = np.asarray(given).tolist()
    if first < second:
        warnings.warn(
            f"With two users, user_gain_db={checks.show(given)} is read as a range for both. For one gain "
            f"each, write [[{first:g}, {first:g}], [{second:g}, {second:g}]]; for the range, "
            f"[[{first:g}, {second:g}]].",
            stacklevel=4,
        )


def _one_entry_each(given: UserGains, num_users: int, usual: Span) -> Sequence[object]:
    entries = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(entries, list | tuple):
        return [entries] * num_users
    if len(entries) == 1:
        return [entries[0]] * num_users
    if _is_one_range(entries, num_users):
        is_default = isinstance(given, tuple) and given == usual
        if num_users == 2 and not is_default:
            _warn_of_two_meanings(given)
        return [entries] * num_users
    if len(entries) != num_users:
        raise checks.InputError(
            f"user_gain_db must be a number, a range (low, high), or one for each of the {num_users} users, "
            f"got {checks.show(given)}."
        )
    return entries


class EachUser:
    """`user_gain_db`: a number or a range for all users, or one of either for each."""

    name = "user_gain_db"

    def __init__(self, given: UserGains, num_users: int, usual: Span) -> None:
        self.shape = (num_users,)
        self.setting = given.tolist() if isinstance(given, np.ndarray) else given
        entries = _one_entry_each(given, num_users, usual)
        ranges = [checks.span(self.name, entry, -checks.MAX_DB, checks.MAX_DB) for entry in entries]
        low, high = np.transpose(ranges)
        self._low = low
        self._width = high - low

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if not self._width.any():
            return np.tile(self._low, (count, 1))
        return self._low + self._width * rng.random((count, *self.shape))

    def apply(self, channels: Array, gains_db: Array) -> None:
        weaken_users(channels, gains_db)

    def apply_to_variance(self, variance: Array, gains_db: Array) -> None:
        variance *= from_db(gains_db)
