"""How much weaker or stronger the users are than their channel model makes them, drawn for each episode."""

import warnings
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import uniform
from rsma_env._kernels.draws import weaken_second_user, weaken_users
from rsma_env._types import Array

_NEPERS_PER_DB = np.log(10.0) / 10.0


class WeakUser:
    """`weak_user_db`: the second of two users."""

    name, shape = "weak_user_db", ()

    def __init__(self, given: Any) -> None:
        self.setting = checks.span(self.name, given, -checks.MAX_DB, checks.MAX_DB)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return uniform(rng, self.setting, count)

    def apply(self, channels: Array, gains_db: Array) -> None:
        weaken_second_user(channels, gains_db)

    def apply_to_variance(self, variance: Array, gains_db: Array) -> None:
        variance[:, 1] *= np.exp(gains_db * _NEPERS_PER_DB)


class EachUser:
    """`user_gain_db`: a number or a range for all users, or one of either for each."""

    name = "user_gain_db"

    def __init__(self, given: Any, num_users: int, usual: Any) -> None:
        self.shape = (num_users,)
        self.setting = entries = given.tolist() if isinstance(given, np.ndarray) else given
        is_list = isinstance(entries, list | tuple)
        is_flat_pair = is_list and len(entries) == 2 and not any(np.ndim(entry) for entry in entries)
        if is_flat_pair and num_users == 2:
            first, second = (checks.number(self.name, entry) for entry in entries)
            is_flat_pair = first <= second
            if first < second and not (isinstance(given, tuple) and given == usual):
                warnings.warn(
                    f"With two users, user_gain_db={checks.show(given)} is read as a range for both. For one gain "
                    f"each, write [[{first:g}, {first:g}], [{second:g}, {second:g}]]; for the range, "
                    f"[[{first:g}, {second:g}]].",
                    stacklevel=2,
                )
        if not is_list or is_flat_pair:
            entries = [entries] * num_users
        elif len(entries) == 1:
            entries = [*entries] * num_users
        if len(entries) != num_users:
            raise checks.InputError(
                f"user_gain_db must be a number, a range (low, high), or one for each of the {num_users} users, "
                f"got {checks.show(given)}."
            )
        self._low, high = np.transpose([checks.span(self.name, one, -checks.MAX_DB, checks.MAX_DB) for one in entries])
        self._width = high - self._low

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if not self._width.any():
            return np.tile(self._low, (count, 1))
        return self._low + self._width * rng.random((count, *self.shape))

    def apply(self, channels: Array, gains_db: Array) -> None:
        weaken_users(channels, gains_db)

    def apply_to_variance(self, variance: Array, gains_db: Array) -> None:
        variance *= np.exp(gains_db * _NEPERS_PER_DB)
