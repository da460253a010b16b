"""Keeping a channel file's training, validation and test samples apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_agents._storage import file_hash
from rsma_env import ChannelSet
from rsma_env._checks import InputError

_PROBES, _MATCHES, _SAME = 32, 3, 1e-5  # several matches, since one can be chance in a large file


def holds_seen_samples(samples: ChannelSet, data: Mapping[str, Any]) -> bool:
    """Finds a rounded copy or a slice of a run's training data, which no hash would, by the norms of a few users."""
    probes = np.array(data["seen_norms"]).reshape(-1, 1, 2)
    found = np.zeros(len(probes), dtype=bool)
    for chunk in samples.chunks():
        norms = np.linalg.norm(chunk, axis=-1)
        probe, row = np.nonzero(np.abs(norms[:, 0] - probes[..., 0]) < _SAME * probes[..., 0])
        found[probe[np.abs(norms[row, 1] - probes[probe, 0, 1]) < _SAME * probes[probe, 0, 1]]] = True
    return int(np.count_nonzero(found)) >= min(_MATCHES, len(probes))


def describe_split(path: str, samples: ChannelSet, holdout: float) -> dict[str, Any]:
    """Contiguous blocks, because neighbours in a measured file are near copies of each other."""
    total = len(samples)
    held = max(round(total * holdout / 2.0), 1)
    if total - 2 * held < 1:
        raise InputError(
            f"{path} gives {total} {samples.noun} of channels, too few to train on after holdout={holdout:g} "
            "has set aside a validation and a test part."
        )
    cut = total - 2 * held
    split = {"train": [0, cut], "validation": [cut, cut + held], "test": [cut + held, total]}
    hashes = {"sha256": file_hash(path), "pairs_sha256": samples.digest()}
    seen = samples.part(0, cut)
    norms = np.linalg.norm(seen.rows(seen.spread(_PROBES))[:, :2], axis=-1).ravel().tolist()
    return hashes | {
        "pairs": total,
        "users": samples.num_users,
        "holdout": holdout,
        "split": split,
        "seen_norms": norms,
    }
