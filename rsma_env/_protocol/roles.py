"""A task as a team plays it: each agent's part of the action, and what each agent sees."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._protocol.guard import own_observations
from rsma_env._protocol.task import OBSERVATION_BOUND, Task
from rsma_env._types import Array, Slots

_PROBE_ROWS = 7


def _places(where: str, name: object, given: object) -> list[int]:
    places = list(given) if isinstance(given, list | tuple | range | np.ndarray) else []
    are_whole = all(isinstance(place, Integral) and not isinstance(place, bool) for place in places)
    if not isinstance(name, str) or not places or not are_whole:
        raise InputError(
            f"{where} must give each agent's name the places of its numbers in the action, as in "
            f"{{'first': [0], 'second': [1, 2]}}, but has {checks.show(name)}: {checks.show(given)}."
        )
    return [int(place) for place in places]


def _declared_places(task: Task) -> dict[str, list[int]]:
    owner = type(task).__name__
    where = f"{owner}.team_actions"
    declared = task.team_actions
    if not isinstance(declared, Mapping):
        raise InputError(f"{where} must be a dict from agents' names to places, got {checks.show(declared)}.")
    if not declared:
        raise InputError(f"{owner} has no team with these keywords: its team_actions names no agents.")

    places = {name: _places(where, name, given) for name, given in declared.items()}
    taken = sorted(place for own in places.values() for place in own)
    if taken != list(range(task.action_size)):
        raise InputError(
            f"{where} must give each of the places 0 to {task.action_size - 1} to exactly one agent, "
            f"got {checks.show(places)}."
        )
    return places


class Roles:
    """A team's agents in batches: their spaces, what each sees, and their actions as one. See docs/teams.md.

    Args:
        task: one that declares `team_actions`, as `make_task` gives it.

    Attributes:
        places: for each agent's name, where its numbers stand in the task's action.
        action_spaces: by name.
        observation_spaces: by name.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.places = _declared_places(task)
        whole = task.action_space()
        self.action_spaces = {name: Box(whole.low[own], whole.high[own]) for name, own in self.places.items()}

        probe = own_observations(task, task.begin(np.random.default_rng(0), _PROBE_ROWS))
        checks.known_keys(f"agent in {type(task).__name__}.team_observations", probe, self.places)
        self._own_sizes = {name: seen.shape[1] for name, seen in probe.items()}
        self.observation_spaces = {name: self._observation_space(name) for name in self.places}

    def _observation_space(self, name: str) -> Box:
        if name not in self._own_sizes:
            return self.task.observation_space()
        return Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (self._own_sizes[name],), np.float32)

    def observe(self, slots: Slots, whole: Array | None = None) -> dict[str, Array]:
        """What each agent sees of `slots`, by name: an array of its own, (count, size).

        `whole` is `task.observe(slots)`, if that is at hand.
        """
        own = own_observations(self.task, slots)
        sizes = {name: seen.shape[1] for name, seen in own.items()}
        if sizes != self._own_sizes:
            raise InputError(
                f"{type(self.task).__name__}.team_observations must always give the same agents the same sizes, "
                f"but gave {self._own_sizes} and then {sizes}."
            )
        if len(own) < len(self.places):
            whole = self.task.observe(slots) if whole is None else whole
            own |= {name: whole.copy() for name in self.places if name not in own}
        return {name: own[name] for name in self.places}

    def join(self, actions: Mapping[str, ArrayLike], count: int | None = None) -> Array:
        """The agents' actions as one, (count, action size), for an env's `step` or `Task.from_agent`.

        Args:
            actions: by name, each (count, its numbers).
            count: the number of envs. Without it, the actions and the result are a single env's, without that axis.
        """
        if not isinstance(actions, Mapping) or actions.keys() != self.places.keys():
            given = list(actions) if isinstance(actions, Mapping) else actions
            raise InputError(
                f"A team's actions are a dict with the keys {list(self.places)}, got {checks.show(given)}."
            )
        rows = () if count is None else (count,)
        joined = np.empty((*rows, self.task.action_size))
        for name, own in self.places.items():
            numbers = checks.numeric_array(f"The action of {name}", actions[name])
            shape = (*rows, len(own))
            if numbers.shape != shape and not (len(own) == 1 and numbers.shape == rows):
                raise InputError(f"The action of {name} must have shape {shape}, got {numbers.shape}.")
            if not np.isfinite(numbers).all():
                raise InputError(f"The action of {name} must be finite, got {numbers[~np.isfinite(numbers)][0]}.")
            joined[..., own] = numbers.reshape(shape)
        return joined
