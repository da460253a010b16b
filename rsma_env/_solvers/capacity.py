"""The dirty-paper bound, which no scheme exceeds on any link."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.dirty_paper.bound import bounds, new_room
from rsma_env._kernels.jit import in_room, over_rows
from rsma_env._model.batch import PerChannel
from rsma_env._model.link import Link
from rsma_env._model.objective import MAX_FAST_USERS, Objective, checked_problem
from rsma_env._model.spending import best_spending, reduced_snr_db
from rsma_env._types import Array

_LOOSE = 1e-5
_bound_rows = in_room(bounds, new_room)


def _rate_bounds(channels: Array, snr_db: Array, objective: Objective) -> tuple[Array, Array]:
    uppers = np.empty(len(channels))
    lowers = np.empty(len(channels))
    over_rows(_bound_rows, (channels, snr_db, objective.weights, uppers, lowers), objective.sum_rate, grain=64)
    return uppers, lowers


def _bound_between(shares: Array, uppers: Array, lowers: Array, objective: Objective) -> Array:
    """A bound on the efficiency at all shares, from the rate's bounds at some: (points, n), rising from 0 to 1.

    The rate is concave in the share, so between two points it is below the line through the two before them, and
    below that through the two after them. A line over the drawn power is highest at one of its ends.
    """
    widths = np.diff(shares, axis=0)
    drawn = np.asarray(objective.cost(shares))
    at_points = uppers / drawn
    with np.errstate(divide="ignore", invalid="ignore"):  # a repeated point gives no line
        steepest = (uppers[1:] - lowers[:-1]) / widths
        flattest = (lowers[1:] - uppers[:-1]) / widths
        from_the_left = (uppers[1:-1] + steepest[:-1] * widths[1:]) / drawn[2:]
        from_the_right = (uppers[1:-1] - flattest[1:] * widths[:-1]) / drawn[:-2]

    between = uppers[1:] / drawn[:-1]  # since the rate rises
    between[1:] = np.fmin(between[1:], np.maximum(from_the_left, at_points[1:-1]))
    between[:-1] = np.fmin(between[:-1], np.maximum(from_the_right, at_points[1:-1]))
    return between.max(0)


def _efficiency_bounds(channels: Array, snr_db: Array, objective: Objective) -> tuple[Array, Array]:
    tried = [np.zeros((3, len(channels)))]  # each has the share, and the rate's upper and lower bound

    def efficiency(spent: Array) -> Array:
        uppers, lowers = _rate_bounds(channels, reduced_snr_db(snr_db, spent), objective)
        tried.append(np.array([spent, uppers, lowers]))
        return lowers / objective.cost(spent)

    best_spending(efficiency, len(channels), objective.least_spending, grid_points=3)
    points = np.stack(tried, axis=1)
    shares, uppers, lowers = np.take_along_axis(points, points[:1].argsort(1), axis=1)
    return _bound_between(shares, uppers, lowers, objective), (lowers / objective.cost(shares)).max(0)


def bound_and_attained(channels: Array, snr_db: Array, objective: Objective) -> tuple[Array, Array]:
    """For flat, unchecked input: the bound, and a value that dirty-paper coding attains on the ideal link.

    Minimum rates are ignored.
    """
    if objective.is_efficiency:
        return _efficiency_bounds(channels, snr_db, objective)
    return _rate_bounds(channels, snr_db, objective)


def capacity(
    channels: ArrayLike,
    snr_db: ArrayLike,
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    *,
    link: Link | None = None,
) -> PerChannel:
    """The objective's value under dirty-paper coding: an upper bound for every precoder and scheme.

    Rate splitting does not attain it in general. For "energy_efficiency" it is the highest over the share of the
    budget that is sent.

    Args:
        channels: complex, (..., users, antennas), for up to 16 users.
        snr_db: transmit power over noise power, in dB. It broadcasts with the channels' leading axes.
        objective: "max_min", "sum_rate" or "energy_efficiency", as in `solve`.
        weights: (..., users), not for "max_min". The default is 1.
        link: the power that is drawn, for "energy_efficiency". Imperfect cancellation and short packets raise no
            rate, so they leave the bound as it is.

    Returns:
        (...) in bit/s/Hz, or in bit/s/Hz/W.
    """
    given = checks.channel_array("channels", channels, any_users=True)
    checks.integer("The number of users", given.shape[-2], 1, MAX_FAST_USERS)
    batch, goal = checked_problem(given, snr_db, objective, weights, None, link)
    batch.check_gains()
    uppers, lowers = bound_and_attained(batch.channels(), batch.snr_db, goal)
    loose = ~(uppers - lowers <= _LOOSE * uppers)
    if loose.any():
        warnings.warn(
            f"On {loose.sum()} of {batch.size} channels the bound holds, but may lie up to "
            f"{(uppers - lowers)[loose].max():.2g} {goal.unit} above the capacity.",
            stacklevel=2,
        )
    return batch.restore(uppers)
