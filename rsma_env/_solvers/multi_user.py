"""The compiled solver for any number of users, on flat batches that are not checked.

Channels are C-contiguous complex128, and `snr_db` is float64 with one entry for each.
"""

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.search import MULTICAST, NOMA, PENALTY, RSMA, SDMA, improve_mean, search
from rsma_env._model.allocation import stream_rates
from rsma_env._model.objective import Objective
from rsma_env._types import Array

_GRAIN = 16
_FAINT = 1e-2  # the amplitude, at a budget of 1, given to a stream that a start does not send
# The simpler schemes' results are candidates for "rsma".
_SEARCHES = {"rsma": (SDMA, MULTICAST, RSMA), "sdma": (SDMA,), "noma": (NOMA,), "multicast": (MULTICAST,)}


def best_found_precoders(
    channels: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> tuple[Array, Array]:
    """Precoders (n, users + 1, antennas), and a mask that is False where their ascent ran out of steps."""
    count, users, antennas = channels.shape
    schemes = (SDMA, MULTICAST, NOMA, RSMA) if scheme == "rsma" and users == 2 else _SEARCHES[scheme]
    precoders, finished = np.empty((count, users + 1, antennas), np.complex128), np.empty(count, dtype=bool)
    rows = (channels, snr_db, objective.weights, objective.minima, precoders, finished)
    over_rows(search, rows, objective.sum_rate, np.array(schemes, np.int64), grain=_GRAIN)
    return precoders, finished


def best_mean_precoders(
    samples: Array, snr_db: Array, objective: Objective, start: Array, scheme: str = "rsma", penalty: float = PENALTY
) -> Array:
    """The sample-average method: a local maximum of the mean of value − penalty · shortfall over channel samples.

    `samples` is (n, count, users, antennas), `start` is (n, users + 1, antennas) and `scheme` is "rsma" or "sdma".
    A penalty below the highest weight counts as that weight. The result is never worse on the samples than the
    start at full power. Time and memory grow with the square of users × antennas.
    """
    slots, count, users, antennas = samples.shape
    last = users if scheme == "sdma" else users + 1
    amplitudes = (10.0 ** (snr_db / 20.0))[:, None, None]
    scaled = np.ascontiguousarray(samples * amplitudes[..., None])
    sent = (np.arange(users + 1) < last)[:, None]
    given = _unit(start * sent, (1, 2))

    # A stream of zero has no gradient, and the start's solver may have had no use for one that helps here.
    matched = _unit(samples.mean(1), (2,))
    spare = np.concatenate([matched, _unit(matched.sum(1, keepdims=True), (2,))], axis=1)
    silent = np.linalg.norm(given, axis=2, keepdims=True) < _FAINT
    precoders = _unit(given + _FAINT * spare * (silent & sent), (1, 2))

    rows = (scaled, objective.weights, objective.minima, precoders)
    over_rows(improve_mean, rows, objective.sum_rate, last, float(penalty), grain=_GRAIN)

    each = objective.take(np.repeat(np.arange(slots), count))
    costs = np.maximum(penalty, each.weights.max(-1))

    def mean_merits(beams: Array) -> Array:
        values, shortfalls = each.values(stream_rates(scaled.reshape(-1, users, antennas), beams.repeat(count, 0)))
        return (values - costs * shortfalls).reshape(slots, count).mean(1)

    return np.where((mean_merits(precoders) > mean_merits(given))[:, None, None], precoders, given) * amplitudes


def _unit(array: Array, axes: tuple[int, ...]) -> Array:
    norms = np.sqrt((array.real**2 + array.imag**2).sum(axes, keepdims=True))
    return np.ascontiguousarray(array / np.where(norms > 0.0, norms, 1.0))
