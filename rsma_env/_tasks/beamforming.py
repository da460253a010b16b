"""RSMA-Beamforming-v0."""

from typing import Any, ClassVar

from rsma_env import _checks as checks
from rsma_env._model.allocation import Allocation
from rsma_env._model.beamforming import beamform, rates_of_designs
from rsma_env._model.power_split import best_t_and_rates, designs_of_splits
from rsma_env._protocol.declarations import Reference
from rsma_env._solvers.fast import best_found_designs
from rsma_env._tasks.max_min_pair import MaxMinPair, closed_form_rewards
from rsma_env._types import Array, Slots


def _closed_form_designs(slots: Slots) -> Array:
    t, _ = best_t_and_rates(slots["geometry"])
    return designs_of_splits(slots["geometry"], t)


def _solver_designs(slots: Slots) -> Array:
    return best_found_designs(slots["geometry"])


class Beamforming(MaxMinPair):
    """Choose the powers and the directions of all three beams, knowing the channel.

    Action: the five numbers that `rsma_env.beamform` takes, in Box(0, 1).
    Observation: that of the power-split task.
    Reward: the MMF rate ("rate"); "closed_form_gain" or "closed_form_ratio" to the closed form, which are cheap;
        "ratio" or "regret" to the fast solver, which then runs in every step and is not a proven bound.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: mmf_rate, closed_form_rate, and with `report_best` best_found_rate, best_found_t and regret.

    Args:
        report_best: run the fast solver for the info.
    """

    action_names = ("t", "strong user's share", "strong user's beam", "weak user's beam", "common beam")
    rewards: ClassVar = closed_form_rewards("best_found_rate")

    def __init__(self, *, report_best: bool = False, **keywords: Any) -> None:
        super().__init__(**keywords)
        reward_needs_best = self.reward.baseline == "best_found_rate"
        self._report_best = checks.flag("report_best", report_best) or reward_needs_best

    def value(self, slots: Slots, actions: Array) -> Array:
        return rates_of_designs(slots["geometry"], actions)

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        return beamform(slots["channels"], actions, slots["snr_db"])

    def references(self) -> dict[str, Reference]:
        return {
            "best_found": Reference("fast solver", _solver_designs, is_yardstick=True),
            "closed_form": Reference("closed form", _closed_form_designs, is_yardstick=True, is_simple=True),
        }

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        rates = self.value(slots, actions)
        _, closed_form_rates = best_t_and_rates(slots["geometry"])
        info = {"mmf_rate": rates, "closed_form_rate": closed_form_rates}
        if self._report_best:
            designs = _solver_designs(slots)
            best = self.value(slots, designs)
            info |= {"best_found_rate": best, "best_found_t": designs[:, 0].copy(), "regret": best - rates}
        return info
