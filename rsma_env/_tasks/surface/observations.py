"""The ways to show a surface's links to an agent."""

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._checks import InputError
from rsma_env._kernels.structured import gram
from rsma_env._kernels.structured.beams import LOADING_LIMIT, SMALLEST_GAIN
from rsma_env._model.structured import gram_of
from rsma_env._model.surface import TURN, Links
from rsma_env._protocol.observations import Encoder
from rsma_env._tasks.surface.source import SurfaceSource, links_of
from rsma_env._types import Array, Slots

_PARTING_LOADING = 4.0  # more than the MMSE receiver has, which suits a long step better


class SurfaceEncoder(Encoder):
    _source: SurfaceSource

    def prepare(self, slots: Slots) -> None:
        slots["aligned_phases"] = links_of(slots).aligned_phases()

    def _read(self, observations: Array) -> tuple[Array, Array]:
        raise InputError("These observations do not hold the whole slot.")


class RawLinks(SurfaceEncoder):
    """The direct, the incident and the reflected link, each row by row, with every entry's real and imaginary part
    side by side. Then the SNR in tens of dB.
    """

    bound = 1e6

    def __init__(self, source: ChannelSource) -> None:
        super().__init__(source)
        users, antennas = source.num_users, source.num_antennas
        elements = self._source.num_elements
        self._shapes = {"channels": (users, antennas), "incident": (elements, antennas), "reflected": (users, elements)}
        self.size = 2 * sum(rows * columns for rows, columns in self._shapes.values()) + 1

    def _write(self, slots: Slots, observations: Array) -> None:
        gain_db = self._source.reference_gain_db
        factor = 10.0 ** (-gain_db / 20.0)
        shift = 10.0 ** (self._source.incident_gain_db / 20.0)  # from one hop to the other, so their product stays
        start = 0
        for name, scale in {"channels": factor, "incident": 1.0 / shift, "reflected": factor * shift}.items():
            rows, columns = self._shapes[name]
            parts = slots[name].reshape(-1, rows * columns).view(np.float64)
            written = observations[:, start : start + parts.shape[1]]
            np.clip(parts if scale == 1.0 else scale * parts, -self.bound, self.bound, out=written)
            start += parts.shape[1]
        observations[:, start] = (slots["snr_db"] + gain_db) / 10.0

    def reconstruct(self, observations: Array) -> Slots:
        slots: Slots = {"snr_db": 10.0 * observations[:, self.size - 1].astype(np.float64)}
        start = 0
        for name, (rows, columns) in self._shapes.items():
            parts = np.array(observations[:, start : start + 2 * rows * columns], np.float64, order="C")
            slots[name] = parts.view(np.complex128).reshape(-1, rows, columns)
            start += parts.shape[1]
        self.prepare(slots)
        return slots


def _loaded_inverse(measured: Slots, loading: float) -> tuple[Array, Array]:
    """The inverse of the unit channels' Gram matrix with loading·K / gain on its diagonal, and that diagonal."""
    count, users = measured["gains"].shape
    damping = loading * users / measured["gains"].clip(min=SMALLEST_GAIN) + 1.0 / LOADING_LIMIT
    of_rows = measured["gram"].reshape(count, users, users).conj()
    return np.linalg.inv(of_rows + damping[..., None] * np.eye(users)), damping


def _parting_offsets(links: Links, phases: Array, snr_db: Array) -> Array:
    """What would turn each element along the descent of tr (I + HHᴴ·P/4K)⁻¹, in radians. That parts the users."""
    channels = links.channels(phases)
    measured = gram_of(channels, snr_db)
    scales = measured["scales"][..., None]
    inverse, damping = _loaded_inverse(measured, _PARTING_LOADING)
    wishes = scales.conj() * (inverse @ (damping[..., None] * inverse)) @ (scales * channels)
    pulls = np.einsum("ikn,ikn->in", wishes.conj() @ links.incident.swapaxes(1, 2), links.reflected).conj()
    offsets = (np.angle(pulls) - phases + np.pi) % TURN - np.pi
    return np.where(pulls != 0.0, offsets, 0.0)


class PartedFeatures(SurfaceEncoder):
    """For each element, the offset from its aligned phase that parts the users most, to first order and over π. Then
    the multi-user task's features of the channels that half of those offsets make, and for each user log₁₀ of what
    avoiding the others costs it there.
    """

    bound = gram.FEATURE_BOUND

    def __init__(self, source: ChannelSource) -> None:
        super().__init__(source)
        self.size = self._source.num_elements + source.num_users**2 + source.num_users

    def _write(self, slots: Slots, observations: Array) -> None:
        links = links_of(slots)
        count, users, _ = links.direct.shape
        offsets = _parting_offsets(links, slots["aligned_phases"], slots["snr_db"])
        measured = gram_of(links.channels(slots["aligned_phases"] + 0.5 * offsets), slots["snr_db"])
        of_users = np.empty((count, users**2), np.float32)
        gram.write_gram_features(measured["gains"], measured["gram"], of_users, False)

        inverse, damping = _loaded_inverse(measured, 1.0)
        costs = np.log10(inverse.diagonal(axis1=1, axis2=2).real * (1.0 + damping))
        np.concatenate([offsets / np.pi, of_users, costs], axis=1, out=observations[:, : self.size])
