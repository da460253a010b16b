"""The agent of RSMA-RIS-v0: one network steers the phases, and another sets the precoders on the channels that result.

Both are shared over the users, so the agent plays any number of users, antennas and elements.
"""

import io
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from rsma_agents._tasks.multi_user import shared_network
from rsma_agents._tasks.multi_user.shared_network import ArrayOrTensor
from rsma_agents._tasks.surface.seen import read, sizes_of, users_graph
from rsma_agents._tasks.surface.steering import ROUNDS, STEPS_IN_A_ROUND, SURFACE_FEATURES, Ascent, as_array
from rsma_env._checks import InputError
from rsma_env._types import Array

KIND = "steered_surface"
VERSION = 5
TURN = 2.0 * math.pi
STEERING = "steering_"  # the names of that network's weights start with it
BEAMS = "beams_"
_ENTRIES_AT_ONCE = 2**16  # of the links, so that a step's arrays stay in the processor's cache


class Interface(NamedTuple):
    """The env's keywords that an observation does not show."""

    action: str  # "structured" or "phases"
    phase_bits: int | None
    normalize_action: bool


def steering_size(width: int, depth: int) -> tuple[int, int]:
    """Its width and depth. It runs in every round, so it is the smaller network."""
    return max(width // 2, 4), max(depth // 2, 1)


def shapes(width: int, depth: int, spends: bool) -> dict[str, tuple[int, ...]]:
    steering = shared_network.shapes(*steering_size(width, depth), spends=True)  # that output is the momentum
    features, steering_width = steering["embed"]
    steering["embed"] = (SURFACE_FEATURES + features, steering_width)
    return {
        **{STEERING + name: shape for name, shape in steering.items()},
        **{BEAMS + name: shape for name, shape in shared_network.shapes(width, depth, spends).items()},
        "schedule": (ROUNDS * STEPS_IN_A_ROUND, 2),
    }


def _part(weights: Mapping[str, ArrayOrTensor], prefix: str) -> dict[str, ArrayOrTensor]:
    return {name.removeprefix(prefix): one for name, one in weights.items() if name.startswith(prefix)}


def decide(
    weights: Mapping[str, ArrayOrTensor],
    observations: Array,
    interface: Interface,
    library: ModuleType,
    watch: Callable[[ArrayOrTensor], None] | None = None,
) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """The action's angles and its precoders' numbers, each from 0 at the box's lower edge to 1 at its upper."""
    seen = read(observations)
    ascent = Ascent(seen, library)
    ascent.climb(_part(weights, STEERING), weights["schedule"], watch)
    angles = ascent.phases
    if interface.action == "structured":
        angles = angles - library.asarray(seen.aligned_phases)

    if interface.phase_bits:  # the env rounds the phases, and the precoders should suit those
        level = TURN / 2**interface.phase_bits
        ascent.move_to(level * library.round(ascent.phases / level))
    nodes, edges = users_graph(seen, as_array(ascent.channels))
    numbers = shared_network.forward(_part(weights, BEAMS), library.asarray(nodes), library.asarray(edges), library)
    return (angles / TURN + 0.5) % 1.0, numbers


@dataclass(frozen=True)
class SurfaceNetwork:
    weights: Mapping[str, Array]
    interface: Interface
    spends: bool  # its action ends with the share of the budget that is sent
    steps: int
    observation_size = None

    def _actions(self, observations: Array) -> Array:
        angles, numbers = decide(self.weights, observations, self.interface, np)
        if self.interface.normalize_action:
            return 2.0 * np.concatenate([angles, numbers], axis=1) - 1.0
        return np.concatenate([TURN * (angles - 0.5), numbers], axis=1)

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        step = max(_ENTRIES_AT_ONCE // sizes_of(observations).link_entries, 1)
        starts = range(0, len(observations), step)
        return np.concatenate([self._actions(observations[start : start + step]) for start in starts])

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        raise InputError(
            "It sets the phases by an ascent that magnifies rounding errors, so no other runtime can repeat its "
            "actions: a change in the last bit of an observation can lead it to other phases. A plain network for "
            "this task can be exported: train one by PPO, SAC, TD3 or DDPG, or with --algorithm gradient "
            "--observation features."
        )

    def to_bytes(self) -> bytes:
        header = {
            **self.interface._asdict(),
            "spends": self.spends,
            "steps": self.steps,
            "format_version": VERSION,
            "kind": KIND,
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), **self.weights)  # type: ignore[arg-type]
        return buffer.getvalue()


def surface_network_from(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> SurfaceNetwork:
    depth, width, _ = arrays[BEAMS + "send"].shape
    weights = {}
    for name, shape in shapes(width, depth, header["spends"]).items():
        weights[name] = arrays[name]
        if weights[name].shape != shape or not np.isfinite(weights[name]).all():
            raise ValueError(f"its {name!r} are not {shape} finite numbers")
    interface = Interface(*(header[name] for name in Interface._fields))
    if interface.action not in ("structured", "phases") or interface.phase_bits not in (None, *range(1, 9)):
        raise ValueError(f"no env has its action {interface.action!r} with {interface.phase_bits!r} bits")
    return SurfaceNetwork(weights, interface, header["spends"], header["steps"])
