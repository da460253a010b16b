"""Small summaries by which a run knows its training data again, in a copy or in another reading."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import ChannelSet
from rsma_env._types import Array

_PROBED_ROWS = 32
_PROBED_USERS = 512
_MATCHES = 3  # several, since one can be chance in a large file
_SAME = 1e-5
_SAME_MOMENT = 1e-6
_MOST_CANDIDATES = 64  # for one probe in one chunk; more means that its direction tells nothing


def row_norms(trained: ChannelSet) -> Array:
    """Of the first two users of a few evenly spaced rows."""
    return np.linalg.norm(trained.rows(trained.spread(_PROBED_ROWS))[:, :2], axis=-1).ravel()


def _signatures(users: Array) -> Array:
    """Three numbers of each user's direction, which no factor or conjugation changes, then its log norm."""
    norms = np.linalg.norm(users, axis=-1)
    heard = norms > 0.0
    directions = users[heard] / norms[heard, None]

    antennas = np.arange(1, users.shape[-1] + 1)
    return np.column_stack(
        [
            directions.real @ np.cos(antennas),
            np.abs(directions.imag @ np.cos(2.0 * antennas)),
            np.abs(directions) @ np.sin(3.0 * antennas),
            np.log(norms[heard]),
        ]
    )


def _user_probes(trained: ChannelSet) -> str:
    """Drawn at random, since even spacing can meet the same subcarrier every time."""
    total = len(trained) * trained.num_users
    chosen = np.random.default_rng(0).choice(total, min(total, _PROBED_USERS), replace=False)
    row, user = np.divmod(chosen, trained.num_users)
    signatures = _signatures(trained.channels[row, user].astype(np.complex128))
    distinct = np.unique(signatures.astype("<f4"), axis=0)
    return base64.b64encode(distinct.tobytes()).decode()


def _moments(samples: ChannelSet) -> list[float]:
    """The number of entries, and three figures that neither their order nor a factor changes."""
    peak = max(float(np.abs(chunk).max()) for chunk in samples.chunks()) or 1.0
    sums = np.zeros(4)
    for chunk in samples.chunks():
        entries = chunk / peak
        sizes = np.abs(entries)
        sums += [sizes.sum(), np.abs(entries.real).sum(), np.abs(entries.imag).sum(), np.square(sizes).sum()]
    return [samples.channels.size, *(sums[1:] / (sums[0] or 1.0)).tolist()]


def fingerprints(samples: ChannelSet, trained: ChannelSet) -> dict[str, Any]:
    """Entries for a run's `data`. Saved runs may have the first alone."""
    return {
        "seen_norms": row_norms(trained).tolist(),
        "seen_users": _user_probes(trained),
        "moments": _moments(samples),
    }


def has_same_rows(samples: ChannelSet, data: Mapping[str, Any]) -> bool:
    """Whether the run's split cuts `samples` as it cut its own data. They may differ from it by one factor."""
    if (len(samples), samples.num_users) != (data["pairs"], data.get("users", 2)):
        return False
    recorded = np.array(data["seen_norms"])
    found = row_norms(samples.part(*data["split"]["train"]))
    return np.allclose(found / (found.sum() or 1.0), recorded / (recorded.sum() or 1.0), rtol=_SAME, atol=0.0)


def _holds_probed_rows(samples: ChannelSet, seen_norms: list[float]) -> bool:
    probes = np.array(seen_norms).reshape(-1, 1, 2)
    found = np.zeros(len(probes), dtype=bool)
    for chunk in samples.chunks():
        norms = np.linalg.norm(chunk, axis=-1)
        probe, row = np.nonzero(np.abs(norms[:, 0] - probes[..., 0]) < _SAME * probes[..., 0])
        found[probe[np.abs(norms[row, 1] - probes[probe, 0, 1]) < _SAME * probes[probe, 0, 1]]] = True
    return int(np.count_nonzero(found)) >= min(_MATCHES, len(probes))


def _matching_users(probes: Array, signatures: Array) -> tuple[Array, Array]:
    """For each user with a probe's direction: that probe's number, and the log of the factor between them."""
    signatures = signatures[signatures[:, 0].argsort()]
    first = np.searchsorted(signatures[:, 0], probes[:, 0] - _SAME)
    last = np.searchsorted(signatures[:, 0], probes[:, 0] + _SAME)
    probe, offset = np.nonzero(np.arange(_MOST_CANDIDATES) < (last - first)[:, None])

    differences = signatures[first[probe] + offset] - probes[probe]
    is_match = (np.abs(differences[:, :3]) < _SAME).all(1)
    return probe[is_match], differences[is_match, 3]


def _holds_probed_users(samples: ChannelSet, seen_users: str) -> bool:
    """A copy has several of the probes' directions, all scaled by one factor."""
    if samples.num_antennas == 1:  # a phase alone matches by chance
        return False
    probes = np.frombuffer(base64.b64decode(seen_users), "<f4").reshape(-1, 4).astype(np.float64)
    matches = [
        _matching_users(probes, _signatures(chunk.reshape(-1, samples.num_antennas))) for chunk in samples.chunks()
    ]
    numbers, factors = map(np.concatenate, zip(*matches, strict=True))

    # Two grids, so that equal factors cannot be parted by a cell's edge.
    for shift in 0.0, 0.5:
        cells = np.floor(factors / (4.0 * _SAME) + shift)
        cells_of_probes = np.unique(np.column_stack([cells, numbers]), axis=0)[:, 0]
        if np.unique(cells_of_probes, return_counts=True)[1].max(initial=0) >= _MATCHES:
            return True
    return False


def holds_seen_samples(samples: ChannelSet, data: Mapping[str, Any]) -> bool:
    """Finds what no hash would: a copy or a slice of the data that is rounded, scaled, regrouped or rearranged."""
    if _holds_probed_rows(samples, data["seen_norms"]):
        return True
    if "seen_users" not in data:
        return False
    if _holds_probed_users(samples, data["seen_users"]):
        return True
    moments = data["moments"]
    return samples.channels.size == moments[0] and np.allclose(_moments(samples), moments, rtol=_SAME_MOMENT, atol=0.0)
