"""Precoders from a channel estimate, by the sample-average method."""

from functools import cache

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.search import improve_mean
from rsma_env._model.objective import Objective
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._types import Array

ERROR_DRAWS = 256
SHORTFALL_PRICE = 10.0  # times the highest weight. Under an error no precoder is sure to meet a minimum
_ENTRIES_AT_ONCE = 2**20
_FAINT = 0.1  # the least amplitude of a stream in the start, since one of zero has no gradient


@cache
def _error_draws(users: int, size: int) -> Array:
    """Sobol points, fixed so that the result is a function of the estimate alone."""
    from scipy.stats import qmc

    normals = qmc.MultivariateNormalQMC(np.zeros(2 * users * size), rng=np.random.default_rng(0)).random(ERROR_DRAWS)
    return np.ascontiguousarray(normals * 0.5**0.5).view(np.complex128).reshape(ERROR_DRAWS, users, size)


def _unit(array: Array, axes: tuple[int, ...]) -> Array:
    norms = np.sqrt((array.real**2 + array.imag**2).sum(axes, keepdims=True))
    return np.ascontiguousarray(array / np.where(norms > 0.0, norms, 1.0))


def _start(estimates: Array, error_gains: Array, objective: Objective, scheme: str) -> Array:
    """The solver's precoders if the error were noise."""
    quieter = np.ascontiguousarray(estimates / np.sqrt(1.0 + error_gains)[..., None])
    start = best_found_precoders(quieter, np.zeros(len(quieter)), objective, scheme)[0]
    matched = _unit(estimates, (2,))
    spare = np.concatenate([matched, _unit(matched.sum(1, keepdims=True), (2,)) * (scheme != "sdma")], axis=1)
    return _unit(start + _FAINT * spare * (np.linalg.norm(start, axis=2, keepdims=True) < _FAINT), (1, 2))


def best_mean_precoders(
    estimates: Array, error_gains: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> Array:
    """A local maximum of the mean objective over channels ĥ + e. `error_gains` (n, users) is P times e's variance.

    The error has no direction, so power outside the estimates' span would only interfere. `scheme` may be "sdma".
    """
    count, users, _ = estimates.shape
    amplitudes = (10.0 ** (snr_db / 20.0))[:, None, None]
    basis, reduced = (part.swapaxes(1, 2) for part in np.linalg.qr((amplitudes * estimates).swapaxes(1, 2)))
    precoders, draws = _start(reduced, error_gains, objective, scheme), _error_draws(*reduced.shape[1:])
    step = _ENTRIES_AT_ONCE // draws.size
    for part in (slice(start, start + step) for start in range(0, count, step)):
        samples = np.ascontiguousarray(reduced[part, None] + np.sqrt(error_gains[part, None, :, None]) * draws)
        rows = (samples, objective.weights[part], objective.minima[part], precoders[part])
        over_rows(improve_mean, rows, objective.sum_rate, users + (scheme != "sdma"), SHORTFALL_PRICE, grain=2)
    return np.ascontiguousarray(amplitudes * precoders @ basis)
