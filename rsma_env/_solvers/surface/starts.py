"""Where the joint ascents start. Their local optima differ above all in who has a private stream.

A start does not take the fast solver's precoders, which would serve the users that its arbitrary phases favour. It
serves a set of users, and the ascent turns the surface towards them. Its chance numbers are the same for all samples,
so a result is a function of its own links alone.
"""

import numpy as np

from rsma_env._model.allocation import weakest_user
from rsma_env._model.link import stream_powers
from rsma_env._model.surface import TURN, Links
from rsma_env._solvers.surface.designs import Designs, SurfaceProblem
from rsma_env._types import Array

_FEWER_USERS = (0, 1, 2, 0, 1, 2, 1, 3)  # than the antennas can part, for each start in turn
_PROMISING_USERS = 8
_RANKED_STARTS = 3  # these serve the most promising users, and later ones a set by chance
_COMMON_SHARES = (0.5, 0.5, 0.5, 0.9, 0.1)  # of the power, in turn
_LITTLE_COMMON = 4  # the place of the last
_SERVED = 0.02  # a private stream counts from this share of the strongest
_FAINT = 1e-4  # the share of a stream that is not served. It can grow, as one of zero cannot
_RIDGE = 1e-12  # keeps the covariance invertible where the noise is lost to rounding


def _unit_rows(rows: Array) -> Array:
    peaks = np.abs(rows).max(-1, keepdims=True)
    rows = rows / np.where(peaks > 0.0, peaks, 1.0)
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1.0)


def _mmse_beams(channels: Array, powers: Array) -> Array:
    """Unit beams, by a matrix of the users' size, whatever the number of antennas."""
    users = channels.shape[1]
    weighted_gram = (channels @ channels.conj().swapaxes(1, 2)) * powers[:, None, :]
    noise = 1.0 + _RIDGE * np.abs(weighted_gram).max(axis=(1, 2), keepdims=True)
    return _unit_rows(np.linalg.solve(weighted_gram + noise * np.eye(users), channels))


class Starts:
    def __init__(self, problem: SurfaceProblem, spent: Array) -> None:
        """All send the share `spent` of the budget."""
        self._problem = problem
        self._amplitudes = (10.0 ** (problem.snr_db / 20.0) * np.sqrt(spent))[:, None, None]
        best_gains = stream_powers(self._amplitudes * problem.links.largest_channels())
        promise = problem.objective.weights * np.log1p(best_gains)
        self._ranks = np.argsort(np.argsort(-promise, axis=1, kind="stable"), axis=1)
        self.promising_ranks = range(min(promise.shape[1], _PROMISING_USERS))

    def _served(self, number: int, channels: Array, rng: np.random.Generator) -> Array:
        problem = self._problem
        _, users, antennas = channels.shape
        if problem.scheme == "noma":
            return ~weakest_user(channels)
        if problem.scheme == "sdma" and not problem.objective.sum_rate:
            return np.ones_like(self._ranks, dtype=bool)

        most = min(users, antennas if problem.objective.sum_rate else antennas + 1)
        wanted = most - _FEWER_USERS[number % len(_FEWER_USERS)] % most
        chance = users * rng.random(users) if number >= _RANKED_STARTS else np.zeros(users)
        places = np.argsort(np.argsort(self._ranks + chance[self._ranks], axis=1), axis=1)
        # A common stream can meet the minima too.
        must_be_served = problem.scheme == "sdma" or number % 2 == 0
        return (places < wanted) | (must_be_served & (problem.objective.minima > 0.0))

    def _shares(self, number: int, served: Array) -> Array:
        """Of the power, for each stream."""
        problem = self._problem
        private = served / served.sum(1, keepdims=True)
        if problem.scheme != "noma" and not problem.objective.link.backoff:  # a faint short stream earns nothing
            private = (private + _FAINT) / (1.0 + _FAINT * served.shape[1])
        common = {"sdma": 0.0, "multicast": 1.0}.get(problem.scheme, _COMMON_SHARES[number % len(_COMMON_SHARES)])
        return np.column_stack([private * (1.0 - common), np.full(len(served), common)])

    def _precoders(self, number: int, phases: Array, served: Array, rng: np.random.Generator) -> Array:
        channels = self._amplitudes * self._problem.links.channels(phases)
        private = _mmse_beams(channels, served / served.sum(1, keepdims=True))
        mix = np.exp(1j * rng.uniform(0.0, TURN, (served.shape[1], 1)))
        common = _unit_rows((mix * _unit_rows(channels)).sum(1, keepdims=True))
        beams = np.concatenate([private, common], axis=1)
        return self._amplitudes * np.sqrt(self._shares(number, served))[..., None] * beams

    def anywhere(self, number: int) -> tuple[Array, Array]:
        """The phases and precoders of start 0, 1, 2, …"""
        links = self._problem.links
        rng = np.random.default_rng(number)
        phases = np.tile(rng.uniform(0.0, TURN, links.elements), (len(links.direct), 1))
        served = self._served(number, links.channels(phases), rng)
        return phases, self._precoders(number, phases, served, rng)

    def aligned_to(self, rank: int) -> Array:
        """The phases that suit the user of this rank alone."""
        links = self._problem.links
        served = self._ranks == rank
        return Links(links.direct[served][:, None], links.incident, links.reflected[served][:, None]).aligned_phases()

    def for_one_user(self, rank: int) -> tuple[Array, Array]:
        """The surface is aligned to the user of this rank, who alone is served. That suits a sum rate at a low SNR."""
        phases = self.aligned_to(rank)
        return phases, self._precoders(_LITTLE_COMMON, phases, self._ranks == rank, np.random.default_rng(rank))

    def next_to(self, best: Designs, rank: int) -> tuple[Array, Array]:
        """The user of this rank joins those whom `best` serves, or leaves them."""
        powers = stream_powers(best.precoders)[:, :-1]
        served = (powers > _SERVED * powers.max(1, keepdims=True)) ^ (self._ranks == rank)
        served[~served.any(1)] = True
        return best.phases, self._precoders(_LITTLE_COMMON, best.phases, served, np.random.default_rng(rank))
