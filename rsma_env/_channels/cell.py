"""Users dropped in a cell, in physical units."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.fading import Rayleigh
from rsma_env._types import Array, Slots

_DEFAULT_LOSS_CARRIER_HZ = 2e9  # the carrier that 128.1 + 37.6·log₁₀(d / 1 km) was fitted at


@dataclass(frozen=True)
class Cell(Rayleigh):
    """Rayleigh fading under distance path loss and log-normal shadowing, both drawn for each episode.

    The loss at d metres is `loss_at_1m_db + 10·path_loss_exponent·log₁₀(d)` plus the shadowing. Unless the
    environment's `tx_power_dbm` and `noise_power_dbm` say otherwise, they are 30 dBm and −94 dBm. The fading takes
    the keywords of `Rayleigh`.

    Args:
        radius_m: users are uniform over the ring's area, out to this distance.
        min_distance_m: the ring's inner radius.
        path_loss_exponent: the defaults give the loss 128.1 + 37.6·log₁₀(d / 1 km).
        loss_at_1m_db: the loss extrapolated to one metre. It does not follow `carrier_hz`.
        shadowing_db: the shadowing's standard deviation, independent for each user.
    """

    radius_m: float = 500.0
    min_distance_m: float = 35.0
    path_loss_exponent: float = 3.76
    loss_at_1m_db: float = 15.3
    shadowing_db: float = 8.0

    default_weak_user_db = 0.0  # type: ignore[assignment]
    link_budget_dbm = (30.0, -94.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("radius_m", self.radius_m, 1.0, 1e8)
        checks.number("min_distance_m", self.min_distance_m, 1.0, self.radius_m)
        checks.number("path_loss_exponent", self.path_loss_exponent, 0.0, 10.0)
        checks.number("loss_at_1m_db", self.loss_at_1m_db, 0.0, checks.MAX_DB)
        checks.number("shadowing_db", self.shadowing_db, 0.0, 30.0)
        self._warn_if_loss_ignores_carrier()

    def _warn_if_loss_ignores_carrier(self) -> None:
        has_own_carrier = self.carrier_hz not in (Cell.carrier_hz, _DEFAULT_LOSS_CARRIER_HZ)
        if has_own_carrier and self.loss_at_1m_db == Cell.loss_at_1m_db:
            scaled_db = self.loss_at_1m_db + 20.0 * math.log10(self.carrier_hz / _DEFAULT_LOSS_CARRIER_HZ)
            warnings.warn(
                f"The cell's carrier_hz={self.carrier_hz:g} sets the Doppler shift only: the path loss is still that "
                f"of 2 GHz. Give loss_at_1m_db too; scaled as in free space it is {scaled_db:.1f}.",
                stacklevel=4,
            )

    def _loss_db(self, squared_distance: Array) -> Array:
        return self.loss_at_1m_db + 5.0 * self.path_loss_exponent * np.log10(squared_distance)

    def _scene(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Slots:
        count, num_users, _ = shape
        # Users are uniform over the area, so it is the square of the distance that is uniform.
        squared_distance = rng.uniform(self.min_distance_m**2, self.radius_m**2, (count, num_users))
        gain_db = rng.normal(-self._loss_db(squared_distance), self.shadowing_db)
        return {"path_gain": 10.0 ** (gain_db / 10.0)}

    def _realise(self, scene: Slots, scatter: Array) -> Array:
        return np.sqrt(scene["path_gain"])[..., None] * scatter

    def variance(self, slots: Slots) -> Array:
        return slots["path_gain"]

    @property
    def typical_gain_db(self) -> float:
        median_squared_distance = math.hypot(self.min_distance_m, self.radius_m) ** 2 / 2.0
        return -float(self._loss_db(np.asarray(median_squared_distance)))
