"""The two ways to show a channel to an agent. Each can be read back, so that baselines can act on it."""

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._kernels.interface import FEATURE_BOUND, FEATURE_CENTRES, FEATURE_COUNT, write_features
from rsma_env._types import Array, Slots


class Features:
    """log₁₀ of Pρ₁, Pρ_c2, ρ₁/ρ₂, ρ_c2/ρ₂ and ρ₁/ρ_c2, centred. User 1 is the stronger one."""

    bound = FEATURE_BOUND
    orders_by_strength = True

    def __init__(self, source: ChannelSource) -> None:
        self.size = FEATURE_COUNT
        self._antennas = min(source.num_antennas, 2)

    def write(self, channels: Array, slots: Slots, observations: Array) -> None:
        write_features(slots["geometry"], observations)

    def read(self, observations: Array) -> tuple[Array, Array]:
        _, common_gain, imbalance, overlap, _ = 10.0 ** (observations[:, : self.size] + np.array(FEATURE_CENTRES)).T
        apart = np.minimum(0.5 / overlap, 1.0)  # 1 − c
        weak = common_gain / (1.0 - 0.5 * apart)
        channels = np.zeros((len(observations), 2, 2), np.complex128)
        channels[:, 0, 0] = np.sqrt(weak * np.maximum(imbalance, 1.0 + 1e-12))
        channels[:, 1, 0] = np.sqrt(weak) * (1.0 - apart)
        channels[:, 1, 1] = np.sqrt(weak * apart * (2.0 - apart))
        return np.ascontiguousarray(channels[..., : self._antennas]), np.zeros(len(observations))


class Csi:
    """The real parts (user by user), the imaginary parts, then the SNR in tens of dB."""

    bound = 1e6
    orders_by_strength = False

    def __init__(self, source: ChannelSource) -> None:
        self._entries = 2 * source.num_antennas
        self._gain_db = source.reference_gain_db
        self.size = 2 * self._entries + 1

    def write(self, channels: Array, slots: Slots, observations: Array) -> None:
        flat = channels.reshape(-1, self._entries) * 10.0 ** (-self._gain_db / 20.0)
        parts = np.concatenate([flat.real, flat.imag], axis=1)
        observations[:, : self.size - 1] = parts.clip(-self.bound, self.bound)
        observations[:, self.size - 1] = (slots["snr_db"] + self._gain_db) / 10.0

    def read(self, observations: Array) -> tuple[Array, Array]:
        real, imaginary = np.split(observations[:, : self.size - 1].astype(np.float64), 2, axis=1)
        channels = np.ascontiguousarray(real + 1j * imaginary).reshape(len(observations), 2, -1)
        return channels, 10.0 * observations[:, self.size - 1].astype(np.float64)


OBSERVATIONS: dict[str, type[Features | Csi]] = {"features": Features, "csi": Csi}
