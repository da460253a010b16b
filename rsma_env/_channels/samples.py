"""A finite set of channels, from an array or a file."""

import hashlib
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import Process
from rsma_env._types import Array, Slots

_CHUNK_ENTRIES = 2**16
_LARGEST_AMPLITUDE = 1e100  # keeps the summary finite; the model itself refuses such gains


class ChannelSet(Process):
    """Channels shaped (samples, users, antennas), drawn with replacement. It never changes, so copies share it."""

    origin = ""  # for a file, a sentence on what was read
    means_hw = False  # the values are as stored by a tool that means y = Hx
    subcarriers = 1  # how many the gains are known to be shared between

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


def pair_up(channels: Array, pair_positions: bool = False, pair_seed: int = 0, size: int = 2) -> ChannelSet:
    """`size` users for each row, from (samples, users, antennas). No channel is used twice."""
    samples, users, antennas = channels.shape
    rng = np.random.default_rng(checks.integer("pair_seed", pair_seed, 0, checks.MAX_SEED))
    if checks.flag("pair_positions", pair_positions):
        if users != 1 or samples < size:
            raise checks.InputError(
                f"pair_positions needs one user at {size} or more positions, but the data has {users} users "
                f"and {samples} samples."
            )
        flat = rng.permutation(np.arange(samples, dtype=np.int64))[: samples // size * size]
    elif users == 1:
        raise checks.InputError(
            f"The data has one user in each of its {samples:,} samples, and {size} are needed. Name the user axis "
            "in axes, or pair samples with each other with pair_positions=True (--pair-positions)."
        )
    elif users < size:
        raise checks.InputError(f"num_users is {size}, but the data has {users} users in each sample.")
    elif users == size:
        return ChannelSet(channels)
    else:
        everyone = np.arange(samples * users, dtype=np.int64).reshape(samples, users)
        flat = rng.permuted(everyone, axis=1)[:, : users // size * size]
    sample, user = np.divmod(flat.reshape(-1, size), users)
    kind = PositionPairs if pair_positions else ChannelSet
    return kind(channels[sample, user].reshape(-1, size, antennas), np.stack([sample, user], axis=-1))
