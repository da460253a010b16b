"""A trained actor as plain arrays, so that using it needs neither pickle nor torch."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsma_agents._playing.shared_network import KIND, VERSION, SharedNetwork, shared_network_from
from rsma_agents._storage import despite_writers
from rsma_env._checks import InputError
from rsma_env._types import Array

WEIGHTS_VERSION = 1
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "ReLU": lambda x: np.maximum(x, 0.0, out=x),
    "Tanh": np.tanh,
    "SiLU": lambda x: x * (0.5 + 0.5 * np.tanh(0.5 * x)),
}
_MAX_WEIGHT_BYTES = 2**30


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


Actor = Network | SharedNetwork


def _network_from(header: dict[str, Any], arrays: Mapping[str, Array]) -> Network:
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


def read_network(path: Path) -> Actor:
    try:
        with despite_writers(lambda: path.open("rb")) as file, np.load(file, allow_pickle=False) as arrays:
            if sum(entry.file_size for entry in arrays.zip.infolist()) > _MAX_WEIGHT_BYTES:
                raise ValueError("it declares more than 1 GiB")
            header = json.loads(arrays["header"].item())
            if header.get("kind") == KIND and header["format_version"] == VERSION:
                return shared_network_from(header, arrays)
            return _network_from(header, arrays)
    except (ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} holds no usable weights: {error}.") from None
