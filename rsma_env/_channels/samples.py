"""A finite set of channels, from an array or a file."""

import hashlib
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rsma_env._channels.model import Process
from rsma_env._files.blocked import unblocked_part
from rsma_env._types import Array, Slots

_CHUNK_ENTRIES = 2**16
_LARGEST_AMPLITUDE = 1e100  # keeps the summary finite; the model itself refuses such gains


class ChannelSet(Process):
    """Channels shaped (samples, users, antennas), drawn with replacement. It never changes, so copies share it."""

    origin = ""  # for a file, a sentence on what was read
    means_hw = False  # the values are as stored by a tool that means y = Hx
    subcarriers = 1  # how many the gains are known to be shared between
    is_shuffled = False  # a row's users were drawn at random, so their places in it mean nothing

    def __init__(self, channels: Array, members: Array | None = None) -> None:
        """`members` (samples, users, 2) gives each user's (sample, user) index in the data that it came from."""
        self.channels, self.members = channels, members
        self.num_users: int = channels.shape[-2]
        self.num_antennas: int = channels.shape[-1]

    def __len__(self) -> int:
        return len(self.channels)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ChannelSet":
        return self

    def __repr__(self) -> str:
        return f"{len(self):,} {self.noun} of channels with {self.num_antennas} antennas"

    @property
    def noun(self) -> str:
        return "pairs" if self.num_users == 2 else "groups"

    def spread(self, most: int) -> Array:
        """At most `most` row numbers, evenly spaced."""
        count = min(len(self), most)
        return np.arange(count, dtype=np.int64) * len(self) // count

    def digest(self) -> str:
        """Identifies the channels themselves, whatever the name or the format of their file."""
        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update((chunk + 0.0).data)  # adding zero turns -0.0 into 0.0
        return digest.hexdigest()

    def part(self, start: int, stop: int) -> "ChannelSet":
        return ChannelSet(self.channels[start:stop])

    def without_blocked(self) -> "ChannelSet":
        """Without the users who are all zero in every row, and then without the rows in which another is."""
        sample, user = np.meshgrid(*unblocked_part(self.channels), indexing="ij")
        members = np.stack([sample, user], axis=-1) if self.members is None else self.members[sample, user]
        kept = type(self)(self.channels[sample, user], members)
        kept.origin = (
            f"{self.origin} Without blocked (all-zero) users, {len(kept):,} of the {len(self):,} rows and "
            f"{kept.num_users:,} of their {self.num_users:,} users remain."
        ).lstrip()
        kept.means_hw = self.means_hw
        kept.subcarriers = self.subcarriers
        kept.is_shuffled = self.is_shuffled
        return kept

    def warn_if_wideband(self, noise_power_dbm: object) -> None:
        from rsma_env._files.cautions import about_noise

        if caution := about_noise(self.subcarriers, noise_power_dbm):
            warnings.warn(caution, stacklevel=2)

    def rows(self, index: Any) -> Array:
        return np.array(self.channels[index], dtype=np.complex128, order="C")

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        return self.rows(rng.integers(len(self), size=count, dtype=np.int64))

    def chunks(self) -> Iterator[Array]:
        """All the pairs in pieces, so that nothing the size of the data is allocated."""
        step = max(_CHUNK_ENTRIES // self.channels.shape[-1], 1)
        return (self.rows(slice(start, start + step)) for start in range(0, len(self), step))

    @cached_property
    def _summary(self) -> tuple[Array, int, float]:
        total, zeros, total_db = np.zeros(self.channels.shape[1]), 0, 0.0
        for chunk in self.chunks():
            gains = np.square(np.abs(chunk).clip(max=_LARGEST_AMPLITUDE)).mean(-1)
            total += gains.sum(0)
            zeros += int(np.count_nonzero(gains == 0))
            total_db += float(10.0 * np.log10(gains[gains > 0]).sum())
        return total / len(self), zeros, total_db / max(len(total) * len(self) - zeros, 1)

    def variance(self, slots: Slots) -> Array:
        return self._summary[0]

    @property
    def zero_users(self) -> int:
        return self._summary[1]

    @property
    def typical_gain_db(self) -> float:
        return self._summary[2]


class PositionPairs(ChannelSet):
    """Pairs of samples from anywhere in the data."""

    def part(self, start: int, stop: int) -> ChannelSet:
        """A contiguous block of the *positions*, paired among themselves, so that parts share no neighbours."""
        assert self.members is not None
        ranks, size = self.members[..., 0].ravel().argsort().argsort(), self.channels.shape[1]
        inside = (ranks >= size * start) & (ranks < size * stop)
        return ChannelSet(self.channels.reshape(len(ranks), -1)[inside].reshape(stop - start, size, -1))
