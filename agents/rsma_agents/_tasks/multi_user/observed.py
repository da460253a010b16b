"""The parts of the "features" that RSMA-MultiUser-v0 observes."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._checks import InputError
from rsma_env._types import Array

# Of the env's observation.
GAIN_CENTRE = 1.5
_ERROR_FLOOR = 0.01


def users_of(observation_size: int) -> int:
    users = (math.isqrt(4 * observation_size + 5) - 3) // 2
    if users < 2 or users * users + 3 * users + 1 != observation_size:
        raise InputError(
            f"This agent takes the 'features' of RSMA-MultiUser-v0, K² + 3K + 1 numbers for K users, without "
            f"sort_users, but got {observation_size}."
        )
    return users


class Observed(NamedTuple):
    """All but `gram` and `is_sum_rate` are (count, users)."""

    gains: Array  # over the noise and the estimate's error
    gram: Array  # of the unit channels, with a diagonal of 0
    error_decades: Array
    weights: Array  # over their mean, less 1
    minima: Array
    is_sum_rate: Array  # (count, 1)


def read_observations(observations: Array) -> Observed:
    users = users_of(observations.shape[1])
    values = observations.astype(np.float64)
    decades = values[:, :users]
    entries = values[:, users : users * users].copy().view(np.complex128)
    error_decades, weights, minima = np.split(values[:, users * users : -1], 3, axis=1)

    gram = np.zeros_like(entries, shape=(len(values), users, users))
    rows, columns = np.triu_indices(users, 1)
    gram[:, rows, columns] = entries
    gram[:, columns, rows] = entries.conj()
    gains = 10.0 ** (decades + GAIN_CENTRE) / (1.0 + (10.0**error_decades - 1.0) * _ERROR_FLOOR)
    return Observed(gains, gram, error_decades, weights, minima, values[:, -1:] > 0.0)
