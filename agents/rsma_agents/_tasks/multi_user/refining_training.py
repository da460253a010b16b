"""The refining network as the algorithm "gradient" trains it."""

from collections.abc import Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor
from rsma_agents._tasks.multi_user.refining_features import FIXED_GOAL_FEATURES, ROUND_GOAL_FEATURES
from rsma_agents._tasks.multi_user.refining_network import (
    GOALS,
    RefiningNetwork,
    flattened,
    goals_of,
    nearest_goal,
    of_goal,
    refine,
    shapes,
)
from rsma_agents._torch.network import log_barrier
from rsma_env._types import Array

_FIRST_SCALES = {"embed": 0.7, "look": 0.5, "send": 0.7, "mix": 1.0, "back": 0.4, "move": 0.05}


def goal_of(observations: Array) -> str:
    """Of one task's observations."""
    return GOALS[goals_of(observations).max()]


class TrainableRefiningNetwork:
    def __init__(
        self, goals: Collection[str], action: str, action_low: float, spends: bool, width: int, depth: int
    ) -> None:
        self._goals = [goal for goal in GOALS if goal in goals]
        self._action = action
        self._action_low = action_low
        self._spends = spends
        self._shapes = shapes(width, depth)

    def _first_of_a_goal(self, rng: np.random.Generator) -> dict[str, Array]:
        weights = {}
        for name, shape in self._shapes.items():
            weights[name] = rng.normal(0.0, _FIRST_SCALES.get(name, 0.0) / shape[-1] ** 0.5, shape)
        # An input that training never varies then has no effect.
        weights["embed"][..., -FIXED_GOAL_FEATURES:] = 0.0
        weights["look"][..., -ROUND_GOAL_FEATURES:] = 0.0
        return weights

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]:
        return flattened({goal: self._first_of_a_goal(rng) for goal in self._goals})

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        goal = goal_of(observations)
        nearest = of_goal(weights, nearest_goal(goal, self._goals))
        return refine(nearest, observations, goal, self._action, self._spends, torch)

    def barrier(self, outputs: Tensor) -> Tensor:
        """t, the first number, switches whole streams off, so it weighs most."""
        each = log_barrier(outputs)
        return 0.1 * each[:, 0] + 0.05 * each.mean(1)

    def actor(self, weights: dict[str, Array], steps: int) -> RefiningNetwork:
        by_goal = {goal: of_goal(weights, goal) for goal in self._goals}
        return RefiningNetwork(by_goal, self._action, self._action_low, self._spends, steps)

    def weights_of(self, actor: Actor) -> Mapping[str, Array]:
        assert isinstance(actor, RefiningNetwork)  # it was trained on the same task, by the same algorithm
        return flattened({goal: actor.weights[nearest_goal(goal, actor.weights)] for goal in self._goals})
