"""Keeping a channel file's training, validation and test samples apart."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import open_channel
from rsma_env._checks import InputError
from rsma_env._types import Array

_PROBES, _MATCHES, _SAME = 32, 3, 1e-5  # several matches, since one can be chance in a large file


def file_hash(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def pairs_hash(samples: ChannelSet) -> str:
    """Identifies the channels themselves, whatever the name or the format of their file."""
    digest = hashlib.sha256()
    for chunk in samples.chunks():
        digest.update((chunk + 0.0).data)  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()


def holds_seen_pairs(samples: ChannelSet, data: Mapping[str, Any]) -> bool:
    """Finds a rounded copy or a slice of a run's training data, which no hash would, by the norms of a few pairs."""
    probes = np.array(data["seen_norms"]).reshape(-1, 1, 2)
    found = np.zeros(len(probes), dtype=bool)
    for chunk in samples.chunks():
        norms = np.linalg.norm(chunk, axis=-1)
        probe, row = np.nonzero(np.abs(norms[:, 0] - probes[..., 0]) < _SAME * probes[..., 0])
        found[probe[np.abs(norms[row, 1] - probes[probe, 0, 1]) < _SAME * probes[probe, 0, 1]]] = True
    return int(found.sum()) >= min(_MATCHES, len(probes))


def describe_split(path: str, samples: ChannelSet, holdout: float) -> dict[str, Any]:
    """Contiguous blocks, because neighbours in a measured file are near copies of each other."""
    total = len(samples)
    held = max(round(total * holdout / 2.0), 1)
    if total - 2 * held < 1:
        raise InputError(
            f"{path} gives {total} pairs of channels, too few to train on after holdout={holdout:g} "
            "has set aside a validation and a test part."
        )
    cut = total - 2 * held
    split = {"train": [0, cut], "validation": [cut, cut + held], "test": [cut + held, total]}
    hashes = {"sha256": file_hash(path), "pairs_sha256": pairs_hash(samples)}
    seen = samples.part(0, cut)
    norms = np.linalg.norm(seen.rows(spread_rows(cut, _PROBES)), axis=-1).ravel().tolist()
    return hashes | {"pairs": total, "holdout": holdout, "split": split, "seen_norms": norms}


def reopen_samples(channel: Mapping[str, Any], data: Mapping[str, Any]) -> ChannelSet:
    samples = open_channel(channel)
    if not isinstance(samples, ChannelSet) or pairs_hash(samples) != data["pairs_sha256"]:
        raise InputError(f"{channel['file']} has changed since the run started, so its split no longer holds.")
    return samples


def part_of(samples: ChannelSet, data: Mapping[str, Any], name: str) -> ChannelSet:
    return samples.part(*data["split"][name])


def spread_rows(total: int, most: int) -> Array:
    """At most `most` row numbers, evenly spaced over `total` rows."""
    count = min(total, most)
    return np.arange(count, dtype=np.int64) * total // count
