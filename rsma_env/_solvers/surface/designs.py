"""Designs for a flat batch of links, and the ways to get from one to a better one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.problem import PENALTY
from rsma_env._kernels.surface.ascent import Effort, climb_jointly
from rsma_env._model.allocation import unshared_rates, weakest_user
from rsma_env._model.batch import Batch
from rsma_env._model.link import spent_share, stream_rates
from rsma_env._model.objective import Objective
from rsma_env._model.surface import Links
from rsma_env._solvers.fast import solve_pairs
from rsma_env._solvers.multi_user import best_found_precoders, firm_give, needs_firm_ascents
from rsma_env._types import Array

_CLEARLY_BETTER = 1e-4  # relative
_GRAIN = 4


class Designs(NamedTuple):
    """One for each sample."""

    phases: Array
    precoders: Array
    merits: Array  # as the kernels count them: the value at a highest weight of 1, less the price of the shortfall
    finished: Array  # False where the ascent ran out of steps

    def take(self, rows: Array) -> "Designs":
        return Designs(*(field[rows] for field in self))

    def with_better(self, other: "Designs", rows: Array | None = None) -> "Designs":
        """The better of the two for each sample. `other` may hold only the samples `rows`."""
        if rows is None:
            rows = np.arange(len(self.merits))
        is_better = other.merits > self.merits[rows]
        kept = Designs(*(field.copy() for field in self))
        for field, others in zip(kept, other, strict=True):
            field[rows[is_better]] = others[is_better]
        return kept

    def is_clearly_above(self, merits: Array) -> Array:
        return self.merits - merits > _CLEARLY_BETTER * np.abs(self.merits)


@dataclass(frozen=True)
class SurfaceProblem:
    """Flat and unchecked."""

    links: Links
    snr_db: Array
    objective: Objective
    scheme: str

    def take(self, rows: Array | slice) -> "SurfaceProblem":
        return SurfaceProblem(self.links.take(rows), self.snr_db[rows], self.objective.take(rows), self.scheme)

    def with_channels(self, channels: Array) -> "SurfaceProblem":
        """Without a surface, so that only precoders are left to choose."""
        count, users, antennas = channels.shape
        links = Links(channels, np.zeros((count, 0, antennas), complex), np.zeros((count, users, 0), complex))
        return SurfaceProblem(links, self.snr_db, self.objective, self.scheme)

    @property
    def streams(self) -> tuple[int, int]:
        """The first stream that is sent, and the one after the last. The common stream comes last."""
        users = self.links.direct.shape[1]
        first = users if self.scheme == "multicast" else 0
        last = users if self.scheme == "sdma" else users + 1
        return first, last

    def judged(self, phases: Array, precoders: Array, finished: Array) -> Designs:
        objective = self.objective
        channels = self.links.channels(phases)
        rates = stream_rates(channels, precoders, objective.link)
        merits = np.zeros(len(rates))
        if self.scheme == "noma":
            weak = weakest_user(channels)
            rates = unshared_rates(rates, weak)
            merits[(precoders[:, :-1].any(-1) & weak).any(-1)] = -np.inf  # the phases have made the other the weaker

        values, shortfalls = objective.values(rates)
        drawn = objective.cost(spent_share(precoders, self.snr_db)) / objective.cost(1.0)
        merits += (values * objective.cost(1.0) / objective.weights.max(1) - PENALTY * shortfalls) / drawn
        return Designs(phases, precoders, merits, finished)

    def solved(self, phases: Array) -> Designs:
        """The fast solver's precoders for these phases."""
        channels = self.links.channels(phases)
        best = self.judged(phases, *best_found_precoders(channels, self.snr_db, self.objective, self.scheme))
        if channels.shape[1] != 2 or self.objective.sum_rate or not self.objective.is_ideal:
            return best
        pairs = solve_pairs(Batch(channels, self.snr_db), self.scheme)  # which `solve` uses here
        return best.with_better(self.judged(phases, pairs.precoders, np.ones(len(phases), dtype=bool)))

    def climbed(self, phases: Array, precoders: Array, effort: Effort, rivals: Array | None = None) -> Designs:
        """One ascent from this start. It gives up where it is unlikely to beat the merits `rivals`."""
        count = len(phases)
        phases = phases.copy()
        precoders = precoders.copy()
        finished = np.empty(count, dtype=bool)
        if rivals is None:
            rivals = np.full(count, -np.finfo(float).max)
        weak = np.full(count, -1, np.int64)
        if self.scheme == "noma":
            weak[:] = weakest_user(self.links.channels(phases)).argmax(1)

        objective = self.objective
        give = firm_give(objective.minima) if needs_firm_ascents(objective, self.scheme) else np.ones(count)
        asked = (*self.links, self.snr_db, objective.weights, objective.minima, give, weak, rivals)
        shared = (objective.sum_rate, self.streams, objective.kernel_link, effort)
        over_rows(climb_jointly, (*asked, phases, precoders, finished), *shared, grain=_GRAIN)
        return self.judged(phases, precoders, finished)
