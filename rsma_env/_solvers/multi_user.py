"""The compiled solver for any number of users, on flat batches that are not checked.

Channels are C-contiguous complex128, and `snr_db` is float64 with one entry for each.
"""

from collections.abc import Iterator

import numpy as np

from rsma_env._kernels.jit import in_room, over_rows
from rsma_env._kernels.multi_user.search import MULTICAST, NOMA, RSMA, SDMA, new_room, search
from rsma_env._model.link import spent_share, stream_rates
from rsma_env._model.objective import Objective, value_unless_short
from rsma_env._types import Array

_GRAIN = 16
_GIVE_PER_SQUARE = 0.1  # three times as much lets streams sink
_FIRMER = (0.2, 0.04)  # for further searches. Each stalls on a few channels, and seldom on the same
_LEAST_GIVE = 1e-7
_ALONE = {"sdma": SDMA, "noma": NOMA, "multicast": MULTICAST}
_search_rows = in_room(search, new_room)


def _searches(scheme: str, users: int, antennas: int, objective: Objective) -> tuple[int, ...]:
    """The simpler schemes' results are candidates for "rsma". One that can mostly be ruled out comes after it."""
    if scheme != "rsma":
        return (_ALONE[scheme],)
    if users == 2:
        return SDMA, NOMA, RSMA, MULTICAST
    if users > antennas and objective.is_ideal and not objective.sum_rate:
        return RSMA, SDMA, MULTICAST
    return SDMA, RSMA, MULTICAST


def _searched(channels: Array, snr_db: Array, objective: Objective, scheme: str, give: Array) -> tuple[Array, Array]:
    count, users, antennas = channels.shape
    schemes = _searches(scheme, users, antennas, objective)
    precoders = np.empty((count, users + 1, antennas), np.complex128)
    finished = np.empty(count, dtype=bool)
    rows = (channels, snr_db, objective.weights, objective.minima, give, precoders, finished)
    over_rows(_search_rows, rows, objective.sum_rate, np.array(schemes, np.int64), *objective.kernel_link, grain=_GRAIN)
    return precoders, finished


def _worth(channels: Array, snr_db: Array, objective: Objective, precoders: Array) -> Array:
    rates = stream_rates(channels, precoders, objective.link)
    values, shortfalls = objective.values(rates, spent_share(precoders, snr_db))
    return value_unless_short(values, shortfalls)


def firm_give(minima: Array) -> Array:
    """A factor on the ascents' softness at which even the least minimum rate holds. It is 1 where there is none.

    Silencing a user gains the others up to log(SNR), and costs a soft ascent only minimum² / (2·softness). A stream
    that has once sunk below the noise hardly grows again.
    """
    least = np.where(minima > 0.0, minima, np.inf).min(-1)
    return np.clip(_GIVE_PER_SQUARE * least**2, _LEAST_GIVE, 1.0)


def needs_firm_ascents(objective: Objective, scheme: str) -> bool:
    """Whether minimum rates cannot be met by a common stream that harms nobody."""
    return scheme == "sdma" or (scheme == "rsma" and objective.link.sic_error > 0.0)


def _other_plans(channels: Array, snr_db: Array, objective: Objective, scheme: str) -> Iterator[tuple[Array, Array]]:
    """For channels with minimum rates. RSMA has all of SDMA's, so it is never below it."""
    firm_scheme = scheme if needs_firm_ascents(objective, scheme) else "sdma"
    give = firm_give(objective.minima)
    yield _searched(channels, snr_db, objective, firm_scheme, give)
    for factor in _FIRMER:
        yield _searched(channels, snr_db, objective, "sdma", factor * give)
    if scheme == "rsma" and objective.link.is_lossy:
        # There are so many local optima that the search can end below the ideal link's plan.
        yield best_found_precoders(channels, snr_db, objective.on_the_ideal_link(), scheme)


def best_found_precoders(
    channels: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> tuple[Array, Array]:
    """Precoders (n, users + 1, antennas), and a mask that is False where their ascent ran out of steps."""
    precoders, finished = _searched(channels, snr_db, objective, scheme, np.ones(len(channels)))
    if scheme not in ("rsma", "sdma") or not objective.sum_rate or not objective.minima.any():
        return precoders, finished

    rows = np.flatnonzero(objective.minima.any(-1))  # so that a row's result does not depend on the others
    part = (channels[rows], snr_db[rows], objective.take(rows))
    for planned, plan_finished in _other_plans(*part, scheme):
        is_better = _worth(*part, planned) > _worth(*part, precoders[rows])
        precoders[rows[is_better]] = planned[is_better]
        finished[rows[is_better]] = plan_finished[is_better]
    return precoders, finished
