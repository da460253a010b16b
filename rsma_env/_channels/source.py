"""A channel model together with the SNR and the users' imbalance: everything that nature decides."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.estimate import Estimator
from rsma_env._channels.fading import Rayleigh
from rsma_env._channels.gains import EachUser, WeakUser
from rsma_env._channels.model import PluggedIn, uniform
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import is_built_in, open_channel
from rsma_env._kernels.geometry import MAX_GAIN
from rsma_env._model.batch import refuse_gains
from rsma_env._types import Array, Slots

_DEFAULT_ANTENNAS, DEFAULT_USERS = 2, 4
_DEFAULT_SNR_DB = (0.0, 30.0)


class ChannelSource:
    """Draws the slots' "channels" and "snr_db", the users' gains and, if asked to, the transmitter's estimate.

    Attributes:
        num_users, num_antennas: the channels' last two axes.
        snr_db: the range (low, high) of the transmit power over the noise power.
        process: the channel model, or the `ChannelSet` of an array or a file.
        known: the entry of a slot that the transmitter sees, "channels" or "estimate".
    """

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
        self._channel = channel = usual.get("channel") if channel is None else channel
        usual_users = usual.get("num_users", DEFAULT_USERS) if any_users else 2
        antennas, users = num_antennas or usual.get("num_antennas", _DEFAULT_ANTENNAS), num_users or usual_users
        model = open_channel(channel, num_users, usual_users) if any_users else open_channel(channel)
        self.process = model if is_built_in(model) else PluggedIn(model, antennas, users)
        self.num_antennas, self.num_users = self.process.num_antennas or antennas, self.process.num_users or users
        if num_antennas not in (None, self.num_antennas):
            raise checks.InputError(f"num_antennas is {num_antennas}, but the channels have {self.num_antennas}.")
        self.process.check_users(self.num_users)

        physical_snr_db = checks.link_snr_db(snr_db, tx_power_dbm, noise_power_dbm, self.process.link_budget_dbm)
        if snr_db is None:
            snr_db = usual.get("snr_db", _DEFAULT_SNR_DB) if physical_snr_db is None else physical_snr_db
        self.snr_db = checks.span("snr_db", snr_db, -checks.MAX_DB, checks.MAX_DB)
        name, gains_db = (EachUser.name, user_gain_db) if any_users else (WeakUser.name, weak_user_db)
        own_db = self.process.default_weak_user_db  # 0 if the channels have gains of their own
        if gains_db is None:
            gains_db = usual.get(name, own_db) if own_db else own_db
        self._gains = (
            EachUser(gains_db, self.num_users, Rayleigh.default_weak_user_db) if any_users else WeakUser(gains_db)
        )
        setattr(self, name, self._gains.setting)
        # Observations refer physical gains to their typical value, so that a network sees numbers near 1.
        self.reference_gain_db = self.process.typical_gain_db if self.process.has_physical_gains else 0.0
        self.process.warn_if_absurd(sum(self.snr_db) / 2.0, from_dbm=physical_snr_db is not None)
        if self.samples:
            self.samples.warn_if_wideband(noise_power_dbm)
        self.estimator: Estimator | None = None
        self.known = "channels"

    def add_estimate(self, csit_error: Any) -> None:
        """Let the transmitter see only `slots["estimate"]`. `csit_error` is as in RSMA-ImperfectCSIT-v0."""
        self.estimator, self.known = Estimator(csit_error, self.process, self._channel), "estimate"

    @property
    def samples(self) -> ChannelSet | None:
        return self.process if isinstance(self.process, ChannelSet) else None

    @property
    def reset_options(self) -> tuple[str, ...]:
        return "channels", "snr_db", self._gains.name, *(("estimate", "csit_error", "variance") * bool(self.estimator))

    def _pinned_channels(self, name: str, value: Any, count: int) -> Array:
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

    def pins(self, options: Mapping[str, Any], count: int) -> Slots:
        """The reset options that belong to the source, checked, with one row for each env."""
        limits = {
            "snr_db": (-checks.MAX_DB, checks.MAX_DB, ()),
            self._gains.name: (-checks.MAX_DB, checks.MAX_DB, self._gains.shape),
            "csit_error": (0.0, 1.0, ()),
            "variance": (0.0, MAX_GAIN, (self.num_users,)),
        }
        return {
            name: pinned_numbers(name, options[name], count, *limits[name])
            if name in limits
            else self._pinned_channels(name, options[name], count)
            for name in self.reset_options
            if name in options
        }

    def begin(self, rng: np.random.Generator, count: int, pins: Slots, rows: Any = None) -> Slots:
        """First slots. Pins replace what was drawn, so they leave the stream as it is.

        With `rows`, those samples of a finite set are taken instead of random ones.
        """
        snr_db, gains_db, name = uniform(rng, self.snr_db, count), self._gains.draw(rng, count), self._gains.name
        if rows is not None and self.samples:
            slots = {"channels": self.samples.rows(rows)}
        else:
            slots = self.process.begin(rng, count, self.num_antennas, self.num_users)
        slots["snr_db"], slots[name] = pins.get("snr_db", snr_db), pins.get(name, gains_db)
        self._gains.apply(slots["channels"], slots[name])
        if "channels" in pins:
            slots["channels"] = pins["channels"]
        if self.estimator:
            self.estimator.begin_episode(rng, slots, pins, self.variance(slots))
            self.estimator.begin_slot(rng, slots, pins, self._steady_part)
        if pins:
            _refuse_overflow(slots["channels"], slots["snr_db"])
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """The next slots. Rows marked "held" keep their channels."""
        fresh = self.process.advance(rng, slots)
        following = slots | fresh
        self._gains.apply(following["channels"], slots[self._gains.name])
        if self.estimator:
            self.estimator.begin_slot(rng, following, {}, self._steady_part)
        if (held := slots["held"]).any():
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
    if not (np.abs(channels).max(axis=(1, 2)) <= MAX_GAIN**0.5 * 10.0 ** (-snr_db / 20.0)).all():
        refuse_gains(channels)


def pinned_numbers(name: str, value: Any, count: int, low: float, high: float, each: tuple[int, ...] = ()) -> Array:
    """A reset option that holds numbers of the shape `each`, with one row for each env."""
    numbers = checks.bounded_array(name, value, low, high)
    if numbers.shape not in (each, (count, *each)):
        raise checks.InputError(f"{name} must have shape {each} or {(count, *each)}, got {checks.show(value)}.")
    return np.full((count, *each), numbers)
