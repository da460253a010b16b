"""The two-parameter channels behind Figs. 2 and 3 of Luo and Mao (2023)."""

import math
from dataclasses import dataclass

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import Process, uniform
from rsma_env._types import Array, Slots


def pair_channels(gamma_db: Array, theta_deg: Array, num_antennas: int = 2) -> Array:
    gamma_db, theta_deg = np.broadcast_arrays(gamma_db, theta_deg)
    phases = np.radians(theta_deg)[..., None] * np.arange(num_antennas, dtype=np.int64)
    second = 10.0 ** (gamma_db[..., None] / 20.0) * np.exp(-1j * phases)
    return np.stack([np.ones_like(second), second], axis=-2) / math.sqrt(num_antennas)


@dataclass(frozen=True)
class Pair(Process):
    """Two users at a given gap and angle, as in Figs. 2 and 3 of Luo and Mao (2023).

    h₁ = [1, 1]ᴴ/√2 and h₂ = γ·[1, exp(jθ)]ᴴ/√2, so that ρ = sin²(θ/2). More antennas continue the phases,
    and each further user draws its own γ and θ.

    Args:
        gamma_db: 20·log₁₀ γ: a number, or a (low, high) range drawn uniformly for each slot.
        theta_deg: θ in degrees, likewise.
    """

    gamma_db: float | tuple[float, float] = (-20.0, 0.0)
    theta_deg: float | tuple[float, float] = (0.0, 180.0)

    def __post_init__(self) -> None:
        self._ranges()  # which checks them

    def _ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        gamma_range = checks.span("gamma_db", self.gamma_db, -100, 100)
        theta_range = checks.span("theta_deg", self.theta_deg, -360, 360)
        return gamma_range, theta_range

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        """Independent channels, shaped (count, num_users, num_antennas). Each further user draws its own γ and θ."""
        gamma_range, theta_range = self._ranges()
        others = num_users - 1
        gamma_db = uniform(rng, gamma_range, count * others)
        theta_deg = uniform(rng, theta_range, count * others)
        pairs = pair_channels(gamma_db, theta_deg, num_antennas).reshape(count, others, 2, num_antennas)
        first_user = pairs[:, :1, 0]  # the same in every pair
        other_users = pairs[:, :, 1]
        return np.concatenate([first_user, other_users], axis=1)

    def variance(self, slots: Slots) -> Array:
        gamma_range, _ = self._ranges()
        gamma_db = np.linspace(*gamma_range, 1001)
        mean_square_gamma = np.mean(10.0 ** (gamma_db / 10.0))
        _, num_users, num_antennas = slots["channels"].shape
        return np.array([1.0] + [mean_square_gamma] * (num_users - 1)) / num_antennas
