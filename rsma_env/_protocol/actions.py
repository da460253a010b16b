"""A task's actions: their box, and the way between it and what an agent gives."""

import math
from functools import cached_property

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.actions import clip_actions
from rsma_env._protocol.protocol import TaskProtocol
from rsma_env._types import Array


class TaskActions(TaskProtocol):
    """The part of `Task` that follows from `action_names` and `action_bounds`."""

    normalize_action: bool
    """Whether agents act in Box(−1, 1). The task's own methods always get actions within `action_bounds`."""

    @cached_property
    def action_size(self) -> int:
        """How many numbers an action has."""
        return len(self.action_names)

    @cached_property
    def box(self) -> Array:
        """`action_bounds` as (2, action size)."""
        return np.array([np.broadcast_to(end, self.action_size) for end in self.action_bounds], dtype=np.float64)

    @cached_property
    def _first_bounds(self) -> list[float]:
        return self.box[:, 0].tolist()

    def action_space(self) -> Box:
        """One env's action space, in float32: `action_bounds`, or Box(−1, 1) with `normalize_action`."""
        low, high = (-1.0, 1.0) if self.normalize_action else self.box.astype(np.float32)
        return Box(low, high, (self.action_size,), np.float32)

    def from_agent(self, actions: ArrayLike, count: int | None = None) -> Array:
        """An agent's actions as the task's methods take them: (count, action size), clipped to `action_bounds`.

        Args:
            actions: in `action_space`, (count, action size).
            count: the number of envs. Without it, `actions` is a single env's, (action size,).

        Raises:
            InputError: for another shape, NaN or infinity.
        """
        if type(actions) is np.ndarray and actions.dtype.kind == "f":  # the usual case, spared a call
            given = actions
        else:
            given = checks.numeric_array("The action", actions)
        size = self.action_size
        shape = (size,) if count is None else (count, size)
        if given.shape != shape and not (size == 1 and given.shape == shape[:-1]):
            raise checks.InputError(f"The action must have shape {shape}, got {given.shape}: {checks.show(given)}.")

        if count is None and size == 1:  # for one number, Python is quicker than a call of the kernel
            number = float(given.item())
            if math.isfinite(number):
                low, high = self._first_bounds
                if self.normalize_action:
                    number = low + (high - low) * (0.5 * (number + 1.0))
                return np.array([[min(max(number, low), high)]])

        clipped = given.astype(np.float64, order="C").reshape(-1, size)
        is_finite = clip_actions(clipped, self.box, self.normalize_action)
        if not is_finite:
            bad = given[~np.isfinite(given)].flat[0]
            raise checks.InputError(f"The action must be finite, in {self.action_space()}, got {bad}.")
        return clipped

    def random_actions(self, rng: np.random.Generator, count: int) -> Array:
        """Actions drawn uniformly within `action_bounds`, (count, action size)."""
        low, high = self.box
        count = checks.integer("count", count, 0, checks.MAX_BATCH)
        return low + (high - low) * rng.random((count, self.action_size))

    def to_agent(self, actions: Array) -> Array:
        """Actions within `action_bounds` as an env takes them: the inverse of `from_agent`."""
        shape = checks.numeric_array("actions", actions).shape
        if self.action_size > 1 and shape[-1:] != (self.action_size,):
            raise checks.InputError(f"actions must be shaped (..., {self.action_size}), got shape {shape}.")
        low, high = self.box
        return 2.0 * (actions - low) / (high - low) - 1.0 if self.normalize_action else actions
