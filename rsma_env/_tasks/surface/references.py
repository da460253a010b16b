"""What the agents of RSMA-RIS-v0 are set beside. All have solved precoders."""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from rsma_env._model.objective import Objective
from rsma_env._model.surface import TURN, quantised
from rsma_env._protocol.declarations import Reference
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._solvers.surface.designs import SurfaceProblem
from rsma_env._solvers.surface.solve import best_found_designs
from rsma_env._tasks.downlink.outcomes import IDEAL_LINK_REMARK, Outcome, outcome_of_precoders
from rsma_env._tasks.surface.source import links_of
from rsma_env._types import Array, Slots


def _random_phases(reflected: Array) -> Array:
    """Seeded by the bytes of each slot's own link, so that a slot has the same ones in any batch."""
    phases = np.empty((len(reflected), reflected.shape[2]))
    for row, hop in zip(phases, reflected, strict=True):
        row[:] = np.random.default_rng(zlib.crc32(hop.tobytes())).uniform(0.0, TURN, len(row))
    return phases


@dataclass(frozen=True)
class References:
    goal: Objective  # one row, for all slots
    phase_bits: int | None

    def _jointly(self, aim: Objective, scheme: str, slots: Slots) -> Outcome:
        links = links_of(slots)
        snr_db = slots["snr_db"]
        best = best_found_designs(SurfaceProblem(links, snr_db, aim.for_all(len(snr_db)), scheme), self.phase_bits)
        return outcome_of_precoders(self.goal, links.channels(best.phases), best.precoders, snr_db)

    def _solved(self, channels: Array, snr_db: Array) -> Outcome:
        precoders, _ = best_found_precoders(channels, snr_db, self.goal.for_all(len(snr_db)))
        return outcome_of_precoders(self.goal, channels, precoders, snr_db)

    def _with_phases(self, slots: Slots, phases: Array) -> Outcome:
        return self._solved(links_of(slots).channels(quantised(phases, self.phase_bits)), slots["snr_db"])

    def _aligned(self, slots: Slots) -> Outcome:
        return self._with_phases(slots, slots["aligned_phases"])

    def _random(self, slots: Slots) -> Outcome:
        return self._with_phases(slots, _random_phases(slots["reflected"]))

    def _without_surface(self, slots: Slots) -> Outcome:
        return self._solved(slots["channels"], slots["snr_db"])

    def all(self) -> dict[str, Reference]:
        joint = partial(self._jointly, self.goal, "rsma")
        references = {"best_found": Reference("joint solver", value=joint, is_yardstick=True)}
        if not self.goal.is_ideal:
            ideal = partial(self._jointly, self.goal.on_the_ideal_link(), "rsma")
            references["ideal_link"] = Reference("solver for the ideal link", value=ideal, remark=IDEAL_LINK_REMARK)
        remark = "Aligned phases, random phases and no surface each have the fast solver's precoders."
        return references | {
            "optimised_sdma": Reference("optimised SDMA", value=partial(self._jointly, self.goal, "sdma")),
            "aligned": Reference("aligned phases", value=self._aligned, remark=remark),
            "random_phases": Reference("random phases", value=self._random, is_featured=True),
            "no_surface": Reference("no surface", value=self._without_surface, is_featured=True),
        }
