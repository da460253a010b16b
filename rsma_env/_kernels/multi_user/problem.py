"""What the fast solver is asked, in the form that all its parts share."""

from typing import NamedTuple

from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.linear import squared_norm
from rsma_env._kernels.multi_user.link import Link
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

PENALTY = 1e6  # a unit of shortfall costs as much as this much rate at the highest weight


class Problem(NamedTuple):
    """One transmission at a power budget of 1. Its objective is the mean over the samples of the channel."""

    samples: Array  # (count, users, size)
    weights: Array  # the largest is 1
    minima: Array


class Goal(NamedTuple):
    """The objective and the scheme. Private stream k is user k's, and the common stream is number `users`."""

    sum_rate: bool  # over the power that is drawn, which is 1 unless the link says that power costs something
    link: Link
    first: int  # the streams from `first` to before `last` are sent
    last: int
    weak: int  # the user whose message is the common stream in NOMA, or -1
    penalty: float  # the cost of a unit of shortfall. The value less that cost is the *merit*
    scale: float  # of the softness: about a typical rate, or 1 if that is less
    patience: float  # an ascent gives up if this many more steps at its present pace would not beat its rival


@scalar
def typical_rate(channels: Array, sum_rate: bool) -> float:
    """At most 1, and 0 if no precoder is better than silence."""
    strongest = reciprocals = 0.0
    for k in range(few(len(channels))):
        gain = squared_norm(channels, k)
        strongest = max(strongest, gain)
        reciprocals += 1.0 / gain
    return min(capacity(strongest if sum_rate else 1.0 / reciprocals), 1.0)
