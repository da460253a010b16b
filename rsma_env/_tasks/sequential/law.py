"""The law of a slot's channels, as a dynamic program sees it."""

import hashlib
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._model.batch import geometry_of
from rsma_env._model.power_split import best_t_and_rates
from rsma_env._types import Array

Pins = tuple[tuple[str, float], ...]  # reset options that replace the task's own SNR or gain

_GROUPS = 32  # with more, the errors of one sample of channels repeat in fewer slots, and more must be drawn
_THINNING = 32  # channels drawn for each that is kept. More bring the kept ones nearer to the true quantiles
_MOST_ENTRIES = 2**24  # channels times antennas. With many antennas this limits the thinning, and so the wait
_CHUNK_ENTRIES = 2**17  # drawn at once, which limits the memory
_STREAM = 0x706C616E  # "plan"


class Purpose(IntEnum):
    """Each has its own random numbers."""

    CHANNELS = 0
    GROUPS = 1
    DEPENDENCE = 2
    FIXED_SHARE = 3
    QUEUE_GRID = 4


def planning_stream(purpose: Purpose) -> np.random.Generator:
    """Apart from the streams of training, validation and evaluation."""
    return np.random.default_rng(np.random.SeedSequence(purpose.value, spawn_key=(_STREAM,)))


def draw_geometry(source: ChannelSource, count: int, pins: Pins = (), rows: Array | None = None) -> Array:
    """Of the first slots of `count` episodes, or of those `rows` of a file."""
    rng = planning_stream(Purpose.CHANNELS)
    chunk = _CHUNK_ENTRIES // source.num_antennas
    parts = []
    for start in range(0, count, chunk):
        size = min(chunk, count - start)
        chosen = None if rows is None else rows[start : start + size]
        slots = source.begin(rng, size, source.pins(dict(pins), size), chosen)
        parts.append(geometry_of(slots["channels"], slots["snr_db"]))
    return np.concatenate(parts)


def _stratified_groups(source: ChannelSource, channels: int, pins: Pins) -> Array:
    """Each group has one channel from each of `channels` equally likely ranges of the MMF rate."""
    count = channels * _GROUPS
    affordable = _MOST_ENTRIES // (count * source.num_antennas)
    thinning = min(max(affordable, 1), _THINNING)
    pool = draw_geometry(source, count * thinning, pins)

    _, rates = best_t_and_rates(pool)
    kept = rates.argsort(kind="stable")[thinning // 2 :: thinning]
    strata = kept.reshape(channels, _GROUPS)
    dealt = planning_stream(Purpose.GROUPS).permuted(strata, axis=1)
    return pool[dealt.T.copy()]


@dataclass(frozen=True)
class Law:
    """Equally likely channels, (groups, channels, 4). Successive slots take the groups in turn."""

    groups: Array = field(compare=False)
    digest: str  # of the groups, by which a solved program is found again

    @classmethod
    def of(cls, source: ChannelSource, channels: int, pins: Pins = ()) -> "Law":
        """A small file is taken whole. Otherwise each group is spread evenly over the quantiles of the MMF rate."""
        if source.samples and len(source.samples) <= channels and not _ranges(source):
            count = len(source.samples)
            groups = draw_geometry(source, count, pins, np.arange(count, dtype=np.int64))[None]
        else:
            groups = _stratified_groups(source, channels, pins)
        return cls(groups, hashlib.sha256(groups.tobytes()).hexdigest())


def _ranges(source: ChannelSource) -> list[str]:
    """The keywords that are a range, from which each episode draws."""
    return [name for name in ("snr_db", "weak_user_db") if np.ptp(getattr(source, name))]


def why_slots_depend(source: ChannelSource) -> str | None:
    """What an episode's past tells about its next channel, if anything."""
    rng = planning_stream(Purpose.DEPENDENCE)
    episodes = 8  # enough to show what differs between them
    drawn = source.process.begin(rng, episodes, source.num_antennas, 2)
    lasting = [name for name, values in drawn.items() if name != "channels" and (values != values[0]).any()]
    if "scatter" in lasting:
        return "the channels age"

    subjects = _ranges(source) + [f"the {name.replace('_', ' ')}" for name in lasting]
    if not subjects:
        return None
    verb = "is" if len(subjects) == 1 else "are"
    return f"{' and '.join(subjects)} {verb} drawn once for each episode"
