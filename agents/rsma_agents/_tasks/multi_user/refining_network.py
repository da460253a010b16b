"""A network that improves its own action in a few rounds. It plays any number of users, in any order.

Each round works out what the action so far would give each user, passes messages between the users, and moves the
action. Its weights are shared over the users, and there is a set of them for each goal that it was trained for.
"""

import io
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from rsma_agents._tasks.multi_user.observed import read_observations, users_of
from rsma_agents._tasks.multi_user.proposal import Cell, Proposal, action_of, cell_of, effects_of, in_library
from rsma_agents._tasks.multi_user.refining_features import (
    EDGE_FEATURES,
    FIXED_FEATURES,
    ROUND_FEATURES,
    common_phases,
    edge_features,
    fixed_features,
    round_features,
)
from rsma_agents._tasks.multi_user.shared_network import ArrayOrTensor, action_columns, relu
from rsma_env._types import Array

KIND = "refining"
VERSION = 6
GOALS = ("max_min", "max_min_estimated", "sum_rate", "sum_rate_estimated")  # the efficiency counts as a sum rate
_MOVES = 6  # of a user: its votes for t and for the spending, and its four numbers of the action
_FEWEST_ROUNDS = 3
_ROWS_AT_ONCE = 8192  # users: enough to outweigh the cost of NumPy's many calls, in some tens of megabytes

Weights = Mapping[str, ArrayOrTensor]


def shapes(width: int, depth: int) -> dict[str, tuple[int, ...]]:
    """Of one goal's weights. Each round's are stacked. A user sends an eighth of its width along the edges."""
    sent = max(width // 8, 1)
    return {
        "embed": (width, FIXED_FEATURES),
        "embed_bias": (width, 1),
        "look": (depth, width, ROUND_FEATURES),
        "send": (depth, sent, width),
        "mix": (depth, 2 * width, width + EDGE_FEATURES * sent),
        "bias": (depth, 2 * width),
        "back": (depth, width, 2 * width),
        "move": (depth * _MOVES, width),  # no stack, since Adam suits a last layer better
        "move_bias": (depth, _MOVES),
    }


def goals_of(observations: Array) -> Array:
    """Each observation's place in `GOALS`."""
    users = users_of(observations.shape[1])
    is_estimated = observations[:, users * users : users * users + users].any(1)
    return 2 * (observations[:, -1] > 0.0) + is_estimated


def _is_sum_rate(goal: str) -> bool:
    return goal.startswith("sum_rate")


def nearest_goal(goal: str, held: Collection[str]) -> str:
    """The same objective counts for more than the same knowledge of the channel."""
    place = GOALS.index(goal)
    return min(held, key=lambda other: GOALS.index(other) ^ place)


def rounds_for(users: int, depth: int) -> int:
    return min(max(users - 1, _FEWEST_ROUNDS), depth)


def _normalised(state: ArrayOrTensor, library: ModuleType) -> ArrayOrTensor:
    return state * (1.0 / library.sqrt((state * state).mean(0) + 1e-6))


def _like(values: ArrayOrTensor, other: ArrayOrTensor) -> ArrayOrTensor:
    """Rates need float64, but the layers may run in float32."""
    return values.astype(other.dtype, copy=False) if hasattr(values, "astype") else values.to(other.dtype)


def _stacked_like(features: list[ArrayOrTensor], other: ArrayOrTensor, library: ModuleType) -> ArrayOrTensor:
    return np.stack(features, dtype=other.dtype) if library is np else library.stack(features).to(other.dtype)


def _heard(edges: ArrayOrTensor, send: ArrayOrTensor, state: ArrayOrTensor, library: ModuleType) -> ArrayOrTensor:
    """Each user's own state, and below it what the others send along each kind of edge."""
    _, users, _, count = edges.shape
    scaled = _normalised(state, library)
    sent = (send @ scaled).reshape(-1, users, count)
    received = library.einsum("eijc,sjc->esic", edges, sent)
    return library.concatenate([scaled, received.reshape(-1, users * count)])


class _Seen(NamedTuple):
    nodes: ArrayOrTensor
    edges: ArrayOrTensor
    phases: ArrayOrTensor
    common_weights: ArrayOrTensor


def _look_at(proposal: Proposal, cell: Cell, state: ArrayOrTensor, library: ModuleType) -> _Seen:
    effects = effects_of(proposal, cell, library)
    phases = common_phases(effects, library)
    nodes = _stacked_like(round_features(proposal, effects, phases, cell, library), state, library)
    edges = _stacked_like(edge_features(effects, phases, cell, library), state, library)
    return _Seen(nodes, edges, phases, effects.common_weights)


def _after_round(
    weights: Weights, round_: int, state: ArrayOrTensor, seen: _Seen, library: ModuleType
) -> ArrayOrTensor:
    """The users' state, (width, users·count). Sums are made in place, since these arrays are the largest."""
    informed = weights["look"][round_] @ seen.nodes.reshape(ROUND_FEATURES, -1)
    informed += state
    hidden = weights["mix"][round_] @ _heard(seen.edges, weights["send"][round_], informed, library)
    hidden += weights["bias"][round_][:, None]
    updated = weights["back"][round_] @ relu(hidden)
    updated += informed
    return updated


def refine(
    weights: Weights, observations: Array, goal: str, action: str, spends: bool, library: ModuleType
) -> ArrayOrTensor:
    """Actions in [0, 1] for observations that share their `goal`. `library` is numpy or torch."""
    observed = read_observations(observations)
    count, users = observed.gains.shape
    cell = cell_of(observed, _is_sum_rate(goal), library)
    fixed = _like(in_library(fixed_features(observed), library), weights["embed"])
    state = weights["embed"] @ fixed.reshape(FIXED_FEATURES, -1) + weights["embed_bias"]
    to_moves = weights["move"].reshape(-1, _MOVES, len(state))

    # It starts at the centre of the box. The moves add up, and tanh keeps their sum inside.
    moved = library.zeros_like(cell.gains)
    centre = Proposal(moved[0], moved, moved, library.ones_like(cell.gram[0]), moved[0] if spends else None)
    proposal = centre
    for round_ in range(rounds_for(users, len(to_moves))):
        seen = _look_at(proposal, cell, state, library)
        state = _after_round(weights, round_, state, seen, library)

        moves = to_moves[round_] @ state + weights["move_bias"][round_][:, None]
        moves = 0.5 * _like(moves, cell.gains).reshape(_MOVES, users, count)
        moved = moved + moves[:4]
        split, spending, loading, power = moved
        proposal = centre._replace(
            split=library.tanh(split.mean(0)), spending=library.tanh(spending.mean(0)) if spends else None
        )
        if action == "structured":
            common_weights = seen.common_weights + seen.phases * (moves[4] + 1j * moves[5])
            proposal = proposal._replace(
                loading=library.tanh(loading), power=library.tanh(power), common_weights=common_weights
            )
    return action_of(proposal, library)[:, action_columns(action, users, spends)]


@dataclass(frozen=True)
class RefiningNetwork:
    weights: Mapping[str, Mapping[str, Array]]  # by goal
    action: str  # "structured", or "split" for t alone
    action_low: float
    spends: bool
    steps: int
    observation_size = None

    def _weights_for(self, goal: str, users: int) -> dict[str, Array]:
        """Sums in float32 round differently with the batch's size. Many rounds can magnify that beyond 1e-5, and so
        can a sum rate's close choice of whom to serve. Those run in float64, which takes half as long again.
        """
        is_calm = not _is_sum_rate(goal) and users - 1 <= _FEWEST_ROUNDS
        weights = self.weights[nearest_goal(goal, self.weights)]
        return {name: one.astype(np.float32 if is_calm else np.float64) for name, one in weights.items()}

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        users = users_of(observations.shape[1])
        actions = np.empty((len(observations), len(action_columns(self.action, users, self.spends))), np.float32)
        goals = goals_of(observations)
        step = _ROWS_AT_ONCE // users
        for goal in np.unique(goals):
            weights = self._weights_for(GOALS[goal], users)
            rows = np.flatnonzero(goals == goal)
            for start in range(0, len(rows), step):
                some = rows[start : start + step]
                actions[some] = refine(weights, observations[some], GOALS[goal], self.action, self.spends, np)
        return self.action_low + (1.0 - self.action_low) * actions

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        """A graph runs all that it holds, so it gets only the goals of `sample`, and those that are played alike.
        For any other it gives NaN.
        """
        forms = [(nearest_goal(goal, self.weights), _is_sum_rate(goal)) for goal in GOALS]
        needed = [forms[goal] for goal in np.unique(goals_of(sample))]
        goals = [goal for goal, form in enumerate(forms) if form in needed]

        def act(observation: Array) -> Array:
            batch = observation[None]
            action = np.array(np.nan, np.float32)
            for goal in goals:
                weights = self._weights_for(GOALS[goal], users_of(len(observation)))
                refined = refine(weights, batch, GOALS[goal], self.action, self.spends, np)
                action = np.where(goals_of(batch) == goal, refined[0].astype(np.float32), action)
            return self.action_low + (1.0 - self.action_low) * action

        return act

    def to_bytes(self) -> bytes:
        header = {
            "goals": list(self.weights),
            "action": self.action,
            "action_low": self.action_low,
            "spends": self.spends,
            "steps": self.steps,
            "format_version": VERSION,
            "kind": KIND,
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), **flattened(self.weights))
        return buffer.getvalue()


def flattened(by_goal: Mapping[str, Weights]) -> dict[str, ArrayOrTensor]:
    return {f"{goal}.{name}": one for goal, weights in by_goal.items() for name, one in weights.items()}


def of_goal(flat: Weights, goal: str) -> dict[str, ArrayOrTensor]:
    """One goal's part of what `flattened` gives."""
    prefix = f"{goal}."
    return {name.removeprefix(prefix): flat[name] for name in flat if name.startswith(prefix)}


def _checked(weights: Mapping[str, Array]) -> dict[str, Array]:
    depth, width, _ = weights["look"].shape
    for name, shape in shapes(width, depth).items():
        if weights[name].shape != shape or not np.isfinite(weights[name]).all():
            raise ValueError(f"its {name!r} are not {shape} finite numbers")
    return dict(weights)


def refining_network_from(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> RefiningNetwork:
    goals = header["goals"]
    if not goals or not set(goals) <= set(GOALS):
        raise ValueError(f"its goals are not among {', '.join(GOALS)}")
    if header["action"] not in ("structured", "split") or header["action_low"] not in (0.0, -1.0):
        raise ValueError("its kind of action is unknown")
    weights = {goal: _checked(of_goal(arrays, goal)) for goal in goals}
    return RefiningNetwork(weights, header["action"], header["action_low"], bool(header["spends"]), header["steps"])
