"""What the iterative methods share. They see one channel at a time, scaled so that the power budget is 1."""

from dataclasses import dataclass

import numpy as np

from rsma_env._model.allocation import fair_shares, stream_rates, unshared_rates, weakest_user
from rsma_env._model.objective import Objective
from rsma_env._types import Array

CONVERGED = "converged"
_DEAF = 1e-3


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
    values, shortfalls = objective.values(unshared_rates(rates, weakest_user(channels)) if scheme == "noma" else rates)
    return values[0], shortfalls[0]


def usual_start(channels: Array, scheme: str) -> Array:
    """Half the power on the channels' leading singular vector, and the rest on matched filters."""
    norms = np.linalg.norm(channels, axis=1, keepdims=True)
    matched = channels / np.where(norms > 0.0, norms, 1.0)
    common = np.linalg.svd(channels.T, full_matrices=False)[0][:, 0]
    # A user who does not hear the common stream at the start never will.
    for beam in matched[np.abs(matched.conj() @ common) < _DEAF]:
        common = common + beam
    sent = streams_of(channels, scheme)
    powers = sent * np.append(np.full(len(channels), 1.0 / max(sent[:-1].sum(), 1)), 1.0)
    return np.vstack([matched, common / np.linalg.norm(common)]) * np.sqrt(powers / powers.sum())[:, None]
