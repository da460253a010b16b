"""What the agents of RSMA-MultiUser-v0 are set beside."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rsma_env._model.allocation import stream_rates
from rsma_env._model.objective import Objective
from rsma_env._model.structured import best_split, structured_design
from rsma_env._protocol.declarations import Reference
from rsma_env._solvers.capacity import bound_and_attained
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._solvers.sample_average import ERROR_DRAWS, best_mean_precoders
from rsma_env._types import Array, Slots

Outcome = dict[str, Array]


@dataclass(frozen=True)
class References:
    goal: Objective  # one row, for all slots
    known: str  # the entry of the slots that the transmitter sees

    def _each(self, slots: Slots) -> Objective:
        return self.goal.take(np.zeros(len(slots["snr_db"]), np.int64))

    def _outcome(self, rates: Array) -> Outcome:
        figures = self.goal.figures(rates)
        return {name: figures[name] for name in ("value", "shortfall")[: 1 + bool(self.goal.minima.any())]}

    def _solved(self, seen: str, scheme: str, slots: Slots) -> Outcome:
        precoders = best_found_precoders(slots[seen], slots["snr_db"], self._each(slots), scheme)[0]
        return self._outcome(stream_rates(slots["channels"], precoders))

    def _averaged(self, scheme: str, slots: Slots) -> Outcome:
        known = slots["estimate"], slots["error_gains"], slots["snr_db"]
        return self._outcome(stream_rates(slots["channels"], best_mean_precoders(*known, self._each(slots), scheme)))

    def _bound(self, slots: Slots) -> Array:
        return bound_and_attained(slots["channels"], slots["snr_db"], self._each(slots))[0]

    def _zero_forcing(self, slots: Slots) -> Outcome:
        t = best_split(slots, self.known, self.known, False, self.goal)
        return self._outcome(structured_design(slots, self.known, t, balanced=False)[0])

    def _best_t(self, slots: Slots) -> Array:
        return best_split(slots, self.known, "channels", not self.goal.sum_rate, self.goal)

    def _solvers(self) -> dict[str, Reference]:
        truth = partial(self._solved, "channels", "rsma")
        if self.known == "channels":
            return {"best_found": Reference("fast solver", value=truth, is_yardstick=True)}
        return {
            "sample_average": Reference(
                "sample-average solver", value=partial(self._averaged, "rsma"), is_yardstick=True,
                remark=f"It maximises the mean over {ERROR_DRAWS} errors around the estimate.",
            ),
            "trusting": Reference(
                "solver trusting the estimate", value=partial(self._solved, "estimate", "rsma"), is_yardstick=True
            ),
            "best_found": Reference("solver given the true channel", is_causal=False, value=truth, is_yardstick=True),
        }  # fmt: skip

    def for_action(self, action: str) -> dict[str, Reference]:
        is_exact, references = self.known == "channels", self._solvers()
        if action == "split":
            # An agent that misses a minimum rate can deliver more than the best t that meets it.
            oracle = Reference(
                "oracle" if is_exact else "best t given the true channel", self._best_t, not self.goal.minima.any(),
                is_exact, is_yardstick=True, remark="It is the best t on fixed beams, so free precoders can pass it.",
            )  # fmt: skip
            references = {"oracle": oracle} | references if is_exact else references | {"oracle": oracle}
        sdma = partial(self._solved, "channels", "sdma") if is_exact else partial(self._averaged, "sdma")
        return references | {
            "capacity": Reference(
                "dirty-paper bound", None, True, is_exact, value=self._bound, remark="RSMA does not attain it."
            ),
            "optimised_sdma": Reference("optimised SDMA", value=sdma),
            "rzf": Reference(
                "RZF with the best t", value=self._zero_forcing,
                remark="RZF is regularised zero-forcing with equal powers, on what the transmitter knows.",
            ),
        }  # fmt: skip
