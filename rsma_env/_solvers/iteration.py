"""What the iterative methods share: where they start, when they stop, and which of their results counts.

They see one channel (users, antennas) at a time, scaled so that the power budget is 1. Precoders are
(users + 1, antennas), common stream last.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_env._model.allocation import fair_shares, unshared_rates, weakest_user
from rsma_env._model.link import stream_rates
from rsma_env._model.objective import Objective
from rsma_env._types import Array

CONVERGED = "converged"
_DEAF = 1e-3  # a user with less of its amplitude on the common beam does not hear it

# Which channels get further starts. Wider limits find a few better optima, and slow down ordinary channels.
_TWIN_OVERLAP = 0.98  # |h̄₁ᴴh̄₂|², together with
_TWIN_GAINS = 0.8  # the weaker gain over the stronger
_EQUAL_GAINS = 0.999
_NEARLY_REAL = 1e-3  # radians

_UNEVEN_STARTS = 3  # each costs a whole run
_QUIET = 0.1  # the amplitude that is left of a private stream that such a start turns down
_JITTER = 0.3  # of each beam's length. Less stays near the saddle, and more forgets the usual start
_TIE = 1e-3  # a start that converged goes before one that did not and is better by less than this share


class Result(NamedTuple):
    precoders: Array
    status: str


@dataclass(frozen=True)
class Stopping:
    tolerance: float
    max_iterations: int

    def is_met(self, before: float, after: float) -> bool:
        """The tolerance is in bit/s/Hz, and relative below a rate of 1."""
        return abs(after - before) <= self.tolerance * min(after, 1.0)

    @property
    def exhausted(self) -> str:
        return f"not converged after {self.max_iterations} iterations"


def streams_of(channels: Array, scheme: str) -> Array:
    """A mask over the users' private streams and then the common stream."""
    users = len(channels)
    private = ~weakest_user(channels) if scheme == "noma" else np.full(users, scheme != "multicast")
    return np.append(private, scheme != "sdma")


def scheme_rate(channels: Array, precoders: Array, scheme: str) -> Array:
    """The MMF rate of each of a stack of precoders (n, users + 1, antennas) on one channel."""
    rates = stream_rates(np.repeat(channels[None], len(precoders), axis=0), precoders)
    if scheme == "noma":
        return rates[:, streams_of(channels, scheme)].min(-1)
    return (rates[:, :-1] + fair_shares(rates)).min(-1)


def scheme_outcome(channels: Array, precoders: Array, scheme: str, objective: Objective) -> tuple[float, float]:
    """The value and the shortfall of one channel's precoders."""
    if not objective.sum_rate:
        return scheme_rate(channels, precoders[None], scheme)[0], 0.0
    rates = stream_rates(channels[None], precoders[None])
    if scheme == "noma":
        rates = unshared_rates(rates, weakest_user(channels))
    values, shortfalls = objective.values(rates)
    return values[0], shortfalls[0]


def usual_start(channels: Array, scheme: str) -> Array:
    """Half the power on the channels' leading singular vector, and the rest on matched filters."""
    norms = np.linalg.norm(channels, axis=1, keepdims=True)
    matched = channels / np.where(norms > 0.0, norms, 1.0)
    singular_vectors, _, _ = np.linalg.svd(channels.T, full_matrices=False)
    common = singular_vectors[:, 0]
    # A user who does not hear the common stream at the start never will.
    for beam in matched[np.abs(matched.conj() @ common) < _DEAF]:
        common = common + beam
    beams = np.vstack([matched, common / np.linalg.norm(common)])

    sent = streams_of(channels, scheme)
    private_power = 1.0 / max(sent[:-1].sum(), 1)
    powers = sent * np.append(np.full(len(channels), private_power), 1.0)
    return beams * np.sqrt(powers / powers.sum())[:, None]


def _is_real(gram: Array) -> bool:
    """Whether three or more users in two or more dimensions have real channels, apart from a phase for each."""
    # The users' own phases cancel in the product of h₀ᴴh_j, h_jᴴh_k and h_kᴴh₀.
    cycles = gram[0, :, None] * gram * gram[:, 0]
    is_real = (np.abs(cycles.imag) <= _NEARLY_REAL * np.abs(cycles)).all()
    return bool(is_real and len(gram) > 2 and np.linalg.matrix_rank(gram) > 1)


def _look_alikes(gram: Array) -> tuple[Array, Array]:
    """Masks of the users that have a stronger twin, and of those that have an equally strong user before them."""
    gains = gram.diagonal().real
    order = np.argsort(-gains, kind="stable")
    rank = np.argsort(order)
    is_behind = rank[:, None] > rank  # like the masks below: the row's user, beside the column's
    is_parallel = np.abs(gram) ** 2 > _TWIN_OVERLAP * np.outer(gains, gains)
    is_twin = is_behind & is_parallel & (gains[:, None] > _TWIN_GAINS * gains)
    is_equal = is_behind & (gains[:, None] > _EQUAL_GAINS * gains)
    return is_twin.any(1), is_equal.any(1)


def starts(channels: Array, scheme: str) -> list[Array]:
    """The usual start, and for channels with a symmetry some that break it.

    An iteration keeps every symmetry of its start, so it would end on a saddle: twins would keep equal private
    streams that drown each other, and real channels real beams.
    """
    usual = usual_start(channels, scheme)
    gram = channels.conj() @ channels.T
    is_twin, is_equal = _look_alikes(gram)
    if not (is_twin.any() or is_equal.any() or _is_real(gram)):
        return [usual]

    found = [usual]
    rng = np.random.default_rng(0)  # fixed, so that the result is a function of the channels
    is_quiet = is_twin  # after the first start, a random half of the others too
    for _ in range(_UNEVEN_STARTS):
        noise = rng.normal(size=usual.shape) + 1j * rng.normal(size=usual.shape)
        noise /= np.linalg.norm(noise, axis=1, keepdims=True)
        start = usual + _JITTER * np.linalg.norm(usual, axis=1, keepdims=True) * noise
        start[:-1][is_quiet] *= _QUIET
        found.append(start / np.linalg.norm(start))
        is_quiet = is_twin | (rng.random(len(channels)) < 0.5)
    return found


def best_of_starts(iterate: Callable[[Array], Result], channels: Array, scheme: str, objective: Objective) -> Result:
    """What `iterate` reaches from its best start. The least shortfall goes first."""

    def merit(result: Result) -> tuple[float, float]:
        value, shortfall = scheme_outcome(channels, result.precoders, scheme, objective)
        if result.status == CONVERGED:
            value *= 1.0 + _TIE
        return -shortfall, value

    return max(map(iterate, starts(channels, scheme)), key=merit)
