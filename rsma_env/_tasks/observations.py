"""The ways to show a channel to an agent. Each can be read back, so that baselines can act on it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._kernels.power_split.features import FEATURE_BOUND, FEATURE_CENTRES, FEATURE_COUNT, write_features
from rsma_env._model.batch import geometry_of
from rsma_env._types import Array, Slots


class Encoder(ABC):
    bound: float
    size: int

    def __init__(self, source: ChannelSource) -> None:
        self._source = source

    def prepare(self, slots: Slots) -> None:
        """Add the "geometry" of two users, through which their channels enter every kernel."""
        if self._source.num_users == 2:
            slots["geometry"] = geometry_of(slots[self._source.known], slots["snr_db"])

    def observe(self, slots: Slots, spare: int = 0) -> Array:
        """With `spare` columns at the end, for the caller to fill."""
        observations = np.empty((len(slots["snr_db"]), self.size + spare), np.float32)
        self._write(slots, observations)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        channels, snr_db = self._read(observations)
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

    bound, size = FEATURE_BOUND, FEATURE_COUNT

    def _write(self, slots: Slots, observations: Array) -> None:
        write_features(slots["geometry"], observations)

    def _read(self, observations: Array) -> tuple[Array, Array]:
        _, common_gain, imbalance, overlap, _ = 10.0 ** (observations[:, : self.size] + np.array(FEATURE_CENTRES)).T
        apart = np.minimum(0.5 / overlap, 1.0)  # 1 − c
        weak = common_gain / (1.0 - 0.5 * apart)
        channels = np.zeros((len(observations), 2, 2), np.complex128)
        channels[:, 0, 0] = np.sqrt(weak * np.maximum(imbalance, 1.0 + 1e-12))
        channels[:, 1, 0] = np.sqrt(weak) * (1.0 - apart)
        channels[:, 1, 1] = np.sqrt(weak * apart * (2.0 - apart))
        return np.ascontiguousarray(channels[..., : self._source.num_antennas]), np.zeros(len(observations))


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
    return {"csi": Csi} if any_users else {"features": Features, "csi": Csi}
