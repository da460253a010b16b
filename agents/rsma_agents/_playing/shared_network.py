"""A network that shares its weights over the users, so that it plays any number of them, in any order.

Users are the nodes of a graph whose edges carry the Gram matrix and its regularised inverse. The forward pass uses
only what NumPy and torch have in common, so that training and playing run the same lines.
"""

import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsma_env._checks import InputError
from rsma_env._types import Array

KIND, VERSION = "shared_over_users", 2
NODE_FEATURES, EDGE_FEATURES = 13, 7
GOAL_FEATURES = 3  # a node's last: its error, weight and minimum, each 0 in the plain task
_GAIN_CENTRE, _ERROR_FLOOR = 1.5, 0.01  # of the env's observation
_ROWS_AT_ONCE = 2048  # users, so that the layers stay in the processor's cache


def users_of(observation_size: int) -> int | None:
    users = (math.isqrt(4 * observation_size + 5) - 3) // 2
    return users if users >= 2 and users * users + 3 * users + 1 == observation_size else None


def graph_of(observations: Array) -> tuple[Array, Array]:
    """Nodes (count, users, features) and edges (count, features, users, users), with what the design at the centre
    of the box would give each user.
    """
    count, users = len(observations), users_of(observations.shape[1]) or 0
    values = observations.astype(np.float64)
    decades, entries = values[:, :users], np.ascontiguousarray(values[:, users : users * users]).view(np.complex128)
    error_decades, weights, minima = np.split(values[:, users * users : -1], 3, axis=1)
    gram, (rows, columns) = np.zeros((count, users, users), np.complex128), np.triu_indices(users, 1)
    gram[:, rows, columns], gram[:, columns, rows] = entries, entries.conj()
    gains = 10.0 ** (decades + _GAIN_CENTRE) / (1.0 + (10.0**error_decades - 1.0) * _ERROR_FLOOR)
    total = (1.0 / gains).sum(1, keepdims=True)
    damping = np.where(values[:, -1:] > 0.0, users / gains, total) + 1e-5  # above the rounding of float32 entries
    inverse = np.linalg.inv(gram + (1.0 + damping[..., None]) * np.eye(users))
    diagonal = np.diagonal(inverse, axis1=1, axis2=2).real
    partial = inverse / np.sqrt(diagonal[:, :, None] * diagonal[:, None]) - np.eye(users)
    overlaps, couplings = gram.real**2 + gram.imag**2, partial.real**2 + partial.imag**2
    error = (damping * diagonal).clip(1e-9, 1.0 - 1e-9)  # of the MMSE receiver in the dual uplink
    common = 1.0 / np.sqrt(gains * total)
    reach = common + (gram @ common[..., None])[..., 0]
    log_gains, log_damping = np.log10(gains), np.log10(damping)
    nodes = (
        0.8 * (log_gains - _GAIN_CENTRE), 2.5 * (log_gains - log_gains.mean(1, keepdims=True)), log_damping + 0.8,
        np.log10(1.0 / error - 1.0), np.log10(diagonal * (1.0 + damping)), reach.real - 1.0, 3.0 * reach.imag,
        overlaps.sum(2) - 1.0, couplings.sum(2) - 1.0, np.full_like(gains, math.log(users / 4)),
        0.5 * error_decades, weights, minima,
    )  # fmt: skip
    mean = np.full_like(overlaps, 1.0 / users)
    edges = gram.real, gram.imag, overlaps, partial.real, partial.imag, couplings, mean
    return np.stack(nodes, axis=2, dtype=np.float32).clip(-6.0, 6.0), np.stack(edges, axis=1, dtype=np.float32)


def shapes(width: int, depth: int) -> dict[str, tuple[int, ...]]:
    """Each layer's weights are stacked. A user sends a quarter of its width along each kind of edge."""
    sent = EDGE_FEATURES * (width // 4)
    return {
        "embed": (NODE_FEATURES, width), "embed_bias": (width,), "send": (depth, width, sent),
        "own": (depth, width, 2 * width), "received": (depth, sent, 2 * width), "bias": (depth, 2 * width),
        "back": (depth, 2 * width, width), "head": (width, 5), "head_bias": (5,),
    }  # fmt: skip


def _normalised(state: Any) -> Any:
    return state * ((state * state).mean(1)[:, None] + 1e-6) ** -0.5


def forward(weights: Mapping[str, Any], nodes: Any, edges: Any, library: Any) -> Any:
    """Actions in [0, 1]. `library` is numpy or torch."""
    count, users = nodes.shape[:2]
    state = nodes.reshape(count * users, -1) @ weights["embed"] + weights["embed_bias"]
    for send, own, received, bias, back in zip(
        *(weights[name] for name in ("send", "own", "received", "bias", "back")), strict=True
    ):
        scaled = _normalised(state)
        sent = (scaled @ send).reshape(count, users, EDGE_FEATURES, -1).swapaxes(1, 2)
        messages = (edges @ sent).swapaxes(1, 2).reshape(count * users, -1)
        hidden = scaled @ own + messages @ received + bias
        state = state + (hidden.relu() if hasattr(hidden, "relu") else np.maximum(hidden, 0.0, out=hidden)) @ back
    outputs = (_normalised(state) @ weights["head"] + weights["head_bias"]).reshape(count, users, 5)
    numbers = [outputs[:, :, 0].mean(1).reshape(count, 1), outputs[:, :, 1:].reshape(count, -1)]
    return 0.5 + 0.5 * library.tanh(library.concatenate(numbers, axis=1))


@dataclass(frozen=True)
class SharedNetwork:
    weights: Mapping[str, Array]
    action: str  # "structured", or "split" for t alone
    action_low: float
    steps: int
    observation_size = None

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        if (users := users_of(observations.shape[1])) is None:
            raise InputError(
                f"This agent takes the 'features' of RSMA-MultiUser-v0, K² + 3K + 1 numbers for K users, without "
                f"sort_users, but got {observations.shape[1]}."
            )
        step, size = _ROWS_AT_ONCE // users, 1 if self.action == "split" else 1 + 4 * users
        actions = np.empty((len(observations), size), np.float32)
        for start in range(0, len(observations), step):
            actions[start : start + step] = forward(self.weights, *graph_of(observations[start : start + step]), np)[
                :, :size
            ]
        return self.action_low + (1.0 - self.action_low) * actions

    def to_bytes(self) -> bytes:
        header = {name: getattr(self, name) for name in ("action", "action_low", "steps")}
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header | {"format_version": VERSION, "kind": KIND}), **self.weights)  # type: ignore[arg-type]
        return buffer.getvalue()


def shared_network_from(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> SharedNetwork:
    depth, width, _ = arrays["send"].shape
    weights = {name: arrays[name] for name in shapes(width, depth)}
    for name, shape in shapes(width, depth).items():
        if weights[name].shape != shape or not np.isfinite(weights[name]).all():
            raise ValueError(f"its {name!r} are not {shape} finite numbers")
    return SharedNetwork(weights, **{name: header[name] for name in ("action", "action_low", "steps")})
