"""A channel model together with the SNR and the users' imbalance: everything that nature decides."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.estimate import CsitError, Estimator
from rsma_env._channels.fading import Rayleigh
from rsma_env._channels.gains import EachUser, UserGains, WeakUser
from rsma_env._channels.model import PluggedIn, Process, uniform
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import is_built_in, open_channel
from rsma_env._kernels.geometry import MAX_GAIN
from rsma_env._model.batch import refuse_gains
from rsma_env._types import Array, Slots

_DEFAULT_ANTENNAS = 2
DEFAULT_USERS = 4
_DEFAULT_SNR_DB = (0.0, 30.0)


class ChannelSource:
    """Draws the slots' "channels" and "snr_db", the users' gains and, if asked to, the transmitter's estimate.

    Attributes:
        num_users, num_antennas: the channels' last two axes.
        snr_db: the range (low, high) of the transmit power over the noise power.
        transmit_dbm: the transmit power if the SNR comes from powers in dBm, and None otherwise.
        process: the channel model, or the `ChannelSet` of an array or a file.
        known: the entry of a slot that the transmitter sees, "channels" or "estimate".
    """

    drawn_in_each_slot: tuple[str, ...] = ("channels", "estimate")  # an episode holds them if one is given at reset

    def __init__(
        self,
        any_users: bool,
        usual: Mapping[str, Any],
        *,
        channel: Any = None,
        num_users: int | None = None,
        num_antennas: int | None = None,
        snr_db: Any = None,
        weak_user_db: Any = None,
        user_gain_db: Any = None,
        tx_power_dbm: float | None = None,
        noise_power_dbm: float | None = None,
    ) -> None:
        """`usual` holds a task's defaults, which give way to what a file or a physical model brings."""
        if num_antennas is not None:
            num_antennas = checks.integer("num_antennas", num_antennas, 1, checks.MAX_ANTENNAS)
        if num_users is not None:
            num_users = checks.integer("num_users", num_users, 2, checks.MAX_USERS)
        self.any_users = any_users
        self._channel = usual.get("channel") if channel is None else channel
        self._open(usual, num_users, num_antennas)

        physical_snr_db = checks.link_snr_db(snr_db, tx_power_dbm, noise_power_dbm, self.process.link_budget_dbm)
        if snr_db is None:
            snr_db = usual.get("snr_db", _DEFAULT_SNR_DB) if physical_snr_db is None else physical_snr_db
        self.snr_db = checks.span("snr_db", snr_db, -checks.MAX_DB, checks.MAX_DB)
        self.transmit_dbm = tx_power_dbm
        if tx_power_dbm is None and physical_snr_db is not None and self.process.link_budget_dbm:
            self.transmit_dbm = self.process.link_budget_dbm[0]

        self._gains = self._users_gains(usual, user_gain_db if any_users else weak_user_db)
        setattr(self, self._gains.name, self._gains.setting)  # the attribute weak_user_db or user_gain_db
        # Observations refer physical gains to their typical value, so that a network sees numbers near 1.
        level = self._level()
        self.reference_gain_db = level.typical_gain_db if level.has_physical_gains else 0.0
        self.estimator: Estimator | None = None
        self.known = "channels"

        level.warn_if_absurd(sum(self.snr_db) / 2.0, from_dbm=physical_snr_db is not None)
        if self.samples:
            self.samples.warn_if_wideband(noise_power_dbm)

    def _open(self, usual: Mapping[str, Any], num_users: int | None, num_antennas: int | None) -> None:
        """Set `process` and the sizes. Data has its own sizes, and a model takes those given, or else the usual."""
        if self.any_users:
            usual_users = usual.get("num_users", DEFAULT_USERS)
            model = open_channel(self._channel, num_users, usual_users)
        else:
            usual_users = 2
            model = open_channel(self._channel)
        users = num_users or usual_users
        antennas = num_antennas or usual.get("num_antennas", _DEFAULT_ANTENNAS)

        self.process: Process = model if is_built_in(model) else PluggedIn(model, antennas, users)
        self.num_users: int = self.process.num_users or users
        self.num_antennas: int = self.process.num_antennas or antennas
        if num_antennas not in (None, self.num_antennas):
            raise checks.InputError(f"num_antennas is {num_antennas}, but the channels have {self.num_antennas}.")
        self.process.check_users(self.num_users)

    def _level(self) -> Process:
        """Whose typical gain the received SNR goes by."""
        return self.process

    def _users_gains(self, usual: Mapping[str, Any], gains_db: UserGains | None) -> EachUser | WeakUser:
        if gains_db is None:
            gains_db = self.process.default_weak_user_db
            if gains_db:  # 0 means that the channels have gains of their own, which a task's default leaves alone
                gains_db = usual.get(EachUser.name if self.any_users else WeakUser.name, gains_db)
        if self.any_users:
            return EachUser(gains_db, self.num_users, Rayleigh.default_weak_user_db)
        return WeakUser(gains_db)

    def add_estimate(self, csit_error: CsitError) -> None:
        """Let the transmitter see only `slots["estimate"]`. `csit_error` is as in RSMA-ImperfectCSIT-v0."""
        self.estimator = Estimator(csit_error, self.process, self._channel)
        self.known = "estimate"

    @property
    def has_estimate(self) -> bool:
        return self.estimator is not None

    @property
    def samples(self) -> ChannelSet | None:
        return self.process if isinstance(self.process, ChannelSet) else None

    @property
    def entries_in_a_slot(self) -> int:
        """The complex numbers of one slot's links, by which batches are sized."""
        return self.num_users * self.num_antennas

    @property
    def reset_options(self) -> tuple[str, ...]:
        of_the_estimate = ("estimate", "csit_error", "variance") if self.has_estimate else ()
        return "channels", "snr_db", self._gains.name, *of_the_estimate

    def _pinned_channels(self, name: str, value: object, count: int) -> Array:
        channels = checks.channel_array(name, value, any_users=self.num_users != 2)
        shape = (count, self.num_users, self.num_antennas)
        if channels.shape not in (shape, shape[1:]):
            users = f"num_users={self.num_users} and " if self.any_users else ""
            raise checks.InputError(
                f"{name} must have shape {shape[1:]} or {shape}, got {channels.shape}. "
                f"The env has {users}num_antennas={self.num_antennas}."
            )
        checks.finite_channels(name, channels)
        return np.array(np.broadcast_to(channels, shape), dtype=np.complex128, order="C")

    def _pin(self, name: str, value: object, count: int) -> Array:
        if name in ("channels", "estimate"):
            return self._pinned_channels(name, value, count)
        if name == "csit_error":
            return pinned_numbers(name, value, count, 0.0, 1.0)
        if name == "variance":
            return pinned_numbers(name, value, count, 0.0, MAX_GAIN, each=(self.num_users,))
        each = self._gains.shape if name == self._gains.name else ()
        return pinned_numbers(name, value, count, -checks.MAX_DB, checks.MAX_DB, each)

    def pins(self, options: Mapping[str, object], count: int) -> Slots:
        """The reset options that belong to the source, checked, with one row for each env."""
        return {name: self._pin(name, options[name], count) for name in self.reset_options if name in options}

    def begin(self, rng: np.random.Generator, count: int, pins: Slots, rows: Array | slice | None = None) -> Slots:
        """First slots. Pins replace what was drawn, so they leave the stream as it is.

        With `rows`, those samples of a finite set are taken instead of random ones.
        """
        snr_db = uniform(rng, self.snr_db, count)
        gains_db = self._gains.draw(rng, count)
        slots = self._first_links(rng, count, rows)
        slots["snr_db"] = pins.get("snr_db", snr_db)
        slots[self._gains.name] = pins.get(self._gains.name, gains_db)
        self._gains.apply(slots["channels"], slots[self._gains.name])
        if "channels" in pins:
            slots["channels"] = pins["channels"]
        if self.estimator:
            self.estimator.begin_episode(rng, slots, pins, self.variance(slots))
            self.estimator.begin_slot(rng, slots, pins, self._steady_part)
        if pins:
            _refuse_overflow(slots["channels"], slots["snr_db"])
        return slots

    def _first_links(self, rng: np.random.Generator, count: int, rows: Array | slice | None) -> Slots:
        if rows is not None and isinstance(self.process, ChannelSet):
            return {"channels": self.process.rows(rows)}
        return self.process.begin(rng, count, self.num_antennas, self.num_users)

    def _next_links(self, rng: np.random.Generator, slots: Slots) -> Slots:
        return self.process.advance(rng, slots)

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """The next slots. Rows marked "held" keep their channels."""
        fresh = self._next_links(rng, slots)
        following = slots | fresh
        self._gains.apply(following["channels"], slots[self._gains.name])
        if self.estimator:
            self.estimator.begin_slot(rng, following, {}, self._steady_part)
        held = slots["held"]
        if held.any():
            for name in {*fresh, self.known}:
                following[name][held] = slots[name][held]
        return following

    def _steady_part(self, slots: Slots) -> Array:
        """The part of the drawn channels that does not age."""
        steady = self.process.steady_part(slots)
        self._gains.apply(steady, slots[self._gains.name])
        return steady

    def variance(self, slots: Slots) -> Array:
        """(count, users): each user's σ² for one antenna."""
        variance = np.empty((len(slots["snr_db"]), self.num_users))
        variance[:] = self.process.variance(slots)
        self._gains.apply_to_variance(variance, slots[self._gains.name])
        return variance


def _refuse_overflow(channels: Array, snr_db: Array) -> None:
    largest_allowed = MAX_GAIN**0.5 * 10.0 ** (-snr_db / 20.0)
    if not (np.abs(channels).max(axis=(1, 2)) <= largest_allowed).all():
        refuse_gains(channels)


def pinned_numbers(name: str, value: object, count: int, low: float, high: float, each: tuple[int, ...] = ()) -> Array:
    """A reset option that holds numbers of the shape `each`, with one row for each env."""
    numbers = checks.bounded_array(name, value, low, high)
    if numbers.shape not in (each, (count, *each)):
        raise checks.InputError(f"{name} must have shape {each} or {(count, *each)}, got {checks.show(value)}.")
    return np.full((count, *each), numbers)
