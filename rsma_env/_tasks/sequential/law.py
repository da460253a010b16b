"""The law of a slot's channels, as a dynamic program sees it."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._model.batch import geometry_of
from rsma_env._model.power_split import best_t_and_rates
from rsma_env._types import Array

Pins = tuple[tuple[str, float], ...]  # reset options that replace the task's own SNR or gain

_GROUPS, _THINNING = 32, 32
_CHUNK_ENTRIES, _MOST_ENTRIES = 2**17, 2**24
_STREAM = 0x706C616E


def planning_stream(purpose: int) -> np.random.Generator:
    """Apart from the streams of training, validation and evaluation."""
    return np.random.default_rng(np.random.SeedSequence(purpose, spawn_key=(_STREAM,)))


def draw_geometry(source: ChannelSource, count: int, pins: Pins = (), rows: Array | None = None) -> Array:
    """Of the first slots of `count` episodes, or of those `rows` of a file."""
    rng, size, parts = planning_stream(0), _CHUNK_ENTRIES // source.num_antennas, []
    for start in range(0, count, size):
        some = min(size, count - start)
        chosen = None if rows is None else rows[start : start + some]
        slots = source.begin(rng, some, source.pins(dict(pins), some), chosen)
        parts.append(geometry_of(slots["channels"], slots["snr_db"]))
    return np.concatenate(parts)


@dataclass(frozen=True)
class Law:
    """Equally likely channels, (groups, channels, 4). Successive slots take the groups in turn."""

    groups: Array = field(compare=False)
    digest: str

    @classmethod
    def of(cls, source: ChannelSource, channels: int, pins: Pins = ()) -> "Law":
        """A small file is taken whole. Otherwise each group is spread evenly over the quantiles of the MMF rate."""
        if source.samples and len(source.samples) <= channels and not _ranges(source):
            count = len(source.samples)
            groups = draw_geometry(source, count, pins, np.arange(count, dtype=np.int64))[None]
        else:
            kept = channels * _GROUPS
            thinning = min(max(_MOST_ENTRIES // (kept * source.num_antennas), 1), _THINNING)
            pool = draw_geometry(source, kept * thinning, pins)
            order = best_t_and_rates(pool)[1].argsort(kind="stable")[thinning // 2 :: thinning]
            groups = pool[planning_stream(1).permuted(order.reshape(channels, _GROUPS), axis=1).T.copy()]
        return cls(groups, hashlib.sha256(groups.tobytes()).hexdigest())


def _ranges(source: ChannelSource) -> list[str]:
    return [name for name in ("snr_db", "weak_user_db") if np.ptp(getattr(source, name))]


def why_slots_depend(source: ChannelSource) -> str | None:
    """What an episode's past tells about its next channel, if anything."""
    drawn = source.process.begin(planning_stream(2), 8, source.num_antennas, 2)
    lasting = [name for name, values in drawn.items() if name != "channels" and (values != values[0]).any()]
    if "scatter" in lasting:
        return "the channels age"
    if lasting := [*_ranges(source), *(f"the {name.replace('_', ' ')}" for name in lasting)]:
        return f"{' and '.join(lasting)} {'is' if len(lasting) == 1 else 'are'} drawn once for each episode"
    return None
