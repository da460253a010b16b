"""A perceptron that meets the users from the strongest down, and chooses their powers and splits.

The order is a rule, since it has no gradient: all first streams from the strongest user down, then all second streams
likewise. Splits of 0 and 1 still move a whole user between the two rounds.
"""

import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rsma_agents._playing.network import Network, network_from
from rsma_env._types import Array

KIND = "ranked_users"
VERSION = 4
CHOICES = 2  # of a user: its power and its split

# They bring the features near 0, with a spread near 1. Saved weights depend on them.
_LEVEL_CENTRE = 0.4
_LEVEL_SCALE = 3.0
_LARGEST_INPUT = 12.0


class Ranked(NamedTuple):
    inputs: Array  # (count, 2^users): the features, as if the users came from the strongest down
    ranks: Array  # (count, users): each user's place among them


def ranked(observations: Array) -> Ranked:
    users = observations.shape[1].bit_length() - 1  # sort_users adds one number to the 2^users
    alone = 1 << np.arange(users)
    strongest_first = np.argsort(-observations[:, alone], axis=1, kind="stable")
    has_member = (np.arange(2**users) & alone[:, None]) > 0
    inputs = np.take_along_axis(observations, (1 << strongest_first) @ has_member, axis=1)
    inputs[:, 1:] = _LEVEL_SCALE * (inputs[:, 1:] - _LEVEL_CENTRE)
    return Ranked(inputs.clip(-_LARGEST_INPUT, _LARGEST_INPUT), np.argsort(strongest_first, axis=1))


def priorities(ranks: Array) -> Array:
    """(count, users, 2), in (0, 1)."""
    users = ranks.shape[1]
    places = np.stack([ranks, ranks + users], axis=2)
    return (1.0 - (places + 0.5) / (2 * users)).astype(np.float32)


@dataclass(frozen=True)
class RankedNetwork:
    perceptron: Network  # its outputs lie in [0, 1]
    observation_size: int
    action_low: float

    @property
    def steps(self) -> int:
        return self.perceptron.steps

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        inputs, ranks = ranked(observations)
        count, users = ranks.shape
        by_rank = self.perceptron(inputs).reshape(count, users, CHOICES)
        choices = np.take_along_axis(by_rank, ranks[..., None], axis=1)
        actions = np.concatenate([choices, priorities(ranks)], axis=2).reshape(count, 2 * CHOICES * users)
        return self.action_low + (1.0 - self.action_low) * actions

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        return lambda observation: self(observation[None])[0]

    def to_bytes(self) -> bytes:
        with np.load(io.BytesIO(self.perceptron.to_bytes())) as saved:
            arrays = dict(saved)
        header = {
            "perceptron": json.loads(arrays.pop("header").item()),
            "observation_size": self.observation_size,
            "action_low": self.action_low,
            "format_version": VERSION,
            "kind": KIND,
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), **arrays)
        return buffer.getvalue()


def ranked_network_from(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> RankedNetwork:
    perceptron = network_from(dict(header["perceptron"]), arrays)
    size = header["observation_size"]
    users = len(perceptron.mean.biases) // CHOICES
    if perceptron.observation_size != 2**users or size - 2**users not in (0, 1):
        raise ValueError(f"its layers do not fit {users} users and {size} observed numbers")
    return RankedNetwork(perceptron, size, header["action_low"])
