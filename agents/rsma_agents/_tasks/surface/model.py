"""The measure of RSMA-RIS-v0 in torch, and the training of its network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor
from rsma_agents._tasks.multi_user.model import TrainableSharedNetwork
from rsma_agents._tasks.surface.network import (
    BEAMS,
    STEERING,
    TURN,
    Interface,
    SurfaceNetwork,
    decide,
    shapes,
    steering_size,
)
from rsma_agents._tasks.surface.steering import SURFACE_FEATURES
from rsma_agents._torch.model import TorchModel
from rsma_agents._torch.network import TrainableNetwork
from rsma_agents._torch.physics import (
    objective_value,
    ris_channels,
    scaled_precoders,
    stream_rates,
    structured_precoders,
)
from rsma_env import Task
from rsma_env._types import Array

_MOST_GROWTH = 1.0  # of a slot's gradient on its way back, over the median slot's at the last step


class _GradientLimit:
    """An ascent can be chaotic, and then the gradient grows at every step back. This holds each slot's to one size."""

    def __init__(self) -> None:
        self._limit: Tensor | None = None

    def watch(self, values: Tensor) -> None:
        if values.requires_grad:
            values.register_hook(self._limited)

    def _limited(self, gradient: Tensor) -> Tensor:
        norms = gradient.norm(dim=1, keepdim=True)
        if self._limit is None:  # the last step's gradient comes first
            self._limit = _MOST_GROWTH * norms[norms > 0.0].median().nan_to_num()
        return gradient * torch.where(norms > self._limit, self._limit / norms, 1.0)


class TrainableSurfaceNetwork:
    def __init__(self, interface: Interface, spends: bool, width: int, depth: int) -> None:
        self._interface = interface
        self._spends = spends
        self._shapes = shapes(width, depth, spends)
        self._steering = TrainableSharedNetwork("structured", 0.0, True, *steering_size(width, depth))
        self._beams = TrainableSharedNetwork("structured", 0.0, spends, width, depth)

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]:
        steering = self._steering.first_weights(rng)
        of_users = steering["embed"]
        of_surface = rng.normal(0.0, of_users.std(), (SURFACE_FEATURES, of_users.shape[1]))
        steering["embed"] = np.concatenate([of_surface, of_users])
        return {
            **{STEERING + name: first for name, first in steering.items()},
            **{BEAMS + name: first for name, first in self._beams.first_weights(rng).items()},
            "schedule": np.zeros(self._shapes["schedule"]),
        }

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        """The barrier follows the action. Angles wrap around, so they have none."""
        angles, numbers = decide(weights, observations, self._interface, torch, _GradientLimit().watch)
        return torch.cat([angles, numbers, self._beams.barrier(numbers)[:, None]], dim=1)

    def barrier(self, outputs: Tensor) -> Tensor:
        return outputs[:, -1]

    def actor(self, weights: dict[str, Array], steps: int) -> SurfaceNetwork:
        return SurfaceNetwork(weights, self._interface, self._spends, steps)

    def weights_of(self, actor: Actor) -> Mapping[str, Array]:
        assert isinstance(actor, SurfaceNetwork)  # it was trained on the same task, by the same algorithm
        return actor.weights


class SurfaceModel(TorchModel):
    """With `phase_bits`, the gradient passes the rounding as if there were none."""

    task: Any  # a Surface, which is no public name of rsma_env

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.shortfall_scale = float(self.task.weights.max() / self.task.goal.cost(0.0))
        self.needs_unit_actions = not self._can_steer()

    def _can_steer(self) -> bool:
        """A subclass may observe or act in its own way."""
        task = self.task
        ours: type[Task] = next(kind for kind in type(task).__mro__ if kind.__module__.startswith("rsma_env."))
        is_usual = type(task).observe is ours.observe and type(task).value is ours.value
        return is_usual and task.observation == "csi" and task.action != "precoders"

    def _phases(self, slots: Mapping[str, Tensor], angles: Tensor) -> Tensor:
        task = self.task
        phases = angles + slots["aligned_phases"] if task.action == "structured" else angles
        if not task.phase_bits:
            return phases
        levels = 2**task.phase_bits
        rounded = (phases * (levels / TURN)).round() * (TURN / levels)
        return phases + (rounded - phases).detach()

    def value(self, slots: Mapping[str, Tensor], actions: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
        task = self.task
        elements = task.source.num_elements
        phases = self._phases(slots, actions[:, :elements])
        channels = ris_channels(slots["channels"], slots["incident"], slots["reflected"], phases)
        numbers = actions[:, elements:]
        if task.action == "precoders":
            precoders = scaled_precoders(numbers, task.source.num_users, slots["snr_db"], objective=task.objective)
        else:
            precoders = structured_precoders(channels, numbers, slots["snr_db"], task.objective)

        rates = stream_rates(channels, precoders, temperature, link=task.link)
        spent = actions[:, -1] if task.goal.is_efficiency else None
        terms = (task.objective, task.weights, task.min_rates)
        return objective_value(*rates, *terms, temperature, link=task.link, spent=spent)

    def network(self, width: int, depth: int) -> TrainableNetwork:
        task = self.task
        if not self._can_steer():
            return super().network(width, depth)
        interface = Interface(task.action, task.phase_bits, task.normalize_action)
        return TrainableSurfaceNetwork(interface, task.goal.is_efficiency, width, depth)
