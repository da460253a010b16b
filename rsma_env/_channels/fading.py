"""Fading models built on complex Gaussian scatter, which may be correlated and may age."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import Process, complex_normal
from rsma_env._types import Array, Slots

_LIGHT_MPS = 299_792_458.0


def jakes_coefficient(speed_mps: float, carrier_hz: float, lag_s: float) -> float:
    """J₀(2π f_D τ): the correlation of a channel with itself τ seconds later."""
    from scipy.special import j0

    return float(j0(2.0 * math.pi * speed_mps * carrier_hz / _LIGHT_MPS * lag_s))


def _follow(previous: Array, fresh: Array, coefficient: float) -> Array:
    """One Gauss-Markov step, which keeps the variance at 1."""
    return coefficient * previous + math.sqrt(1.0 - coefficient**2) * fresh


def _correlate_antennas(scatter: Array, r: float) -> None:
    """Give antennas i and j the correlation r^|i − j|: each follows its neighbour."""
    for antenna in range(1, scatter.shape[2]):
        scatter[..., antenna] = _follow(scatter[..., antenna - 1], scatter[..., antenna], r)


def _correlate_users(scatter: Array, r: float) -> None:
    """Give every two users the correlation r: each is its regression on those before it, plus the rest."""
    for user in range(1, scatter.shape[1]):
        weight = r / (1.0 + (user - 1) * r)
        rest = math.sqrt(max(1.0 - user * r * weight, 0.0))
        scatter[:, user] = weight * scatter[:, :user].sum(1) + rest * scatter[:, user]


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Process):
    """Rayleigh fading, with entries CN(0, 1): the default `channel` of every env.

    `Rician`, `Nakagami` and `Cell` take these arguments too, and apply them to their scatter.

    Args:
        antenna_correlation: r in [0, 1]; antennas i and j have correlation r^|i − j|.
        user_correlation: the correlation of any two users' entries at one antenna, in [0, 1].
        speed_mps: if given, the channel ages within an episode: h ← a·h + √(1 − a²)·w in each slot, with
            a = J₀(2π f_D · slot_s). Otherwise slots are independent.
        carrier_hz: with the speed, it gives the Doppler shift f_D.
        slot_s: the time between slots, in seconds.

    Example:
        >>> import numpy as np
        >>> import rsma_env
        >>> model = rsma_env.Rayleigh(antenna_correlation=0.5)  # for an env, pass channel=model
        >>> model.sample(np.random.default_rng(0), 100, num_antennas=4, num_users=3).shape
        (100, 3, 4)
    """

    antenna_correlation: float = 0.0
    user_correlation: float = 0.0
    speed_mps: float | None = None
    carrier_hz: float = 3.5e9
    slot_s: float = 1e-3

    default_weak_user_db = (-10.0, 0.0)

    def __post_init__(self) -> None:
        checks.number("antenna_correlation", self.antenna_correlation, 0.0, 1.0)
        checks.number("user_correlation", self.user_correlation, 0.0, 1.0)
        checks.number("carrier_hz", self.carrier_hz, 1e3, 1e15)
        checks.number("slot_s", self.slot_s, 0.0, 1e6)
        if self.speed_mps is not None:
            checks.number("speed_mps", self.speed_mps, 0.0, _LIGHT_MPS)

    @cached_property
    def _memory(self) -> float:
        """The correlation of a slot's scatter with the next one's."""
        return jakes_coefficient(self.speed_mps or 0.0, self.carrier_hz, self.slot_s)

    def _scene(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Slots:
        """What stays fixed for an episode."""
        return {}

    def _realise(self, scene: Slots, scatter: Array) -> Array:
        """The channels that this scatter, of unit variance, gives in this scene."""
        return scatter

    def _slot(self, rng: np.random.Generator, slots: Slots, shape: tuple[int, ...]) -> Slots:
        scatter = complex_normal(rng, shape)
        if self.antenna_correlation:
            _correlate_antennas(scatter, self.antenna_correlation)
        if self.user_correlation:
            _correlate_users(scatter, self.user_correlation)
        if self.speed_mps is None:
            return {"channels": self._realise(slots, scatter)}
        if "scatter" in slots:  # which an episode's first slot has not
            scatter = _follow(slots["scatter"], scatter, self._memory)
        return {"channels": self._realise(slots, scatter.copy()), "scatter": scatter}

    def begin(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Slots:
        shape = (count, num_users, num_antennas)
        scene = self._scene(rng, shape)
        return scene | self._slot(rng, scene, shape)

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        return self._slot(rng, slots, slots["channels"].shape)

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        """Independent channels, shaped (count, num_users, num_antennas)."""
        return self.begin(rng, count, num_antennas, num_users)["channels"]

    def variance(self, slots: Slots) -> Array:
        return np.ones(slots["channels"].shape[1])


@dataclass(frozen=True)
class Rician(Rayleigh):
    """Rician fading: a line of sight from a linear array, and scatter.

    A user's channel at the angle θ is::

        h = √(K/(K+1))·a(θ) + √(1/(K+1))·scatter,  a(θ)ₙ = exp(2πj·n·spacing·sin θ)

    The scatter takes the keywords of `Rayleigh`.

    Args:
        k_factor: K, the line of sight's power over the scatter's (linear, not dB).
        angles_deg: the users' angles from broadside. By default each is uniform on ±90° for each episode.
        spacing: the distance between the linear array's antennas, in wavelengths.
    """

    k_factor: float = 3.0
    angles_deg: tuple[float, ...] | None = None
    spacing: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("k_factor", self.k_factor, 0.0, 1e12)
        checks.number("spacing", self.spacing, 0.0, 1e3)
        if self.angles_deg is not None:
            angles = checks.bounded_array("angles_deg", self.angles_deg, -180, 180)
            self.check_users(max(angles.size, 2))

    def check_users(self, num_users: int) -> None:
        if self.angles_deg is not None and np.shape(self.angles_deg) != (num_users,):
            raise checks.InputError(f"angles_deg must hold one angle for each user, got {self.angles_deg!r}.")

    def _scene(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Slots:
        count, num_users, num_antennas = shape
        self.check_users(num_users)
        if self.angles_deg is None:
            angles = rng.uniform(-90.0, 90.0, (count, num_users))
        else:
            angles = np.tile(self.angles_deg, (count, 1))
        phase_step = 2.0 * math.pi * self.spacing * np.sin(np.radians(angles))
        antennas = np.arange(num_antennas, dtype=np.int64)
        return {"line_of_sight": np.exp(1j * phase_step[..., None] * antennas)}

    def _realise(self, scene: Slots, scatter: Array) -> Array:
        return (math.sqrt(self.k_factor) * scene["line_of_sight"] + scatter) / math.sqrt(self.k_factor + 1.0)

    @property
    def ageing_share(self) -> float:
        return 1.0 / (self.k_factor + 1.0)

    def steady_part(self, slots: Slots) -> Array:
        return self._realise(slots, np.zeros_like(slots["line_of_sight"]))


@dataclass(frozen=True)
class Nakagami(Rayleigh):
    """Nakagami-m amplitudes of unit power, with uniform phases.

    Rayleigh amplitudes are mapped quantile to quantile, so correlation and ageing describe the scatter before
    that map. They are set by the keywords of `Rayleigh`.

    Args:
        m: at least 0.5. One is Rayleigh, and more fades less.
    """

    m: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("m", self.m, 0.5, 1e6)

    def _realise(self, scene: Slots, scatter: Array) -> Array:
        from scipy.special import gammainccinv

        chance_of_more = np.exp(-(np.abs(scatter) ** 2))  # Rayleigh fading's power is exponential
        power = gammainccinv(self.m, chance_of_more) / self.m  # and Nakagami's is gamma distributed
        return np.sqrt(power) * np.exp(1j * np.angle(scatter))
