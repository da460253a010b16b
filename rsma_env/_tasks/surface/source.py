"""All three links of a slot. "channels" is the direct one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.source import ChannelSource
from rsma_env._model.batch import Batch
from rsma_env._model.surface import Links, warn_if_weak
from rsma_env._tasks.surface.hops import RicianHops
from rsma_env._types import Array, Slots

_HOPS = ("incident", "reflected")
_PILOT_SLOTS = 16


def links_of(slots: Slots) -> Links:
    return Links(slots["channels"], slots["incident"], slots["reflected"])


class SurfaceSource(ChannelSource):
    drawn_in_each_slot = ("channels", *_HOPS)

    def __init__(self, usual: Mapping[str, Any], hops: RicianHops, direct_link: bool, **keywords: Any) -> None:
        super().__init__(True, usual, **keywords)
        self._hops = hops
        self.num_elements = hops.elements
        self.element_gain_db = hops.gain_db
        self.direct_link = checks.flag("direct_link", direct_link)
        pilot = self.begin(np.random.default_rng(0), _PILOT_SLOTS, {})
        warn_if_weak(links_of(pilot))

    @property
    def reset_options(self) -> tuple[str, ...]:
        return *super().reset_options, *_HOPS

    def _pin(self, name: str, value: object, count: int) -> Array:
        if name not in _HOPS:
            return super()._pin(name, value, count)
        sizes = {"incident": (self.num_elements, self.num_antennas), "reflected": (self.num_users, self.num_elements)}
        shape = (count, *sizes[name])
        hop = checks.numeric_array(name, value, "fiuc")
        if hop.shape not in (shape, shape[1:]):
            raise checks.InputError(
                f"{name} must have shape {shape[1:]} or {shape}, got {hop.shape}. The env has num_users="
                f"{self.num_users}, num_antennas={self.num_antennas} and num_elements={self.num_elements}."
            )
        checks.finite_channels(name, hop)
        return np.array(np.broadcast_to(hop, shape), dtype=np.complex128, order="C")

    def begin(self, rng: np.random.Generator, count: int, pins: Slots, rows: Array | slice | None = None) -> Slots:
        slots = super().begin(rng, count, pins, rows)
        slots |= self._hops.begin(rng, slots)
        slots |= {name: pins[name] for name in _HOPS if name in pins}
        self._block(slots)
        if pins:
            Batch(links_of(slots).largest_channels(), slots["snr_db"], True).check_gains()
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        following = super().advance(rng, slots)
        following |= self._hops.advance(rng, following)
        self._block(following)
        held = slots["held"]
        if held.any():
            for name in _HOPS:
                following[name][held] = slots[name][held]
        return following

    def _block(self, slots: Slots) -> None:
        """A blocked link is still drawn, so that the same seed gives the same hops with and without it."""
        if not self.direct_link:
            slots["channels"] = np.zeros_like(slots["channels"])
