"""Channels of every imbalance and angle, to train an agent that holds up on other models and on measurements."""

from dataclasses import dataclass

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import Process, complex_normal
from rsma_env._types import Array, Slots

_MOST_IMBALANCE_DB = 80.0


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt((vectors.real**2 + vectors.imag**2).sum(-1, keepdims=True))


def _turned(others: Array, last: Array, odds: Array) -> Array:
    """Unit vectors, each in the plane of `last` and one of `others`, at the angle to `last` with tan² = `odds`."""
    overlap = (last.conj() * others).sum(-1)[..., None]
    along = _unit(overlap) * last
    across = _unit(others - overlap * last)
    return (along + np.sqrt(odds) * across) / np.sqrt(1.0 + odds)


@dataclass(frozen=True)
class Wide(Process):
    """Channels of every imbalance and angle, to train an agent that holds up elsewhere. It is no physical model.

    The last user's channel has norm 1 and any direction, so `snr_db` is what it receives. Each other user is
    stronger, and lies at its own angle to the last one. Both are drawn for each slot.

    Args:
        imbalance_db: the mean of the exponential distribution of how much stronger, which is cut off at 80 dB.
        angle_spread: the scale of the logistic distribution of ln(ρ / (1 − ρ)). Rayleigh fading on two antennas has 1.
            More gives more users that are nearly collinear, and more that are nearly orthogonal, as on large arrays.
    """

    imbalance_db: float = 12.0
    angle_spread: float = 2.5

    def __post_init__(self) -> None:
        checks.number("imbalance_db", self.imbalance_db, 0.0, _MOST_IMBALANCE_DB)
        checks.number("angle_spread", self.angle_spread, 0.0, 10.0)

    def _gains(self, exponential: Array) -> Array:
        return 10.0 ** (np.minimum(self.imbalance_db * exponential, _MOST_IMBALANCE_DB) / 10.0)

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        """Independent channels, shaped (count, num_users, num_antennas)."""
        channels = _unit(complex_normal(rng, (count, num_users, num_antennas)))
        others = channels[:, :-1]  # a view, so changes reach `channels`
        last = channels[:, -1:]
        one_for_each = (count, num_users - 1, 1)
        if num_antennas > 1:
            odds = np.exp(rng.logistic(0.0, self.angle_spread, one_for_each))
            others[:] = _turned(others, last, odds)
        others *= np.sqrt(self._gains(rng.standard_exponential(one_for_each)))
        return channels

    def variance(self, slots: Slots) -> Array:
        raise checks.InputError(
            "The 'wide' channels have no mean gain for a csit_error to be relative to. Use Rayleigh fading with wide "
            "ranges of snr_db and weak_user_db."
        )
