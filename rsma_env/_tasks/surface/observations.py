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


def _parting_offsets(links: Links, phases: Array, channels: Array, measured: Slots) -> Array:
    """What would turn each element along the descent of tr (I + HHᴴ·P/4K)⁻¹, in radians. That parts the users."""
    count, users, _ = channels.shape
    scales = measured["scales"][..., None]
    damping = _PARTING_LOADING * users / measured["gains"].clip(min=SMALLEST_GAIN)[..., None] + 1.0 / LOADING_LIMIT
    unit_gram = measured["gram"].reshape(count, users, users).conj()  # of rows
    inverse = np.linalg.inv(unit_gram + damping * np.eye(users))
    wishes = scales.conj() * (inverse @ (damping * inverse)) @ (scales * channels)
    pulls = np.einsum("ikn,ikn->in", wishes.conj() @ links.incident.swapaxes(1, 2), links.reflected).conj()
    offsets = (np.angle(pulls) - phases + np.pi) % TURN - np.pi
    return np.where(pulls != 0.0, offsets, 0.0)


class AlignedFeatures(SurfaceEncoder):
    """The multi-user task's features of the channels that the aligned phases make. Then for each element the offset
    that would part the users most if the others stood still, to first order and over π.
    """

    bound = gram.FEATURE_BOUND

    def __init__(self, source: ChannelSource) -> None:
        super().__init__(source)
        self.size = source.num_users**2 + self._source.num_elements

    def _write(self, slots: Slots, observations: Array) -> None:
        links = links_of(slots)
        phases = slots["aligned_phases"]
        channels = links.channels(phases)
        measured = gram_of(channels, slots["snr_db"])
        gram.write_gram_features(measured["gains"], measured["gram"], observations, False)
        offsets = _parting_offsets(links, phases, channels, measured)
        observations[:, self._source.num_users**2 : self.size] = offsets / np.pi
