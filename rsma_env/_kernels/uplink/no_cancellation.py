"""One stream for each user, each decoded by an MMSE filter with all the others as noise."""

import math

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, kernel
from rsma_env._kernels.rates import capacity
from rsma_env._kernels.uplink.minors import write_terms
from rsma_env._types import Array

_PRECISION = 1e-9  # of the SINR, relative
MOST_ROUNDS = 20_000


@borrowing_subroutine
def _write_sinrs(minors: Array, shares: Array, terms: Array, sinrs: Array) -> float:
    """A user's SINR is the determinant's terms that hold it, over its other terms. Returns the least."""
    write_terms(minors, shares, 1.0, terms)

    lowest = math.inf
    for user in range(len(shares) - 1, -1, -1):
        bit = 1 << user
        own = 0.0
        rest = 0.0
        for others in range(bit):
            own += terms[np.uint64(bit + others)]
            rest += terms[others]
            terms[others] += terms[np.uint64(bit + others)]  # the lower users need only the sum
        sinrs[user] = own / rest
        lowest = min(lowest, sinrs[user])
    return lowest


@borrowing_subroutine
def _balance(shares: Array, sinrs: Array, lowest: float) -> float:
    """Move each power half way, in dB, to where its SINR is level with the others. Returns the highest SINR."""
    highest = 0.0
    largest = 0.0
    for user in range(len(shares)):
        highest = max(highest, sinrs[user])
        shares[user] *= math.sqrt(lowest / sinrs[user])
        largest = max(largest, shares[user])
    for user in range(len(shares)):
        shares[user] /= largest
    return highest


@kernel
def lowest_rates(minors: Array, rates: Array, users: int, rounds: int) -> None:
    """In bit/s/Hz, after at most so many rounds of power control. The optimum lies between the users' SINRs."""
    shares = np.empty(users)
    sinrs = np.empty(users)
    terms = np.empty(minors.shape[1])
    for i in range(len(minors)):
        for user in range(users):
            shares[user] = 1.0
        lowest = _write_sinrs(minors[i], shares, terms, sinrs)
        for _ in range(rounds):
            if not lowest > 0.0 or _balance(shares, sinrs, lowest) <= lowest * (1.0 + _PRECISION):
                break
            lowest = _write_sinrs(minors[i], shares, terms, sinrs)
        rates[i] = capacity(lowest)
