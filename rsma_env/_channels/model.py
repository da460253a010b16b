"""The protocol for channel models, and the adapter that lets a plain one drive episodes."""

import inspect
import itertools
import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Protocol, runtime_checkable

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.draws import fill_normal
from rsma_env._types import Array, Slots

Span = float | Sequence[float]  # a number, or a range (low, high)

_PILOT_ENTRIES = 2**16  # drawn once from a user's model, to learn its mean gains
# A kernel draws the same numbers more quickly, but only large draws repay the call, and only many the compilation.
_LARGE_DRAW = 1024
_DRAWS_IN_NUMPY = 64
_large_draws = itertools.count()
_ORDINARY_GAIN_DB = 20.0  # gains further than this from 1 include a path loss
_PLAUSIBLE_SNR_DB = (-20.0, 60.0)


@runtime_checkable
class ChannelModel(Protocol):
    """All that `channel=` asks of your own model. Its values are used as they come."""

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int) -> Array:
        """Independent channels, complex and shaped (count, 2, num_antennas).

        For tasks with more users, take a further argument `num_users`.

        Args:
            rng: the only source of chance, so that a seed repeats them.
            count: how many.
            num_antennas: of the base station.
        """
        ...


class Process:
    """A model that knows about episodes. Each method returns new arrays, which the caller may change.

    Its methods draw from `rng`, for `count` episodes of `num_users` and `num_antennas`. `slots` are what `begin` gave.

    Attributes:
        default_weak_user_db: the env's `weak_user_db` unless that is given. 0 if the channels have gains of their own.
        link_budget_dbm: the transmit and the noise power, if the model is physical.
        num_antennas: if the model fixes it.
        num_users: likewise.
    """

    default_weak_user_db: float | tuple[float, float] = 0.0
    link_budget_dbm: tuple[float, float] | None = None
    num_antennas: int | None = None
    num_users: int | None = None

    def begin(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int) -> Slots:
        """The first slot's "channels", beside whatever the model must remember."""
        return {"channels": self.sample(rng, count, num_antennas, num_users)}

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """The entries that change in the next slot."""
        count, num_users, num_antennas = slots["channels"].shape
        return self.begin(rng, count, num_antennas, num_users)

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        """Independent channels, complex and shaped (count, num_users, num_antennas)."""
        raise NotImplementedError

    def check_users(self, num_users: int) -> None:
        """Refuse a number of users that the model's options do not fit."""

    def variance(self, slots: Slots) -> Array:
        """Each user's mean gain for one antenna, (users,) or (count, users), knowing nothing of the fast fading."""
        raise NotImplementedError

    @property
    def ageing_share(self) -> float:
        """The part of `variance` that changes as the users move."""
        return 1.0

    def steady_part(self, slots: Slots) -> Array:
        """The part of the channels that does not age. Asked for only if `ageing_share` is below 1."""
        raise NotImplementedError

    def stated(self, name: str) -> float | None:
        """The model's value for `name`, "carrier_hz" or "speed_mps", if it has one."""
        return _real_attribute(self, name)

    @property
    def typical_gain_db(self) -> float:
        """A typical user's power gain at one antenna, in dB. 0 for a model without path loss."""
        return 0.0

    @property
    def has_physical_gains(self) -> bool:
        """Whether `typical_gain_db` is over 20 dB from 0, so that the gains seem to include a path loss."""
        return abs(self.typical_gain_db) > _ORDINARY_GAIN_DB

    def warn_if_absurd(self, snr_db: float, from_dbm: bool = False) -> None:
        """Warn if the received SNR at `snr_db` suggests that the gains and the powers are in different units.

        `from_dbm` says that the SNR comes from powers in dBm.
        """
        received_db = snr_db + self.typical_gain_db
        low, high = _PLAUSIBLE_SNR_DB
        if low <= received_db <= high:
            return
        if self.has_physical_gains:
            warnings.warn(
                f"The channels' typical gain is {self.typical_gain_db:.0f} dB, so at snr_db={snr_db:g} the "
                f"received SNR is about {received_db:.0f} dB. For physical gains give tx_power_dbm and "
                "noise_power_dbm (--tx-power-dbm, --noise-power-dbm), or scale a file with normalize "
                "(--normalize).",
                stacklevel=2,
            )
        elif from_dbm:
            warnings.warn(
                f"tx_power_dbm - noise_power_dbm is {snr_db:g} dB and these channels have no path loss, so the "
                f"received SNR is about {received_db:.0f} dB. Powers in dBm are for physical gains, such as those "
                "of the 'cell' model. For gains near 1 give snr_db (--snr-db).",
                stacklevel=2,
            )


def _real_attribute(model: object, name: str) -> float | None:
    value = getattr(model, name, None)
    return float(value) if isinstance(value, Real) else None


class PluggedIn(Process):
    """A user's `ChannelModel`, with its output checked."""

    def __init__(self, model: ChannelModel, num_antennas: int, num_users: int) -> None:
        self._model = model
        self.num_antennas = num_antennas
        self.num_users = num_users
        takes_users = "num_users" in inspect.signature(model.sample).parameters
        self._keywords = {"num_users": num_users} if takes_users else {}
        self._users_in_a_draw = num_users
        if num_users > 2 and self._draws_pairs(num_antennas):
            self._users_in_a_draw = 2
            warnings.warn(
                f"{type(model).__name__}.sample gives two users, so the {num_users} users are independent pairs of "
                "it. To draw them together, give it an argument num_users.",
                stacklevel=2,
            )
        self.sample(np.random.default_rng(0), 3, num_antennas, num_users)  # so that a faulty model is refused at once

    def _draws_pairs(self, num_antennas: int) -> bool:
        shape = np.shape(self._draw(np.random.default_rng(0), 3, num_antennas))
        return len(shape) > 1 and shape[1] == 2

    def _draw(self, rng: np.random.Generator, count: int, num_antennas: int) -> Array:
        return self._model.sample(rng, count, num_antennas, **self._keywords)

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        name = f"The result of {type(self._model).__name__}.sample"
        draws = math.ceil(num_users / self._users_in_a_draw)
        shape = (count * draws, self._users_in_a_draw, num_antennas)
        channels = checks.numeric_array(name, self._draw(rng, shape[0], num_antennas), "fiuc")
        if channels.shape != shape:
            raise checks.InputError(f"{name} must have shape {shape}, got {channels.shape}.")
        checks.finite_channels(name, channels)
        side_by_side = channels.reshape(count, -1, num_antennas)
        return np.array(side_by_side[:, :num_users], dtype=np.complex128, order="C")

    def stated(self, name: str) -> float | None:
        return _real_attribute(self._model, name)

    @cached_property
    def _pilot_variance(self) -> Array:
        antennas = self.num_antennas or 1
        pilot = self.sample(np.random.default_rng(0), _PILOT_ENTRIES // antennas, antennas, self.num_users or 2)
        return (np.abs(pilot) ** 2).mean(axis=(0, 2))

    def variance(self, slots: Slots) -> Array:
        return self._pilot_variance

    @property
    def typical_gain_db(self) -> float:
        return float(10.0 * np.log10(self._pilot_variance.mean() or 1.0))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) entries."""
    suits_the_kernel = math.prod(shape) >= _LARGE_DRAW and type(rng) is np.random.Generator
    if suits_the_kernel and next(_large_draws) >= _DRAWS_IN_NUMPY:
        entries = np.empty(shape, np.complex128)
        fill_normal(rng, 0.5**0.5, entries.reshape(-1).view(np.float64))
        return entries
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts *= 0.5**0.5
    return parts.view(np.complex128)


def from_db(decibels: Array) -> Array:
    return np.exp(decibels * (math.log(10.0) / 10.0))


def uniform(rng: np.random.Generator, ends: tuple[float, float], count: int) -> Array:
    """A range of one point takes nothing from the stream."""
    low, high = ends
    return np.full(count, low) if low == high else low + (high - low) * rng.random(count)
