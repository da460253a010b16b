"""Precoders from a channel estimate, by the sample-average method.

Fixed draws of the error turn the estimate into a sample of channels. The fast solver's ascent then climbs the mean
objective over that sample, from two starts:

- the solver's precoders if the error were noise, with every stream switched on, which suits a large error;
- the best of those precoders as they are, of those that trust the estimate, and of a single stream.

So on the sample the result is never below the solver that trusts the estimate.
"""

from functools import cache

import numpy as np

from rsma_env._kernels.jit import in_room, over_rows
from rsma_env._kernels.multi_user.ascent import new_workspace
from rsma_env._kernels.multi_user.search import improve_mean
from rsma_env._model.link import stream_powers, stream_rates
from rsma_env._model.objective import Objective
from rsma_env._progress import counted
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._types import Array

ERROR_DRAWS = 256  # the time grows with it, and with fewer the precoders fit the draws instead of the error's law
SHORTFALL_PRICE = 10.0  # times the highest weight. Under an error no precoder is sure to meet a minimum
_ENTRIES_AT_ONCE = 2**20  # of sampled channels, which bounds the memory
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


def _matched_beams(estimates: Array, scheme: str) -> Array:
    """A unit beam for each stream that is sent. An estimate of zero has no direction, and gets an axis of its own."""
    _, users, size = estimates.shape
    axes = np.eye(size)[np.arange(users) % size]
    private = np.where(estimates.any(2, keepdims=True), _unit(estimates, (2,)), axes)
    common = _unit(private.sum(1, keepdims=True), (2,))
    return np.concatenate([private, common * (scheme != "sdma")], axis=1)


def _solved(estimates: Array, objective: Objective, scheme: str) -> Array:
    return best_found_precoders(np.ascontiguousarray(estimates), np.zeros(len(estimates)), objective, scheme)[0]


def _usual_amplitudes(precoders: Array, objective: Objective) -> Array | float:
    """The norm that a start should have: for the efficiency that of these `precoders`, unless they are silent."""
    if not objective.is_efficiency:
        return 1.0
    norms = np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
    return np.where(norms > 0.0, norms, 1.0)


def _with_all_streams(precoders: Array, beams: Array) -> Array:
    is_faint = np.linalg.norm(precoders, axis=2, keepdims=True) < _FAINT
    return _unit(precoders + _FAINT * beams * is_faint, (1, 2))


def _single_streams(beams: Array, scheme: str) -> list[Array]:
    """All power on one stream, for each stream. An error cannot make these interfere."""
    streams = beams.shape[1]
    sent = range(streams - (scheme == "sdma"))
    return [beams * (np.arange(streams) == stream)[:, None] for stream in sent]


def _mean_merits(samples: Array, precoders: Array, objective: Objective) -> Array:
    """What an ascent maximises: the mean over each row's samples of the value, less the price of the shortfall."""
    count, draws, users, size = samples.shape
    rows = np.arange(count).repeat(draws)
    spent = stream_powers(precoders).sum(1)
    rates = stream_rates(samples.reshape(-1, users, size), precoders[rows], objective.link)
    values, shortfalls = objective.take(rows).values(rates, spent[rows])
    prices = SHORTFALL_PRICE * objective.weights.max(1) / objective.cost(spent)
    return values.reshape(count, draws).mean(1) - prices * shortfalls.reshape(count, draws).mean(1)


def _best_of(candidates: list[Array], samples: Array, objective: Objective) -> Array:
    merits = np.array([_mean_merits(samples, precoders, objective) for precoders in candidates])
    winners = np.where(np.isfinite(merits), merits, -np.inf).argmax(0)
    return np.array(candidates)[winners, np.arange(len(samples))]


def _ascend(start: Array, samples: Array, objective: Objective, scheme: str) -> Array:
    precoders = start.copy()
    streams = samples.shape[2] + (scheme != "sdma")
    weights = objective.weights / objective.weights.max(-1, keepdims=True)
    rows = (samples, weights, objective.minima, precoders)
    improve = in_room(improve_mean, new_workspace)
    over_rows(improve, rows, objective.sum_rate, streams, SHORTFALL_PRICE, *objective.kernel_link, grain=2)
    return precoders


def _best_in_span(estimates: Array, error_gains: Array, objective: Objective, scheme: str) -> Array:
    """For estimates in the coordinates of their span, and a power budget of 1."""
    draws = _error_draws(*estimates.shape[1:])
    samples = np.ascontiguousarray(estimates[:, None] + np.sqrt(error_gains[:, None, :, None]) * draws)

    trusting = _solved(estimates, objective, scheme)
    cautious = _solved(estimates / np.sqrt(1.0 + error_gains)[..., None], objective, scheme)
    beams = _matched_beams(estimates, scheme)
    amplitudes = _usual_amplitudes(cautious, objective)
    singles = [amplitudes * single for single in _single_streams(beams, scheme)]

    all_streams = amplitudes * _with_all_streams(cautious / amplitudes, beams)
    starts = [all_streams, _best_of([*singles, cautious, trusting], samples, objective)]
    ends = [_ascend(start, samples, objective, scheme) for start in starts]
    return _best_of([*ends, *starts], samples, objective)


def best_mean_precoders(
    estimates: Array, error_gains: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> Array:
    """A local maximum of the mean objective over channels ĥ + e. `error_gains` (n, users) is P times e's variance.

    The error has no direction, so power outside the estimates' span would only interfere. `scheme` may be "sdma".
    """
    amplitudes = (10.0 ** (snr_db / 20.0))[:, None, None]
    basis, triangle = np.linalg.qr((amplitudes * estimates).swapaxes(1, 2))
    reduced = triangle.swapaxes(1, 2)

    count, users, size = reduced.shape
    precoders = np.empty((count, users + 1, size), np.complex128)
    step = _ENTRIES_AT_ONCE // (ERROR_DRAWS * users * size)
    for first in counted(range(0, count, step), "", "parts"):
        part = slice(first, first + step)
        precoders[part] = _best_in_span(reduced[part], error_gains[part], objective.take(part), scheme)
    return np.ascontiguousarray(amplitudes * precoders @ basis.swapaxes(1, 2))
