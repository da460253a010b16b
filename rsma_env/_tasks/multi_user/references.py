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

    @property
    def _is_exact(self) -> bool:
        return self.known == "channels"

    def _each(self, slots: Slots) -> Objective:
        return self.goal.take(np.zeros(len(slots["snr_db"]), np.int64))

    def _outcome(self, rates: Array) -> Outcome:
        figures = self.goal.figures(rates)
        if self.goal.minima.any():
            return {"value": figures["value"], "shortfall": figures["shortfall"]}
        return {"value": figures["value"]}

    def _solved(self, seen: str, scheme: str, slots: Slots) -> Outcome:
        precoders = best_found_precoders(slots[seen], slots["snr_db"], self._each(slots), scheme)[0]
        return self._outcome(stream_rates(slots["channels"], precoders))

    def _averaged(self, scheme: str, slots: Slots) -> Outcome:
        goal = self._each(slots)
        precoders = best_mean_precoders(slots["estimate"], slots["error_gains"], slots["snr_db"], goal, scheme)
        return self._outcome(stream_rates(slots["channels"], precoders))

    def _bound(self, slots: Slots) -> Array:
        return bound_and_attained(slots["channels"], slots["snr_db"], self._each(slots))[0]

    def _zero_forcing(self, slots: Slots) -> Outcome:
        t = best_split(slots, self.known, self.known, False, self.goal)
        return self._outcome(structured_design(slots, self.known, t, balanced=False)[0])

    def _best_t(self, slots: Slots) -> Array:
        return best_split(slots, self.known, "channels", not self.goal.sum_rate, self.goal)

    def _solvers(self) -> dict[str, Reference]:
        on_truth = partial(self._solved, "channels", "rsma")
        if self._is_exact:
            return {"best_found": Reference("fast solver", value=on_truth, is_yardstick=True)}
        sample_average = Reference(
            "sample-average solver",
            value=partial(self._averaged, "rsma"),
            is_yardstick=True,
            remark=f"It maximises the mean over {ERROR_DRAWS} errors around the estimate.",
        )
        on_estimate = partial(self._solved, "estimate", "rsma")
        return {
            "sample_average": sample_average,
            "trusting": Reference("solver trusting the estimate", value=on_estimate, is_yardstick=True),
            "best_found": Reference(
                "solver given the true channel", is_causal=False, value=on_truth, is_yardstick=True
            ),
        }

    def _split_oracle(self) -> Reference:
        return Reference(
            "oracle" if self._is_exact else "best t given the true channel",
            self._best_t,
            # An agent that misses a minimum rate can deliver more than the best t that meets it.
            is_bound=not self.goal.minima.any(),
            is_causal=self._is_exact,
            is_yardstick=True,
            remark="It is the best t on fixed beams, so free precoders can pass it.",
        )

    def _yardsticks(self, action: str) -> dict[str, Reference]:
        """The main one comes first."""
        if action != "split":
            return self._solvers()
        if self._is_exact:
            return {"oracle": self._split_oracle()} | self._solvers()
        return self._solvers() | {"oracle": self._split_oracle()}

    def for_action(self, action: str) -> dict[str, Reference]:
        capacity = Reference(
            "dirty-paper bound",
            value=self._bound,
            is_bound=True,
            is_causal=self._is_exact,
            remark="RSMA does not attain it.",
        )
        sdma = partial(self._solved, "channels", "sdma") if self._is_exact else partial(self._averaged, "sdma")
        rzf = Reference(
            "RZF with the best t",
            value=self._zero_forcing,
            remark="RZF is regularised zero-forcing with equal powers, on what the transmitter knows.",
        )
        others = {"capacity": capacity, "optimised_sdma": Reference("optimised SDMA", value=sdma), "rzf": rzf}
        return self._yardsticks(action) | others
