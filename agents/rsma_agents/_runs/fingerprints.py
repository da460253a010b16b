"""Small summaries by which a run knows its training data again, in a copy or in another reading.

A run's `data` holds three:

- "seen_norms": the norms of a few training rows. They find those rows again, unscaled.
- "seen_users": a signature of each of some training users. They find a copy that is scaled or regrouped.
- "moments": sums over all entries. They find the whole file with its axes in any order.
"""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import ChannelSet
from rsma_env._types import Array

_PROBED_ROWS = 32
_PROBED_USERS = 512
_MATCHES = 3  # several, since one can be chance in a large file
_SAME = 1e-5  # wide enough for a copy in single precision
_SAME_MOMENT = 1e-6
_MOST_CANDIDATES = 64  # for one probe in one chunk; more means that its direction tells nothing

# The columns of a user's signature.
_DIRECTION = slice(0, 3)
_SORT_KEY = 0  # one of the direction's
_LOG_NORM = 3
_SIGNATURE_SIZE = 4


def row_norms(trained: ChannelSet) -> Array:
    """Of the first two users of a few evenly spaced rows."""
    rows = trained.rows(trained.spread(_PROBED_ROWS))
    return np.linalg.norm(rows[:, :2], axis=-1).ravel()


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
    total_size, *others = sums.tolist()
    return [samples.channels.size, *(other / (total_size or 1.0) for other in others)]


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


def _is_near(norms: Array, probed: Array) -> Array:
    return np.abs(norms - probed) < _SAME * probed


def _holds_probed_rows(samples: ChannelSet, seen_norms: list[float]) -> bool:
    """Whether several of the probed rows are there, by the norms of their first two users."""
    first_probed, second_probed = np.array(seen_norms).reshape(-1, 2).T
    is_found = np.zeros(len(first_probed), dtype=bool)
    for chunk in samples.chunks():
        norms = np.linalg.norm(chunk, axis=-1)
        probe, row = np.nonzero(_is_near(norms[:, 0], first_probed[:, None]))
        second_matches = _is_near(norms[row, 1], second_probed[probe])
        is_found[probe[second_matches]] = True
    return int(np.count_nonzero(is_found)) >= min(_MATCHES, len(is_found))


def _matching_users(probes: Array, signatures: Array) -> tuple[Array, Array]:
    """For each user with a probe's direction: that probe's number, and the log of the factor between them."""
    # Once sorted by one column, each probe's candidates lie side by side.
    signatures = signatures[signatures[:, _SORT_KEY].argsort()]
    first = np.searchsorted(signatures[:, _SORT_KEY], probes[:, _SORT_KEY] - _SAME)
    last = np.searchsorted(signatures[:, _SORT_KEY], probes[:, _SORT_KEY] + _SAME)
    candidate_counts = last - first
    probe, offset = np.nonzero(np.arange(_MOST_CANDIDATES) < candidate_counts[:, None])

    differences = signatures[first[probe] + offset] - probes[probe]
    is_match = (np.abs(differences[:, _DIRECTION]) < _SAME).all(1)
    return probe[is_match], differences[is_match, _LOG_NORM]


def _most_probes_with_one_factor(probe_numbers: Array, log_factors: Array) -> int:
    most = 0
    for shift in 0.0, 0.5:  # two grids, so that equal factors cannot be parted by a cell's edge
        cells = np.floor(log_factors / (4.0 * _SAME) + shift)
        distinct_cells, _ = np.unique(np.column_stack([cells, probe_numbers]), axis=0).T  # a probe counts once in each
        _, probes_in_cell = np.unique(distinct_cells, return_counts=True)
        most = max(most, int(probes_in_cell.max(initial=0)))
    return most


def _holds_probed_users(samples: ChannelSet, seen_users: str) -> bool:
    """A copy has several of the probes' directions, all scaled by one factor."""
    if samples.num_antennas == 1:  # a phase alone matches by chance
        return False
    saved = np.frombuffer(base64.b64decode(seen_users), "<f4")
    probes = saved.reshape(-1, _SIGNATURE_SIZE).astype(np.float64)
    probe_numbers = []
    log_factors = []
    for chunk in samples.chunks():
        users = chunk.reshape(-1, samples.num_antennas)
        numbers, factors = _matching_users(probes, _signatures(users))
        probe_numbers.append(numbers)
        log_factors.append(factors)
    return _most_probes_with_one_factor(np.concatenate(probe_numbers), np.concatenate(log_factors)) >= _MATCHES


def holds_seen_samples(samples: ChannelSet, data: Mapping[str, Any]) -> bool:
    """Finds what no hash would: a copy or a slice of the data that is rounded, scaled, regrouped or rearranged."""
    if _holds_probed_rows(samples, data["seen_norms"]):
        return True
    if "seen_users" not in data:
        return False
    if _holds_probed_users(samples, data["seen_users"]):
        return True
    moments = data["moments"]
    entry_count, *_ = moments
    if samples.channels.size != entry_count:
        return False
    return np.allclose(_moments(samples), moments, rtol=_SAME_MOMENT, atol=0.0)
