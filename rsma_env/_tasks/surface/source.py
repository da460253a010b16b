"""All three links of a slot. "channels" is the direct one."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.links import LinkSet
from rsma_env._channels.model import Process
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.source import ChannelSource
from rsma_env._model.batch import Batch
from rsma_env._model.surface import Links, warn_if_weak
from rsma_env._tasks.surface.hops import HOPS, GivenHops, RicianHops
from rsma_env._types import Array, Slots

_PILOT_SLOTS = 16
_ABSURD_LEAD_DB = 40.0  # of the surface, over a direct link with a path loss


def links_of(slots: Slots) -> Links:
    return Links(slots["channels"], slots["incident"], slots["reflected"])


class _Level(Process):
    """A typical gain that no model of the direct link has."""

    def __init__(self, gain_db: float) -> None:
        self._gain_db = gain_db

    @property
    def typical_gain_db(self) -> float:
        return self._gain_db


def _source_keywords(samples: LinkSet, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The data decides the sizes, also those of a modelled direct link."""
    users = samples.num_users
    if users == 1:
        raise checks.InputError(
            f"reflected has one user, and the env needs 2 to {checks.MAX_USERS}. Name the user axis in axes. For one "
            "user there are solve_ris and rsma solve."
        )
    if users > checks.MAX_USERS or keywords.get("num_users") not in (None, users):
        asked = keywords.get("num_users") or f"at most {checks.MAX_USERS}"
        raise checks.InputError(
            f"num_users is {asked}, but reflected has {users}. With a surface they are not cut into groups: keep some "
            "with the option users of a file, or slice the arrays."
        )
    if keywords.get("num_antennas") not in (None, samples.num_antennas):
        raise checks.InputError(f"num_antennas is {keywords['num_antennas']}, but incident has {samples.num_antennas}.")
    direct = {} if samples.direct is None else {"channel": samples.direct}
    return {**keywords, **direct, "num_users": users, "num_antennas": samples.num_antennas}


class SurfaceSource(ChannelSource):
    """Draws the slots' "incident" and "reflected" too.

    Attributes:
        incident_gain_db: like `reference_gain_db`, for the incident link. An observation that divides that link by
            it multiplies the reflected one by as much, which leaves their product as it is.
    """

    drawn_in_each_slot = ("channels", *HOPS)

    def __init__(
        self, usual: Mapping[str, Any], hops: RicianHops | GivenHops, direct_link: bool, **keywords: Any
    ) -> None:
        self._hops = hops
        self.direct_link = checks.flag("direct_link", direct_link)
        if isinstance(hops, GivenHops):
            keywords = _source_keywords(hops.samples, keywords)
        super().__init__(True, usual, **keywords)
        self.num_elements = hops.elements
        self.element_gain_db = hops.gain_db
        self.surface_k_factor = hops.k_factor
        self.incident_gain_db = hops.incident_db

        pilot = self.begin(np.random.default_rng(0), _PILOT_SLOTS, {})
        self._refuse_overflow(pilot)
        warn_if_weak(links_of(pilot))
        self._warn_if_overwhelming()

    @property
    def _has_direct_path(self) -> bool:
        direct = self.process
        is_all_zero = isinstance(direct, ChannelSet) and direct.zero_users == len(direct) * direct.num_users
        return self.direct_link and not is_all_zero

    def _level(self) -> Process:
        return self.process if self._has_direct_path else _Level(self._hops.total_gain_db)

    def _warn_if_overwhelming(self) -> None:
        direct_db = self.process.typical_gain_db
        lead_db = self._hops.total_gain_db - direct_db
        if self._has_direct_path and self.process.has_physical_gains and lead_db > _ABSURD_LEAD_DB:
            warnings.warn(
                f"The direct link has a typical gain of {direct_db:.0f} dB, and the surface is {lead_db:.0f} dB above "
                "it even at random phases. Does the surface lack a path loss? element_gain_db (--element-gain-db) "
                f"is {self.element_gain_db:g}. To block the direct link, set direct_link=False.",
                stacklevel=2,
            )

    @staticmethod
    def _refuse_overflow(slots: Slots) -> None:
        with np.errstate(over="ignore"):
            largest = links_of(slots).largest_channels()
        Batch(largest, slots["snr_db"], True).check_gains()

    @property
    def samples(self) -> ChannelSet | None:
        return self._hops.samples if isinstance(self._hops, GivenHops) else super().samples

    @property
    def entries_in_a_slot(self) -> int:
        return super().entries_in_a_slot + self.num_elements * (self.num_users + self.num_antennas)

    @property
    def reset_options(self) -> tuple[str, ...]:
        return *super().reset_options, *HOPS

    def _pin(self, name: str, value: object, count: int) -> Array:
        if name not in HOPS:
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
        slots |= {name: pins[name] for name in HOPS if name in pins}
        self._block(slots)
        if pins:
            self._refuse_overflow(slots)
        return slots

    def _first_links(self, rng: np.random.Generator, count: int, rows: Array | slice | None) -> Slots:
        if isinstance(self._hops, RicianHops):
            direct = super()._first_links(rng, count, rows)
            return direct | self._hops.begin(rng, direct)
        given = self._hops.take(self._hops.random_rows(rng, count) if rows is None else rows)
        return given if "channels" in given else super()._first_links(rng, count, None) | given

    def _next_links(self, rng: np.random.Generator, slots: Slots) -> Slots:
        if isinstance(self._hops, RicianHops):
            return super()._next_links(rng, slots) | self._hops.advance(rng, slots)
        given = self._hops.take(self._hops.random_rows(rng, len(slots["snr_db"])))
        return given if "channels" in given else super()._next_links(rng, slots) | given

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        following = super().advance(rng, slots)
        self._block(following)
        return following

    def _block(self, slots: Slots) -> None:
        """A blocked link is still drawn, so that the same seed gives the same hops with and without it."""
        if not self.direct_link:
            slots["channels"] = np.zeros_like(slots["channels"])
