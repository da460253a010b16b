"""A finite set of a surface's three links, whose rows belong together."""

import hashlib
import math
from functools import cached_property

import numpy as np

from rsma_env._channels.samples import ChannelSet
from rsma_env._model.surface import Links, warn_if_weak
from rsma_env._types import Array

_SKETCHED_ENTRIES = 16  # of each user
_LEVEL_STEP_DB = 10.0
_PILOT_ROWS = 64


class Hop(ChannelSet):
    """The incident link, (samples, elements, antennas), or the reflected one, (samples, users, elements)."""

    def __repr__(self) -> str:
        return f"an array of shape {self.channels.shape}"

    @property
    def _row_size(self) -> int:
        return self.num_users * self.num_antennas

    @cached_property
    def level_db(self) -> float:
        """The typical gain, coarsely. A part has that of its whole, so training and test are scaled alike."""
        return _LEVEL_STEP_DB * round(self.typical_gain_db / _LEVEL_STEP_DB)

    def part(self, start: int, stop: int) -> "Hop":
        part = Hop(self.channels[start:stop])
        part.level_db = self.level_db
        return part


def _sketch(hop: Array) -> ChannelSet:
    """Running sums of a few entries. On a line of sight all rows have one norm, and those of these sums differ."""
    if hop.shape[1] == 1:
        hop = hop.repeat(2, axis=1)
    return ChannelSet(hop[:, :_SKETCHED_ENTRIES, :_SKETCHED_ENTRIES].cumsum(axis=2, dtype=np.complex128))


def _varies(samples: ChannelSet) -> bool:
    first = samples.rows(slice(1))
    return any((chunk != first).any() for chunk in samples.chunks())


class LinkSet(ChannelSet):
    """A surface's three links, in which row i of each is one sample. `open_links` makes it.

    These links are channels, and have nothing to do with `Link`. The set's `channels` are the direct link, or zeros if
    the data has none.

    Args:
        direct: a `ChannelSet` of (samples, users, antennas), or None.
        incident: one of (samples, elements, antennas), or of one row that all samples share.
        reflected: one of (samples, users, elements).
        members: as in `ChannelSet`.

    Attributes:
        num_elements: of the surface.
        conjugated: the keywords of the links whose stored values were conjugated.
    """

    conjugated: frozenset[str] = frozenset()

    def __init__(self, direct: ChannelSet | None, incident: Hop, reflected: Hop, members: Array | None = None) -> None:
        shape = (len(reflected), reflected.channels.shape[1], incident.channels.shape[2])
        super().__init__(np.broadcast_to(0j, shape) if direct is None else direct.channels, members)
        self.direct = direct
        self.incident = incident
        self.reflected = reflected
        self.num_elements: int = incident.channels.shape[1]

    def __repr__(self) -> str:
        return f"{len(self):,} samples of a surface with {self.num_elements} elements"

    @property
    def noun(self) -> str:
        return "samples"

    def links(self, rows: Array | slice = slice(None)) -> Links:
        """(direct, incident, reflected) of the samples `rows`, as `solve_ris` and `ris_channels` take them."""
        reflected = self.reflected.rows(rows)
        is_shared = len(self.incident) == 1
        incident = self.incident.rows(np.zeros(len(reflected), np.int64) if is_shared else rows)
        return Links(self.rows(rows), incident, reflected)

    def part(self, start: int, stop: int) -> "LinkSet":
        direct = None if self.direct is None else self.direct.part(start, stop)
        incident = self.incident if len(self.incident) == 1 else self.incident.part(start, stop)
        return LinkSet(direct, incident, self.reflected.part(start, stop))

    def as_keywords(self) -> dict[str, ChannelSet]:
        direct = {} if self.direct is None else {"channel": self.direct}
        return direct | {"incident": self.incident, "reflected": self.reflected}

    def size_keywords(self) -> dict[str, int]:
        return super().size_keywords() | {"num_elements": self.num_elements}

    def telling_parts(self) -> dict[str, ChannelSet]:
        """By keyword, what these samples can be known by. A link that is the same in all of them tells nothing."""
        parts = {} if self.direct is None else {"channel": self.direct}
        if len(self.incident) == len(self):
            parts["incident"] = _sketch(self.incident.channels.swapaxes(1, 2))
        parts["reflected"] = _sketch(self.reflected.channels)
        return {name: part for name, part in parts.items() if _varies(part)} or parts

    def digest(self) -> str:
        each = [(name, link.channels.shape, link.digest()) for name, link in self.as_keywords().items()]
        return hashlib.sha256(repr(each).encode()).hexdigest()

    @property
    def has_direct_path(self) -> bool:
        """Whether the data has a direct link that is not all zero."""
        return self.direct is not None and self.direct.zero_users < len(self) * self.num_users

    @property
    def surface_gain_db(self) -> float:
        """The typical power gain through all the elements at random phases, in dB."""
        return self.incident.typical_gain_db + self.reflected.typical_gain_db + 10.0 * math.log10(self.num_elements)

    @property
    def typical_gain_db(self) -> float:
        """The direct link's typical power gain in dB, or without one `surface_gain_db`."""
        if self.direct is not None and self.has_direct_path:
            return self.direct.typical_gain_db
        return self.surface_gain_db

    @property
    def zero_users(self) -> int:
        """How many users, over all rows, neither link reaches. 0 if the direct link is not in the data."""
        if self.direct is None:
            return 0
        return int(np.count_nonzero(~self.channels.any(axis=2) & ~self.reflected.channels.any(axis=2)))

    def warn_if_weak(self) -> None:
        """Warn if the surface cannot matter beside the direct link."""
        warn_if_weak(self.links(self.spread(_PILOT_ROWS)))
