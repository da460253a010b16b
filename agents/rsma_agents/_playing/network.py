"""A trained actor as plain arrays, so that using it needs neither pickle nor torch."""

import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsma_env._types import Array

WEIGHTS_VERSION = 1
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "ReLU": lambda x: np.maximum(x, 0.0, out=x),
    "Tanh": np.tanh,
    "SiLU": lambda x: x * (0.5 + 0.5 * np.tanh(0.5 * x)),
}


class Actor(Protocol):
    """A trained network, of any form."""

    @property
    def observation_size(self) -> int | None:
        """None if it plays any size."""

    @property
    def steps(self) -> int:
        """How far training had come."""

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        """Actions within the env's space. With `rng` it adds its noise, if it has any."""

    def to_bytes(self) -> bytes:
        """The content of its weights file."""

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        """The action for one observation like those in `sample`, in NumPy lines that `_onnx/tracing` can follow.

        A network that cannot be exported raises an `InputError` that says why.
        """


class Layer(NamedTuple):
    weights: Array  # (outputs, inputs)
    biases: Array

    def apply(self, inputs: Array) -> Array:
        return inputs @ self.weights.T + self.biases


@dataclass(frozen=True)
class Network:
    hidden: list[Layer]
    mean: Layer
    log_std: Layer  # of the noise that `deterministic=False` adds to the mean
    activation: str
    squashed: bool  # tanh maps the output onto the action space; otherwise it is clipped to it
    action_low: float
    steps: int  # how far training had come

    @property
    def observation_size(self) -> int:
        first = self.hidden[0] if self.hidden else self.mean
        return first.weights.shape[1]

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        latent = observations
        for layer in self.hidden:
            latent = latent @ layer.weights.T
            latent += layer.biases  # in place, since a large batch's hidden arrays are large
            latent = ACTIVATIONS[self.activation](latent)
        output = self.mean.apply(latent)
        if rng is not None:
            log_std = np.clip(self.log_std.apply(latent), -20.0, 2.0)  # SB3's limits
            output = output + np.exp(log_std) * rng.standard_normal(output.shape)
        if self.squashed:
            output = self.action_low + 0.5 * (np.tanh(output) + 1.0) * (1.0 - self.action_low)
        return np.clip(output, self.action_low, 1.0)

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        return self

    def to_bytes(self) -> bytes:
        header = {
            "activation": self.activation,
            "squashed": self.squashed,
            "action_low": self.action_low,
            "steps": self.steps,
            "format_version": WEIGHTS_VERSION,
            "depth": len(self.hidden),
        }
        arrays = {"header": np.array(json.dumps(header))}
        for i, layer in enumerate([*self.hidden, self.mean, self.log_std]):
            arrays[f"weights_{i}"] = layer.weights
            arrays[f"biases_{i}"] = layer.biases
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        return buffer.getvalue()


def network_from(header: dict[str, Any], arrays: Mapping[str, Array]) -> Network:
    if header.pop("format_version") != WEIGHTS_VERSION:
        raise ValueError("it has a newer format; upgrade rsma-env")
    depth = header.pop("depth")
    layers = [Layer(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(depth + 2)]
    *hidden, mean, log_std = layers
    network = Network(hidden, mean, log_std, **header)

    trial_action = network(np.zeros((1, network.observation_size)))
    if not np.isfinite(trial_action).all():
        raise ValueError("its numbers are not finite")
    return network
