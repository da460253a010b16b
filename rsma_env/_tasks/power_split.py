"""RSMA-PowerSplit-v0."""

from typing import ClassVar

import numpy as np

from rsma_env._kernels.power_split.rates import score_splits
from rsma_env._model.allocation import Allocation
from rsma_env._model.power_split import allocate, best_noma_t, rates_of_splits, strategies_of_splits
from rsma_env._protocol.declarations import Reference, Reward
from rsma_env._tasks.max_min_pair import MaxMinPair, closed_form_t
from rsma_env._types import Array, Slots


def _paper_t(slots: Slots) -> Array:
    return closed_form_t(slots, paper=True)


def _noma_t(slots: Slots) -> Array:
    return best_noma_t(slots["geometry"])[:, None]


def _sdma_t(slots: Slots) -> Array:
    return np.ones((len(slots["geometry"]), 1))


def _multicast_t(slots: Slots) -> Array:
    return np.zeros((len(slots["geometry"]), 1))


class PowerSplit(MaxMinPair):
    """Split the power between the private streams and the common stream, knowing the channel.

    Action: t, the private streams' share, in Box(0, 1).
    Observation: five log-gains, or the channel and the SNR.
    Reward: the MMF rate ("rate"), its "ratio" to the oracle's, or "regret", the rate minus the oracle's.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: mmf_rate, oracle_rate, oracle_t, and regret = oracle_rate − mmf_rate.

    It takes the keywords of `Task`, and has none of its own.
    """

    rewards: ClassVar = {
        "rate": Reward(),
        "ratio": Reward("oracle_rate", is_ratio=True),
        "regret": Reward("oracle_rate"),
    }
    remarks = ("Every t is scored with the best split of the common rate, the paper's and NOMA's too.",)

    def value(self, slots: Slots, actions: Array) -> Array:
        return rates_of_splits(slots["geometry"], actions.ravel())

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        return allocate(slots["channels"], actions[:, 0], slots["snr_db"])

    def group(self, slots: Slots, actions: Array) -> Array:
        return strategies_of_splits(slots["channels"], slots["snr_db"], slots["geometry"], actions.ravel())

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        scores = np.empty((4, len(actions)))  # one call fills all four, since a call costs more than a slot
        score_splits(slots["geometry"], actions, scores)
        return {"mmf_rate": scores[0], "oracle_rate": scores[1], "oracle_t": scores[2], "regret": scores[3]}

    def references(self) -> dict[str, Reference]:
        return {
            "oracle": Reference("oracle", closed_form_t, is_bound=True),
            "paper": Reference("paper's t", _paper_t),
            "noma": Reference("NOMA's t", _noma_t),
            "sdma": Reference("SDMA (t = 1)", _sdma_t),
            "multicast": Reference("multicast (t = 0)", _multicast_t),
        }
