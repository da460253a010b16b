"""The networks that the algorithm "gradient" trains."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor, Layer, Network
from rsma_env import Task
from rsma_env._types import Array

_HEAD_SCALE = 0.05  # so that training starts at the centre of the box
_ANGLE_BARRIER = 0.5
_NO_NOISE = -20.0  # as the logarithm of a standard deviation


class TrainableNetwork(Protocol):
    """A network's form. The learner holds its weights: stacks of matrices move by Muon, and all others by Adam."""

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]: ...

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        """(count, action size or more), from 0 at the box's lower edge to 1 at its upper. The action comes first."""

    def barrier(self, outputs: Tensor) -> Tensor:
        """(count,), added to the value times the temperature. It falls steeply towards the box's edges."""

    def actor(self, weights: dict[str, Array], steps: int) -> Actor:
        """The same network in NumPy, to validate and to save."""

    def weights_of(self, actor: Actor) -> Mapping[str, Array]:
        """The inverse of `actor`."""


def log_barrier(outputs: Tensor) -> Tensor:
    """At the box's edge the gradient vanishes, and a stream that is switched off there never comes back."""
    return torch.log(outputs * (1.0 - outputs) + 1e-7)


class PlainNetwork:
    """A perceptron for any task: a layer from the observation to `width`, then `depth` square ones."""

    def __init__(self, task: Task, width: int, depth: int) -> None:
        self._observation_size = task.observation_space().shape[0]
        self._action_size = task.action_size
        self._action_low = float(task.action_space().low[0])
        self._is_angle = torch.tensor(np.full(task.action_size, task.action_periodic))
        self._width = width
        self._depth = depth

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]:
        width = self._width
        return {
            "embed": rng.normal(0.0, self._observation_size**-0.5, (width, self._observation_size)),
            "embed_bias": np.zeros(width),
            "hidden": rng.normal(0.0, (2.0 / width) ** 0.5, (self._depth, width, width)),
            "hidden_bias": np.zeros((self._depth, width)),
            "head": rng.normal(0.0, _HEAD_SCALE / width**0.5, (self._action_size, width)),
            "head_bias": np.zeros(self._action_size),
        }

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        linear = torch.nn.functional.linear
        silu = torch.nn.functional.silu
        latent = silu(linear(torch.tensor(observations), weights["embed"], weights["embed_bias"]))
        for matrix, bias in zip(weights["hidden"], weights["hidden_bias"], strict=True):
            latent = silu(linear(latent, matrix, bias))
        return 0.5 + 0.5 * linear(latent, weights["head"], weights["head_bias"]).tanh()

    def barrier(self, outputs: Tensor) -> Tensor:
        # Angles that drift to an edge together stay there, since an output cannot wrap around. So their means over
        # the batch are held back, which leaves each slot's angle free.
        angles = log_barrier(outputs[:, self._is_angle].mean(0)).sum()
        return 0.1 * log_barrier(outputs).mean(1) + _ANGLE_BARRIER * angles

    def actor(self, weights: dict[str, Array], steps: int) -> Network:
        first = Layer(weights["embed"], weights["embed_bias"])
        square = map(Layer, weights["hidden"], weights["hidden_bias"])
        head = Layer(weights["head"], weights["head_bias"])
        log_std = Layer(np.zeros_like(head.weights), np.full_like(head.biases, _NO_NOISE))
        return Network([first, *square], head, log_std, "SiLU", squashed=True, action_low=self._action_low, steps=steps)

    def weights_of(self, actor: Actor) -> dict[str, Array]:
        assert isinstance(actor, Network)  # it was trained on the same task, by the same algorithm
        first, *square = actor.hidden
        return {
            "embed": first.weights,
            "embed_bias": first.biases,
            "hidden": np.stack([layer.weights for layer in square]),
            "hidden_bias": np.stack([layer.biases for layer in square]),
            "head": actor.mean.weights,
            "head_bias": actor.mean.biases,
        }
