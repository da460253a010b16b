"""A finite set of channels, from an array or a file."""

import hashlib
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsma_env._channels.model import Process
from rsma_env._files.blocked import unblocked_part
from rsma_env._types import Array, Slots

_CHUNK_ENTRIES = 2**16
_LARGEST_AMPLITUDE = 1e100  # keeps the summary finite; the model itself refuses such gains


class _Gains(NamedTuple):
    means: Array  # for each user of a row
    zero_users: int
    typical_db: float  # the mean in dB, over the users that are not all zero


class ChannelSet(Process):
    """A finite set of channels, which an env draws from with replacement. It never changes, so copies share it.

    `open_channel` gives one for an array or a file, and `channel=` takes it. Its `len` is the number of rows.

    Args:
        channels: complex, (samples, users, antennas).
        members: (samples, users, 2), each user's (sample, user) index in the data that it came from.

    Attributes:
        origin: for a file, a sentence on what was read.
        means_hw: the values are as stored by a tool that means y = Hx.
        subcarriers: how many the gains are known to be shared between.
        is_shuffled: a row's users were drawn at random, so their places in it mean nothing.
    """

    origin = ""
    means_hw = False
    subcarriers = 1
    is_shuffled = False

    def __init__(self, channels: Array, members: Array | None = None) -> None:
        self.channels = channels
        self.members = members
        self.num_users: int = channels.shape[-2]
        self.num_antennas: int = channels.shape[-1]

    def __len__(self) -> int:
        return len(self.channels)

    def __deepcopy__(self, memo: dict[int, object]) -> "ChannelSet":
        return self

    def __repr__(self) -> str:
        return f"{len(self):,} {self.noun} of channels with {self.num_antennas} antennas"

    @property
    def noun(self) -> str:
        """What messages call its rows, such as "pairs"."""
        return "pairs" if self.num_users == 2 else "groups"

    def spread(self, most: int) -> Array:
        """At most `most` row numbers, evenly spaced."""
        count = min(len(self), most)
        return np.arange(count, dtype=np.int64) * len(self) // count

    def digest(self) -> str:
        """A SHA-256 of the channels themselves, whatever the name or the format of their file."""
        digest = hashlib.sha256()
        for chunk in self.chunks():
            digest.update((chunk + 0.0).data)  # adding zero turns -0.0 into 0.0
        return digest.hexdigest()

    def part(self, start: int, stop: int) -> "ChannelSet":
        """The rows from `start` to before `stop`, as a set of their own."""
        return ChannelSet(self.channels[start:stop])

    def as_keywords(self) -> dict[str, "ChannelSet"]:
        """The keywords that give a task these samples. A task with `data_keywords` may need several."""
        return {"channel": self}

    def size_keywords(self) -> dict[str, int]:
        """The keywords that give a fading model the same sizes, apart from the users."""
        return {"num_antennas": self.num_antennas}

    def telling_parts(self) -> dict[str, "ChannelSet"]:
        """By keyword, what these samples can be known by in other data. Each has a row for every sample."""
        return {"channel": self}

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
        """Warn if the gains are for one subcarrier, but `noise_power_dbm` looks like that of a whole band."""
        from rsma_env._files.cautions import about_noise

        caution = about_noise(self.subcarriers, noise_power_dbm)
        if caution:
            warnings.warn(caution, stacklevel=2)

    def rows(self, index: Array | slice) -> Array:
        """A complex128 copy of the rows at `index`, (rows, users, antennas)."""
        return np.array(self.channels[index], dtype=np.complex128, order="C")

    def sample(self, rng: np.random.Generator, count: int, num_antennas: int, num_users: int = 2) -> Array:
        """Rows drawn with replacement, (count, users, antennas). The data's sizes hold, whatever is asked for."""
        return self.rows(rng.integers(len(self), size=count, dtype=np.int64))

    def chunks(self) -> Iterator[Array]:
        """All the rows in pieces, so that nothing the size of the data is allocated."""
        step = max(_CHUNK_ENTRIES // self._row_size, 1)
        return (self.rows(slice(start, start + step)) for start in range(0, len(self), step))

    @property
    def _row_size(self) -> int:
        """As `chunks` counts it. A few users do not matter."""
        return self.num_antennas

    @cached_property
    def _gains(self) -> _Gains:
        total = np.zeros(self.num_users)
        zeros = 0
        total_db = 0.0
        for chunk in self.chunks():
            gains = np.square(np.abs(chunk).clip(max=_LARGEST_AMPLITUDE)).mean(-1)
            total += gains.sum(0)
            zeros += int(np.count_nonzero(gains == 0))
            total_db += float(10.0 * np.log10(gains[gains > 0]).sum())
        heard = len(self) * self.num_users - zeros
        return _Gains(means=total / len(self), zero_users=zeros, typical_db=total_db / max(heard, 1))

    def variance(self, slots: Slots) -> Array:
        return self._gains.means

    @property
    def zero_users(self) -> int:
        """How many users, over all rows, have a channel of zeros."""
        return self._gains.zero_users

    @property
    def typical_gain_db(self) -> float:
        """The mean, in dB, of the users' power gains at one antenna. All-zero users are left out."""
        return self._gains.typical_db


class PositionPairs(ChannelSet):
    """Pairs of samples from anywhere in the data."""

    def part(self, start: int, stop: int) -> ChannelSet:
        """A contiguous block of the *positions*, paired among themselves, so that parts share no neighbours."""
        assert self.members is not None
        positions = self.members[..., 0].ravel()
        ranks = positions.argsort().argsort()  # 0 for the first position in use, 1 for the next, and so on
        is_inside = (ranks >= self.num_users * start) & (ranks < self.num_users * stop)
        users = self.channels.reshape(-1, self.num_antennas)[is_inside]
        return ChannelSet(users.reshape(stop - start, self.num_users, self.num_antennas))
