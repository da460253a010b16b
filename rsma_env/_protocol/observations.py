"""The ways to show a channel to an agent. Each can be read back, so that baselines can act on it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._kernels.power_split.features import (
    FEATURE_BOUND,
    FEATURE_CENTRES,
    FEATURE_COUNT,
    feature_powers,
    write_features,
)
from rsma_env._kernels.structured import gram
from rsma_env._model.batch import geometry_of
from rsma_env._model.structured import gram_of
from rsma_env._types import Array, Slots


class Encoder(ABC):
    bound: float
    size: int
    by_gain = False  # list the users from the strongest down, if the encoder can

    def __init__(self, source: ChannelSource) -> None:
        self._source = source

    def prepare(self, slots: Slots) -> None:
        """Add the few numbers through which the known channels enter every kernel."""
        if self._source.any_users:
            slots |= gram_of(slots[self._source.known], slots["snr_db"])
        else:
            slots["geometry"] = geometry_of(slots[self._source.known], slots["snr_db"])

    def observe(self, slots: Slots, spare: int = 0) -> Array:
        """With `spare` columns at the end, for the caller to fill."""
        observations = np.empty((len(slots["snr_db"]), self.size + spare), np.float32)
        self._write(slots, observations)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        channels, snr_db = self._read(observations)
        channels = np.ascontiguousarray(channels)
        slots = {"channels": channels, self._source.known: channels, "snr_db": snr_db}
        self.prepare(slots)
        return slots

    @abstractmethod
    def _write(self, slots: Slots, observations: Array) -> None: ...

    @abstractmethod
    def _read(self, observations: Array) -> tuple[Array, Array]:
        """Channels and SNRs."""


class Features(Encoder):
    """log₁₀ of Pρ₁, Pρ_c2, ρ₁/ρ₂, ρ_c2/ρ₂ and ρ₁/ρ_c2, centred. User 1 is the stronger one."""

    bound = FEATURE_BOUND
    size = FEATURE_COUNT

    def _write(self, slots: Slots, observations: Array) -> None:
        powers = np.empty((3, len(observations)))
        feature_powers(slots["geometry"], powers)
        write_features(np.log(powers, out=powers), observations)

    def _read(self, observations: Array) -> tuple[Array, Array]:
        features = 10.0 ** (observations[:, : self.size] + np.array(FEATURE_CENTRES))
        _, common_gain, imbalance, overlap, _ = features.T
        apart = np.minimum(0.5 / overlap, 1.0)  # 1 − c, where c is the cosine of the angle between the users
        weak = common_gain / (1.0 - 0.5 * apart)  # the weaker user's gain

        # The stronger user lies along the first antenna, and the gains hold the power, so the SNR is 0 dB.
        channels = np.zeros((len(observations), 2, 2), np.complex128)
        channels[:, 0, 0] = np.sqrt(weak * np.maximum(imbalance, 1.0 + 1e-12))
        channels[:, 1, 0] = np.sqrt(weak) * (1.0 - apart)
        channels[:, 1, 1] = np.sqrt(weak * apart * (2.0 - apart))
        return np.ascontiguousarray(channels[..., : self._source.num_antennas]), np.zeros(len(observations))


class Gram(Encoder):
    """For any number of users: log₁₀ of their gains P‖h‖², centred, then the Gram matrix of their unit channels
    above its diagonal, row by row, as real and imaginary parts.
    """

    bound = gram.FEATURE_BOUND

    def __init__(self, source: ChannelSource) -> None:
        super().__init__(source)
        self.size = source.num_users**2

    def _write(self, slots: Slots, observations: Array) -> None:
        gram.write_gram_features(slots["gains"], slots["gram"], observations, self.by_gain)

    def _read(self, observations: Array) -> tuple[Array, Array]:
        users = self._source.num_users
        values = observations[:, : self.size].astype(np.float64)
        amplitudes = 10.0 ** ((values[:, :users, None] + gram.GAIN_CENTRE) / 2.0)

        matrices = np.tile(np.eye(users, dtype=np.complex128), (len(values), 1, 1))
        above = np.triu_indices(users, 1)
        matrices[:, *above] = np.ascontiguousarray(values[:, users:]).view(np.complex128)

        # A square root of the Gram matrix, with a column for each of its largest eigenvalues.
        powers, vectors = np.linalg.eigh(matrices, "U")
        roots = vectors.conj() * np.sqrt(powers.clip(min=0.0))[:, None]
        units = roots[..., -self._source.num_antennas :]
        return units * amplitudes, np.zeros(len(values))


class Csi(Encoder):
    """The real parts (user by user), the imaginary parts, then the SNR in tens of dB."""

    bound = 1e6

    def __init__(self, source: ChannelSource) -> None:
        super().__init__(source)
        self._entries = source.num_users * source.num_antennas
        self.size = 2 * self._entries + 1

    def _write(self, slots: Slots, observations: Array) -> None:
        gain_db = self._source.reference_gain_db
        flat = slots[self._source.known].reshape(-1, self._entries) * 10.0 ** (-gain_db / 20.0)
        parts = np.concatenate([flat.real, flat.imag], axis=1)
        observations[:, : self.size - 1] = parts.clip(-self.bound, self.bound)
        observations[:, self.size - 1] = (slots["snr_db"] + gain_db) / 10.0

    def _read(self, observations: Array) -> tuple[Array, Array]:
        real, imaginary = np.split(observations[:, : self.size - 1].astype(np.float64), 2, axis=1)
        channels = np.ascontiguousarray(real + 1j * imaginary).reshape(len(observations), self._source.num_users, -1)
        return channels, 10.0 * observations[:, self.size - 1].astype(np.float64)


def encoders_for(any_users: bool) -> Mapping[str, type[Encoder]]:
    """By the value of `observation`. The first is the default."""
    return {"features": Gram if any_users else Features, "csi": Csi}
