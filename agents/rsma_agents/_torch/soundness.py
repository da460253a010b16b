"""Faults of an author's torch method that give plausible numbers: chance, mixed slots, and a part of the slope lost.

A search would fall short on them, and its own check would not show that, since more effort meets the same fault.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from rsma_agents._torch.authored import Tensors, gradient_of, named_numbers, probe_slots, with_gradients
from rsma_agents._torch.model import as_tensors
from rsma_env import Task
from rsma_env._checks import InputError

_Method = Callable[[Tensors, Tensor], Tensor]

_ROUNDING = 1e-4  # of the largest result, with room for float32
_STEPS = (1e-3, 3.7e-4)  # of the box's width. No simple ratio, or rounding errors could agree by chance
_LEAST_CHANGE = 3e-5  # of a result, well above the rounding of float32
_SMOOTH = 0.001  # how far the slopes over both steps may differ
_WRONG = 0.02  # and from where the gradient counts as another
_TELLING_ROWS = 6
_MOST_NUMBERS = 64  # that are tried one by one


def _differ(one: Tensor, other: Tensor) -> bool:
    return bool(((one - other).abs() > _ROUNDING * one.abs().amax(0)).any())


@torch.no_grad()
def require_own_rows(task: Task, what: str, method: _Method) -> None:
    """A slot's result must follow from that slot and its action alone."""
    slots = as_tensors(probe_slots(task))
    count = len(slots["snr_db"])
    actions = torch.tensor(task.random_actions(np.random.default_rng(1), count))
    results = method(slots, actions)
    if _differ(results, method(slots, actions)):
        raise InputError(
            f"{what} gives other results for the same slots and actions, so a search would only pick its luck. "
            "Draw random numbers in the method draw, and read them from the slots."
        )

    parts = [slice(0, 2), slice(2, count)]
    apart = [method({name: values[rows] for name, values in slots.items()}, actions[rows]) for rows in parts]
    if _differ(results, torch.cat(apart)):
        raise InputError(
            f"{what} gives a slot another result in another batch. Look for a sum, mean, norm or minimum without "
            "dim, or over the first axis, which holds the slots."
        )


class _Slopes:
    """The gradient at random actions, to hold against central differences."""

    def __init__(self, task: Task, method: _Method) -> None:
        rng = np.random.default_rng(2)
        self._method = method
        self._slots = as_tensors(probe_slots(task))
        count = len(self._slots["snr_db"])
        low, high = torch.tensor(task.box)
        self._width = high - low
        shares = rng.uniform(2.0 * _STEPS[0], 1.0 - 2.0 * _STEPS[0], (count, task.action_size))
        self._actions = (low + self._width * torch.tensor(shares)).requires_grad_()

        results = method(self._slots, self._actions).reshape(count, -1)
        self._weights = torch.tensor(rng.uniform(1.0, 2.0, results.shape))  # so that no two columns cancel
        self._sizes = (self._weights * results.detach().abs()).sum(1)
        self._gradient = gradient_of((self._weights * results).sum(), self._actions)

    def _total(self, move: Tensor) -> Tensor:
        return (self._weights * self._method(self._slots, self._actions + move).reshape(self._weights.shape)).sum(1)

    @torch.no_grad()
    def are_wrong(self, direction: Tensor) -> bool:
        """Only rows count in which the result changes, and smoothly. So kinks pass, and so does a rounded number."""
        move = direction * self._width
        long, short = ((self._total(step * move) - self._total(-step * move)) / (2.0 * step) for step in _STEPS)
        is_changing = 2.0 * _STEPS[1] * short.abs() > _LEAST_CHANGE * self._sizes
        is_smooth = (long - short).abs() < _SMOOTH * short.abs()
        is_wrong = ((self._gradient * move).sum(1) - short).abs() > _WRONG * short.abs()
        return int((is_changing & is_smooth & is_wrong).sum()) >= _TELLING_ROWS


def require_whole_gradient(task: Task, what: str, method: _Method) -> None:
    """One direction through all numbers clears most methods. The others are tried number by number."""
    size = task.action_size
    with with_gradients():
        slopes = _Slopes(task, method)
        if not slopes.are_wrong(torch.tensor(np.random.default_rng(3).uniform(-1.0, 1.0, size))):
            return
        is_wrong = torch.zeros(size, dtype=torch.bool)
        for place in np.linspace(0, size - 1, min(size, _MOST_NUMBERS)).round().astype(np.int64).tolist():
            is_wrong[place] = slopes.are_wrong(torch.arange(size) == place)
    if is_wrong.any():
        raise InputError(
            f"{what} has a gradient that is not its slope, for {named_numbers(task, is_wrong)}. Some part of it goes "
            "through detach, NumPy or torch.tensor(...). If that is meant, declare surrogate_gradient = True."
        )
