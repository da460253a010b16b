"""A network that shares its weights over the users, so that it plays any number of them, in any order.

Users are the nodes of a graph whose edges carry the Gram matrix and its regularised inverse. The forward pass uses
only what NumPy and torch have in common, so that training and playing run the same lines.
"""

import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from rsma_agents._tasks.multi_user.observed import GAIN_CENTRE, read_observations, users_of
from rsma_env._types import Array

KIND = "shared_over_users"
VERSION = 2
SPENDING_VERSION = 3  # its head has one more output, for the share of the budget that is sent
NODE_FEATURES = 13
EDGE_FEATURES = 7
GOAL_FEATURES = 3  # a node's last: its error, weight and minimum, each 0 in the plain task
_OUTPUTS = 5  # of a node: its vote for t, and its four numbers of the action
_LAYER_WEIGHTS = ("send", "own", "received", "bias", "back")
_ROWS_AT_ONCE = 2048  # users, so that the layers stay in the processor's cache

ArrayOrTensor = Any  # naming the second would import torch


def graph_of(observations: Array) -> tuple[Array, Array]:
    """Nodes (count, users, features) and edges (count, features, users, users), with what the design at the centre
    of the box would give each user.
    """
    seen = read_observations(observations)
    gains = seen.gains
    gram = seen.gram
    users = gains.shape[1]

    # The private beams.
    total = (1.0 / gains).sum(1, keepdims=True)
    damping = np.where(seen.is_sum_rate, users / gains, total) + 1e-5  # above the rounding of float32 entries
    inverse = np.linalg.inv(gram + (1.0 + damping[..., None]) * np.eye(users))
    diagonal = np.diagonal(inverse, axis1=1, axis2=2).real
    partial = inverse / np.sqrt(diagonal[:, :, None] * diagonal[:, None]) - np.eye(users)  # correlations
    overlaps = gram.real**2 + gram.imag**2
    couplings = partial.real**2 + partial.imag**2
    error = (damping * diagonal).clip(1e-9, 1.0 - 1e-9)  # of the MMSE receiver in the dual uplink

    # The common beam.
    common = 1.0 / np.sqrt(gains * total)
    reach = common + (gram @ common[..., None])[..., 0]

    # Factors and offsets bring each feature near 0, with a spread near 1. Saved weights depend on them.
    log_gains = np.log10(gains)
    nodes = (
        0.8 * (log_gains - GAIN_CENTRE),
        2.5 * (log_gains - log_gains.mean(1, keepdims=True)),
        np.log10(damping) + 0.8,
        np.log10(1.0 / error - 1.0),  # the SINR
        np.log10(diagonal * (1.0 + damping)),  # what avoiding the others costs
        reach.real - 1.0,
        3.0 * reach.imag,
        overlaps.sum(2) - 1.0,
        couplings.sum(2) - 1.0,
        np.full_like(gains, math.log(users / 4)),
        0.5 * seen.error_decades,
        seen.weights,
        seen.minima,
    )
    mean = np.full_like(overlaps, 1.0 / users)
    edges = gram.real, gram.imag, overlaps, partial.real, partial.imag, couplings, mean
    return np.stack(nodes, axis=2, dtype=np.float32).clip(-6.0, 6.0), np.stack(edges, axis=1, dtype=np.float32)


def shapes(width: int, depth: int, spends: bool) -> dict[str, tuple[int, ...]]:
    """Each layer's weights are stacked. A user sends a quarter of its width along each kind of edge."""
    sent = EDGE_FEATURES * (width // 4)
    outputs = _OUTPUTS + 1 if spends else _OUTPUTS
    return {
        "embed": (NODE_FEATURES, width),
        "embed_bias": (width,),
        "send": (depth, width, sent),
        "own": (depth, width, 2 * width),
        "received": (depth, sent, 2 * width),
        "bias": (depth, 2 * width),
        "back": (depth, 2 * width, width),
        "head": (width, outputs),
        "head_bias": (outputs,),
    }


def _normalised(state: ArrayOrTensor) -> ArrayOrTensor:
    return state * ((state * state).mean(1)[:, None] + 1e-6) ** -0.5


def relu(hidden: ArrayOrTensor) -> ArrayOrTensor:
    return hidden.relu() if hasattr(hidden, "relu") else np.maximum(hidden, 0.0, out=hidden)


def forward(
    weights: Mapping[str, ArrayOrTensor], nodes: ArrayOrTensor, edges: ArrayOrTensor, library: ModuleType
) -> ArrayOrTensor:
    """Structured actions in [0, 1], then the share that is sent if the head has it. `library` is numpy or torch."""
    count, users = nodes.shape[:2]
    state = nodes.reshape(count * users, -1) @ weights["embed"] + weights["embed_bias"]
    stacks = [weights[name] for name in _LAYER_WEIGHTS]
    for send, own, received, bias, back in zip(*stacks, strict=True):
        scaled = _normalised(state)
        sent = (scaled @ send).reshape(count, users, EDGE_FEATURES, -1).swapaxes(1, 2)
        messages = (edges @ sent).swapaxes(1, 2).reshape(count * users, -1)
        state = state + relu(scaled @ own + messages @ received + bias) @ back

    outputs = (_normalised(state) @ weights["head"] + weights["head_bias"]).reshape(count, users, -1)
    t = outputs[:, :, 0].mean(1).reshape(count, 1)
    users_numbers = outputs[:, :, 1:_OUTPUTS].reshape(count, -1)
    spending = outputs[:, :, _OUTPUTS:].mean(1)
    return 0.5 + 0.5 * library.tanh(library.concatenate([t, users_numbers, spending], axis=1))


def action_columns(action: str, users: int, spends: bool) -> list[int]:
    """Which of the numbers of `forward` make up that kind of action."""
    structured = 1 + 4 * users
    columns = [0] if action == "split" else list(range(structured))
    return [*columns, structured] if spends else columns


@dataclass(frozen=True)
class SharedNetwork:
    weights: Mapping[str, Array]
    action: str  # "structured", or "split" for t alone
    action_low: float
    steps: int
    observation_size = None

    @property
    def spends(self) -> bool:
        return len(self.weights["head_bias"]) > _OUTPUTS

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        users = users_of(observations.shape[1])
        columns = action_columns(self.action, users, self.spends)
        actions = np.empty((len(observations), len(columns)), np.float32)
        step = _ROWS_AT_ONCE // users
        for start in range(0, len(observations), step):
            rows = slice(start, start + step)
            nodes, edges = graph_of(observations[rows])
            actions[rows] = forward(self.weights, nodes, edges, np)[:, columns]
        return self.action_low + (1.0 - self.action_low) * actions

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        columns = action_columns(self.action, users_of(sample.shape[1]), self.spends)

        def act(observation: Array) -> Array:
            action = forward(self.weights, *graph_of(observation[None]), np)[0, columns]
            return self.action_low + (1.0 - self.action_low) * action

        return act

    def to_bytes(self) -> bytes:
        header = {
            "action": self.action,
            "action_low": self.action_low,
            "steps": self.steps,
            "format_version": SPENDING_VERSION if self.spends else VERSION,
            "kind": KIND,
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), **self.weights)  # type: ignore[arg-type]
        return buffer.getvalue()


def shared_network_from(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> SharedNetwork:
    depth, width, _ = arrays["send"].shape
    weights = {}
    for name, shape in shapes(width, depth, header["format_version"] == SPENDING_VERSION).items():
        weights[name] = arrays[name]
        if weights[name].shape != shape or not np.isfinite(weights[name]).all():
            raise ValueError(f"its {name!r} are not {shape} finite numbers")
    return SharedNetwork(weights, header["action"], header["action_low"], header["steps"])
