"""A trained actor as plain arrays, so that using it needs neither pickle nor torch."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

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

Layer = tuple[Array, Array]  # weights (out, in) and biases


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
        return [*self.hidden, self.mean][0][0].shape[1]

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        latent = observations
        for weights, biases in self.hidden:
            latent = latent @ weights.T
            latent += biases
            latent = ACTIVATIONS[self.activation](latent)
        output = latent @ self.mean[0].T + self.mean[1]
        if rng is not None:
            log_std = np.clip(latent @ self.log_std[0].T + self.log_std[1], -20.0, 2.0)  # SB3's limits
            output = output + np.exp(log_std) * rng.standard_normal(output.shape)
        if self.squashed:
            output = self.action_low + 0.5 * (np.tanh(output) + 1.0) * (1.0 - self.action_low)
        return np.clip(output, self.action_low, 1.0)

    def to_bytes(self) -> bytes:
        header = {name: getattr(self, name) for name in ("activation", "squashed", "action_low", "steps")}
        header |= {"format_version": WEIGHTS_VERSION, "depth": len(self.hidden)}
        arrays = {"header": np.array(json.dumps(header))}
        for i, (weights, biases) in enumerate([*self.hidden, self.mean, self.log_std]):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        return buffer.getvalue()


Actor = Network | SharedNetwork


def read_network(path: Path) -> Actor:
    try:
        with despite_writers(lambda: path.open("rb")) as file, np.load(file, allow_pickle=False) as arrays:
            if sum(entry.file_size for entry in arrays.zip.infolist()) > _MAX_WEIGHT_BYTES:
                raise ValueError("it declares more than 1 GiB")
            header = json.loads(arrays["header"].item())
            if (header.get("kind"), header["format_version"]) == (KIND, VERSION):
                return shared_network_from(header, arrays)
            if header.pop("format_version") != WEIGHTS_VERSION:
                raise ValueError("it has a newer format; upgrade rsma-env")
            layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(header.pop("depth") + 2)]
        network = Network(layers[:-2], layers[-2], layers[-1], **header)
        if not np.isfinite(network(np.zeros((1, network.observation_size)))).all():
            raise ValueError("its numbers are not finite")
    except (ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} holds no usable weights: {error}.") from None
    return network
