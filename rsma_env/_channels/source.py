"""A channel model together with the SNR and the users' imbalance: everything that nature decides."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import PluggedIn, uniform
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import is_built_in, open_channel
from rsma_env._kernels.draws import weaken_second_user
from rsma_env._types import Array, Slots

_DEFAULT_ANTENNAS = 2
_DEFAULT_SNR_DB = (0.0, 30.0)


def link_snr_db(
    snr_db: Any, tx_power_dbm: Any, noise_power_dbm: Any, default_dbm: tuple[float, float] | None = None
) -> float | None:
    """The SNR that powers in dBm stand for, or None if they are not in use."""
    powers = {"tx_power_dbm": tx_power_dbm, "noise_power_dbm": noise_power_dbm}
    given = [name for name, value in powers.items() if value is not None]
    if snr_db is not None and given:
        raise checks.InputError(f"Give either snr_db or {given[0]}, not both: snr_db is transmit minus noise power.")
    if snr_db is not None or not (given or default_dbm):
        return None
    if len(given) == 1 and not default_dbm:
        raise checks.InputError(f"tx_power_dbm and noise_power_dbm go together, but only {given[0]} was given.")
    transmit, noise = (
        checks.number(name, default if value is None else value, -checks.MAX_DB, checks.MAX_DB)
        for (name, value), default in zip(powers.items(), default_dbm or (None, None), strict=True)
    )
    return checks.number("tx_power_dbm - noise_power_dbm", transmit - noise, -checks.MAX_DB, checks.MAX_DB)


class ChannelSource:
    """Draws the slots' "channels", "snr_db" and "weak_user_db". The keywords are the environments'."""

    def __init__(
        self,
        *,
        channel: Any = None,
        num_antennas: int | None = None,
        snr_db: Any = None,
        weak_user_db: Any = None,
        tx_power_dbm: float | None = None,
        noise_power_dbm: float | None = None,
    ) -> None:
        if num_antennas is not None:
            num_antennas = checks.integer("num_antennas", num_antennas, 1, checks.MAX_ANTENNAS)
        model = open_channel(channel)
        self.process = model if is_built_in(model) else PluggedIn(model, num_antennas or _DEFAULT_ANTENNAS)
        self.num_antennas = self.process.num_antennas or num_antennas or _DEFAULT_ANTENNAS
        if num_antennas not in (None, self.num_antennas):
            raise checks.InputError(f"num_antennas is {num_antennas}, but the channels have {self.num_antennas}.")

        physical_snr_db = link_snr_db(snr_db, tx_power_dbm, noise_power_dbm, self.process.link_budget_dbm)
        if snr_db is None:
            snr_db = _DEFAULT_SNR_DB if physical_snr_db is None else physical_snr_db
        self.snr_db = checks.span("snr_db", snr_db, -checks.MAX_DB, checks.MAX_DB)
        if weak_user_db is None:
            weak_user_db = self.process.default_weak_user_db
        self.weak_user_db = checks.span("weak_user_db", weak_user_db, -checks.MAX_DB, checks.MAX_DB)
        # Observations refer physical gains to their typical value, so that a network sees numbers near 1.
        self.reference_gain_db = self.process.typical_gain_db if self.process.has_physical_gains else 0.0
        self.process.warn_if_absurd(sum(self.snr_db) / 2.0, from_dbm=physical_snr_db is not None)

    @property
    def samples(self) -> ChannelSet | None:
        return self.process if isinstance(self.process, ChannelSet) else None

    def pinned_channels(self, name: str, value: Any, count: int) -> Array:
        """A reset option that holds channels, with one row for each env."""
        channels, shape = checks.channel_array(name, value), (count, 2, self.num_antennas)
        if channels.shape not in (shape, shape[1:]):
            raise checks.InputError(
                f"{name} must have shape {shape[1:]} or {shape}, got {channels.shape}. "
                f"The env has num_antennas={self.num_antennas}."
            )
        checks.finite_channels(name, channels)
        return np.array(np.broadcast_to(channels, shape), dtype=np.complex128, order="C")

    def pins(self, options: Mapping[str, Any], count: int) -> Slots:
        """The reset options that belong to the source, checked."""
        pins = {
            name: pinned_numbers(name, options[name], count, -checks.MAX_DB, checks.MAX_DB)
            for name in ("snr_db", "weak_user_db")
            if name in options
        }
        if "channels" in options:
            pins["channels"] = self.pinned_channels("channels", options["channels"], count)
        return pins

    def begin(self, rng: np.random.Generator, count: int, pins: Slots, rows: Any = None) -> Slots:
        """First slots. Pins replace what was drawn, so they leave the stream as it is.

        With `rows`, those samples of a finite set are taken instead of random ones.
        """
        snr_db, weak_user_db = uniform(rng, self.snr_db, count), uniform(rng, self.weak_user_db, count)
        if rows is not None and self.samples:
            slots = {"channels": self.samples.rows(rows)}
        else:
            slots = self.process.begin(rng, count, self.num_antennas)
        slots["snr_db"] = pins.get("snr_db", snr_db)
        slots["weak_user_db"] = pins.get("weak_user_db", weak_user_db)
        weaken_second_user(slots["channels"], slots["weak_user_db"])
        if "channels" in pins:
            slots["channels"] = pins["channels"]
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        following = slots | self.process.advance(rng, slots)
        weaken_second_user(following["channels"], slots["weak_user_db"])
        return following

    def steady_part(self, slots: Slots) -> Array:
        """(count, 2, antennas): the part of the drawn channels that does not age."""
        steady = self.process.steady_part(slots)
        weaken_second_user(steady, slots["weak_user_db"])
        return steady

    def variance(self, slots: Slots) -> Array:
        """(count, 2): each user's σ² for one antenna."""
        variance = np.empty((len(slots["snr_db"]), 2))
        variance[:] = self.process.variance(slots)
        variance[:, 1] *= np.exp(slots["weak_user_db"] * (np.log(10.0) / 10.0))
        return variance


def pinned_numbers(name: str, value: Any, count: int, low: float, high: float, each: tuple[int, ...] = ()) -> Array:
    """A reset option that holds numbers of the shape `each`, with one row for each env."""
    numbers = checks.bounded_array(name, value, low, high)
    if numbers.shape not in (each, (count, *each)):
        raise checks.InputError(f"{name} must have shape {each} or {(count, *each)}, got {checks.show(value)}.")
    return np.full((count, *each), numbers)
