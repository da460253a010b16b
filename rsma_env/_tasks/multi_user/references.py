"""What the agents of RSMA-MultiUser-v0 are set beside."""

from dataclasses import dataclass
from functools import partial

from rsma_env._model.objective import Objective
from rsma_env._model.structured import StructuredBeams
from rsma_env._protocol.declarations import Reference
from rsma_env._solvers.capacity import bound_and_attained
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._solvers.sample_average import ERROR_DRAWS, best_mean_precoders
from rsma_env._tasks.downlink.outcomes import IDEAL_LINK_REMARK, Outcome, outcome_of_precoders, outcome_of_rates
from rsma_env._types import Array, Slots


@dataclass(frozen=True)
class References:
    goal: Objective  # one row, for all slots
    known: str  # the entry of the slots that the transmitter sees

    @property
    def _is_exact(self) -> bool:
        return self.known == "channels"

    def _solved(self, aim: Objective, seen: str, scheme: str, slots: Slots) -> Outcome:
        """The solver maximises `aim` on the channels `slots[seen]`."""
        snr_db = slots["snr_db"]
        precoders, _ = best_found_precoders(slots[seen], snr_db, aim.for_all(len(snr_db)), scheme)
        return outcome_of_precoders(self.goal, slots["channels"], precoders, snr_db)

    def _averaged(self, aim: Objective, scheme: str, slots: Slots) -> Outcome:
        snr_db = slots["snr_db"]
        each = aim.for_all(len(snr_db))
        precoders = best_mean_precoders(slots["estimate"], slots["error_gains"], snr_db, each, scheme)
        return outcome_of_precoders(self.goal, slots["channels"], precoders, snr_db)

    def _best_on_what_is_known(self, aim: Objective, scheme: str, slots: Slots) -> Outcome:
        if self._is_exact:
            return self._solved(aim, "channels", scheme, slots)
        return self._averaged(aim, scheme, slots)

    def _bound(self, slots: Slots) -> Array:
        snr_db = slots["snr_db"]
        bound, _ = bound_and_attained(slots["channels"], snr_db, self.goal.for_all(len(snr_db)))
        return bound

    def _zero_forcing(self, slots: Slots) -> Outcome:
        beams = StructuredBeams(self.goal, self.known, equal_powers=True)
        sent = beams.send(slots, beams.best_split(slots, judged_on=self.known))
        return outcome_of_rates(self.goal, sent.rates, sent.spent)

    def _best_split(self, slots: Slots) -> Array:
        return StructuredBeams(self.goal, self.known).best_split(slots, judged_on="channels")

    def _solvers(self) -> dict[str, Reference]:
        on_truth = partial(self._solved, self.goal, "channels", "rsma")
        if self._is_exact:
            return {"best_found": Reference("fast solver", value=on_truth, is_yardstick=True)}
        sample_average = Reference(
            "sample-average solver",
            value=partial(self._averaged, self.goal, "rsma"),
            is_yardstick=True,
            remark=f"It maximises the mean over {ERROR_DRAWS} errors around the estimate.",
        )
        on_estimate = partial(self._solved, self.goal, "estimate", "rsma")
        return {
            "sample_average": sample_average,
            "trusting": Reference("solver trusting the estimate", value=on_estimate, is_yardstick=True),
            "best_found": Reference(
                "solver given the true channel", is_causal=False, value=on_truth, is_yardstick=True
            ),
        }

    @property
    def _chosen(self) -> str:
        """What the action "split" decides."""
        return "t and s" if self.goal.is_efficiency else "t"

    def _split_oracle(self) -> Reference:
        # An agent that misses a minimum rate can deliver more than the best t that meets it. And s has a coarse grid.
        is_bound = not (self.goal.minima.any() or self.goal.is_efficiency)
        return Reference(
            "oracle" if self._is_exact else f"best {self._chosen} given the true channel",
            self._best_split,
            is_bound=is_bound,
            is_causal=self._is_exact,
            is_yardstick=True,
            remark=f"It is the best {self._chosen} on fixed beams, so free precoders can pass it.",
        )

    def _for_the_ideal_link(self) -> dict[str, Reference]:
        if self.goal.is_ideal:
            return {}
        value = partial(self._best_on_what_is_known, self.goal.on_the_ideal_link(), "rsma")
        return {"ideal_link": Reference("solver for the ideal link", value=value, remark=IDEAL_LINK_REMARK)}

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
        sdma = Reference("optimised SDMA", value=partial(self._best_on_what_is_known, self.goal, "sdma"))
        rzf = Reference(
            f"RZF with the best {self._chosen}",
            value=self._zero_forcing,
            remark="RZF is regularised zero-forcing with equal powers, on what the transmitter knows.",
        )
        others = {"capacity": capacity, **self._for_the_ideal_link(), "optimised_sdma": sdma, "rzf": rzf}
        return self._yardsticks(action) | others
