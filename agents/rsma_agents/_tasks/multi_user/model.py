"""The measure of RSMA-MultiUser-v0 in torch, and the training of its networks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor
from rsma_agents._tasks.multi_user.refining_training import TrainableRefiningNetwork, goal_of
from rsma_agents._tasks.multi_user.shared_network import (
    GOAL_FEATURES,
    SharedNetwork,
    action_columns,
    forward,
    graph_of,
    shapes,
)
from rsma_agents._torch.model import TorchModel
from rsma_agents._torch.network import log_barrier
from rsma_agents._torch.physics import objective_value, scaled_precoders, stream_rates, structured_precoders
from rsma_env import InputError, Task
from rsma_env._types import Array

_PROBE_ROWS = 16
_USUAL_SCALE = 0.7
_FIRST_SCALES = {"back": 0.3, "head": 0.05}  # so that training starts at the centre of the box


class TrainableSharedNetwork:
    def __init__(self, action: str, action_low: float, spends: bool, width: int, depth: int) -> None:
        self._action = action
        self._action_low = action_low
        self._spends = spends
        self._shapes = shapes(width, depth, spends)

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]:
        weights = {}
        for name, shape in self._shapes.items():
            spread = 0.0 if "bias" in name else _FIRST_SCALES.get(name, _USUAL_SCALE) / shape[-2] ** 0.5
            weights[name] = rng.normal(0.0, spread, shape)
        weights["embed"][-GOAL_FEATURES:] = 0.0  # an input that training never varies then has no effect
        return weights

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        nodes, edges = graph_of(observations)
        outputs = forward(weights, torch.from_numpy(nodes), torch.from_numpy(edges), torch)
        if not self._spends:
            return outputs
        return outputs[:, action_columns(self._action, nodes.shape[1], spends=True)]

    def barrier(self, outputs: Tensor) -> Tensor:
        """t, the first number, switches whole streams off, so it weighs most."""
        each = log_barrier(outputs)
        return 0.2 * each[:, 0] + 0.1 * each.mean(1)

    def actor(self, weights: dict[str, Array], steps: int) -> SharedNetwork:
        return SharedNetwork(weights, self._action, self._action_low, steps)

    def weights_of(self, actor: Actor) -> Mapping[str, Array]:
        assert isinstance(actor, SharedNetwork)  # it was trained on the same task, by the same algorithm
        return actor.weights


def _in_channel_order(actions: Tensor, gains: Tensor) -> Tensor:
    """From structured actions that list the users from the strongest down."""
    end = 1 + 4 * gains.shape[1]
    strongest_first = gains.sort(dim=-1, descending=True, stable=True).indices
    by_place = actions[:, 1:end].unflatten(1, (-1, 4))
    by_user = torch.take_along_dim(by_place, strongest_first.argsort()[..., None], dim=1)
    return torch.cat([actions[:, :1], by_user.flatten(1), actions[:, end:]], dim=1)


class MultiUserModel(TorchModel):
    task: Any  # a MultiUser, which is no public name of rsma_env

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.shortfall_scale = float(self.task.weights.max() / self.task.goal.cost(0.0))

    def _precoders(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        task = self.task
        if task.action == "precoders":
            return scaled_precoders(actions, task.source.num_users, slots["snr_db"], objective=task.objective)
        if task.sort_users and task.action == "structured":
            actions = _in_channel_order(actions, slots["gains"])
        known = slots[task.source.known]
        return structured_precoders(known, actions, slots["snr_db"], task.objective, slots.get("error_gains"))

    def value(self, slots: Mapping[str, Tensor], actions: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
        task = self.task
        link = task.goal.link
        rates = stream_rates(slots["channels"], self._precoders(slots, actions), temperature, link=link)
        spent = actions[:, -1] if task.goal.is_efficiency else None
        terms = (task.objective, task.weights, task.min_rates)
        return objective_value(*rates, *terms, temperature, link=link, spent=spent)

    def _interface(self) -> tuple[str, float, bool]:
        """The kind of action, its lowest number, and whether it ends with the share that is sent."""
        task = self.task
        if task.observation != "features" or task.sort_users:
            raise InputError(
                "The algorithm 'gradient' needs observation='features', and neither precoders nor sort_users."
            )
        return task.action, float(task.action_space().low[0]), task.goal.is_efficiency

    def network(self, width: int, depth: int) -> TrainableSharedNetwork:
        return TrainableSharedNetwork(*self._interface(), width, depth)

    def refining_network(self, width: int, depth: int, tasks: Sequence[Task]) -> TrainableRefiningNetwork:
        interface = self._interface()
        rng = np.random.default_rng(0)
        goals = {goal_of(task.observe(task.begin(rng, _PROBE_ROWS))) for task in tasks}
        return TrainableRefiningNetwork(goals, *interface, width, depth)
