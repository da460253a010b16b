"""Whether a user's function was written for one observation or for a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_env._types import Array
from rsma_eval._scoring.players.calling import Predictor, is_one_action

FIRST_CHECK = 48  # rows of the first batch that are also asked alone
_LATER_CHECKS = 6
_AGREEMENT = 1e-4  # float32 sums differ a little with the batch's size


class Batcher:
    """Hands over whole batches only while that gives each row the action that it gets alone.

    Args:
        batched: what the caller says that it takes, which is then not checked.

    Attributes:
        remark: why the function is called row by row, if it could also have taken a batch.
        returns_state: whether any call has returned one.
    """

    def __init__(self, predictor: Predictor, action_size: int, batched: bool | None) -> None:
        self._predictor = predictor
        self._action_size = action_size
        self._is_trusted = batched is not None
        self._alone: Callable[[Array], Any] = self._call
        self._rows_to_check = FIRST_CHECK
        self.is_batched = batched is not False
        self.remark: str | None = None
        self.returns_state = False

    def _call(self, observations: Array) -> Any:
        actions, state = self._predictor.afresh(observations)
        self.returns_state |= state is not None
        return actions

    def _as_batch_of_one(self, observation: Array) -> Any:
        return self._call(observation[None])

    def _attempt(self, call: Callable[[Array], Any], given: Array) -> Array | None:
        """One row for each observation, or None if the function does not take them in this form."""
        count = len(given) if given.ndim > 1 else 1
        try:
            actions = np.asarray(call(given), dtype=np.float64)
        except Exception:  # the wrong form may fail in any way; real faults recur when the function is played
            return None
        if count == 1:
            fits = is_one_action(actions, self._action_size)
        else:
            fits = actions.shape[:1] == (count,) and actions.size == count * self._action_size
        return actions.reshape(count, -1) if fits else None

    def settle(self, sample: Array) -> None:
        """Find the forms that the function takes. No other axis may be as long as `sample`."""
        if self._is_trusted:
            self._attempt(self._call, sample if self.is_batched else sample[0])  # shows whether it returns a state
            return
        forms = [form for form in (self._call, self._as_batch_of_one) if self._attempt(form, sample[0]) is not None]
        first = self._attempt(self._call, sample)
        second = self._attempt(self._call, sample)
        self._alone = forms[0] if forms else self._call
        if first is None or second is None:
            self.is_batched = False
        elif not forms:
            self._is_trusted = True
        elif not np.array_equal(first, second, equal_nan=True):
            # Chance hides any disagreement. A function that takes nothing but batches leaves no doubt, though.
            self.is_batched = self._is_trusted = forms[0] != self._call
            self.remark = None if self.is_batched else "is random"

    def _agrees(self, observations: Array, actions: Any) -> bool:
        if np.shape(actions)[:1] != (len(observations),):
            return False
        count = min(self._rows_to_check, len(observations))
        self._rows_to_check = _LATER_CHECKS
        for row in np.linspace(0, len(observations) - 1, count).astype(np.int64):
            alone = self._attempt(self._alone, observations[row])
            among = np.ravel(actions[row])
            if alone is None or among.size != alone.size:
                continue  # the caller explains such an action
            if not np.allclose(alone[0], among, rtol=0.0, atol=_AGREEMENT, equal_nan=True):
                return False
        return True

    def unchecked(self, observations: Array) -> Any:
        if self.is_batched:
            return self._call(observations)
        actions = [self._alone(observation) for observation in observations]
        return [np.ravel(action) for action in actions] if is_one_action(actions[0], self._action_size) else actions

    def __call__(self, observations: Array) -> Any:
        actions = self.unchecked(observations)
        if self.is_batched and not self._is_trusted and not self._agrees(observations, actions):
            self.is_batched = False
            self.remark = "acts differently in a batch"
            return self.unchecked(observations)
        return actions

    def remarks(self, name: str) -> list[str]:
        remedy = "so it was called with one observation at a time. Say which it takes with batched=True or False."
        return [f"{name} {self.remark}, {remedy}"] if self.remark else []
