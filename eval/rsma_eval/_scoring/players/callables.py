"""A user's function as a policy, whether it was written for one observation or for a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_env._types import Array

_FIRST_CHECK, _LATER_CHECKS = 48, 6  # rows of a batch that are also asked alone
_AGREEMENT = 1e-4  # float32 sums differ a little with the batch's size


def _without_state(result: Any) -> Any:
    """SB3's `predict` returns the action and a state, and a network may return a tensor."""
    if isinstance(result, tuple) and len(result) == 2 and result[1] is None:
        result = result[0]
    return result.detach().cpu().numpy() if hasattr(result, "detach") else result


class Caller:
    """Hands over whole batches only while that gives each row the action that it gets alone.

    Attributes:
        remark: why the function is called row by row, if it could also have taken a batch.
    """

    def __init__(self, function: Callable[[Array], Any], action_size: int, batched: bool | None) -> None:
        self._function, self._action_size = function, action_size
        self._is_batched, self._is_trusted = batched is not False, batched is not None
        self._alone: Callable[[Array], Any] = self._call
        self._rows_to_check = _FIRST_CHECK
        self.remark: str | None = None

    def _call(self, observations: Array) -> Any:
        return _without_state(self._function(observations.copy()))

    def _as_batch_of_one(self, observation: Array) -> Any:
        return self._call(observation[None])

    def _is_one_action(self, action: Any) -> bool:
        return np.size(action) == self._action_size == (np.shape(action) or (1,))[-1]

    def _attempt(self, call: Callable[[Array], Any], given: Array) -> Array | None:
        """One row for each observation, or None if the function does not take them in this form."""
        count = len(given) if given.ndim > 1 else 1
        try:
            actions = np.asarray(call(given), dtype=np.float64)
        except Exception:  # the wrong form may fail in any way; real faults recur when the function is played
            return None
        fits = self._is_one_action(actions) if count == 1 else actions.size == count * self._action_size
        fits &= count == 1 or actions.shape[:1] == (count,)
        return actions.reshape(count, -1) if fits else None

    def settle(self, probe: Array) -> None:
        """Find the forms that the function takes. No other axis may be as long as `probe`."""
        if self._is_trusted:
            return
        forms = [form for form in (self._call, self._as_batch_of_one) if self._attempt(form, probe[0]) is not None]
        first, second = self._attempt(self._call, probe), self._attempt(self._call, probe)
        self._alone = forms[0] if forms else self._call
        if first is None or second is None:
            self._is_batched = False
        elif not forms:
            self._is_trusted = True
        elif not np.array_equal(first, second, equal_nan=True):
            # Chance hides any disagreement. A function that takes nothing but batches leaves no doubt, though.
            self._is_batched = self._is_trusted = forms[0] != self._call
            self.remark = None if self._is_batched else "is random"

    def _agrees(self, observations: Array, actions: Any) -> bool:
        if np.shape(actions)[:1] != (len(observations),):
            return False
        count = min(self._rows_to_check, len(observations))
        self._rows_to_check = _LATER_CHECKS
        for row in np.linspace(0, len(observations) - 1, count).astype(np.int64):
            alone, among = self._attempt(self._alone, observations[row]), np.ravel(actions[row])
            if alone is None or among.size != alone.size:
                continue  # the caller explains such an action
            if not np.allclose(alone[0], among, rtol=0.0, atol=_AGREEMENT, equal_nan=True):
                return False
        return True

    def unchecked(self, observations: Array) -> Any:
        if self._is_batched:
            return self._call(observations)
        actions = [self._alone(observation) for observation in observations]
        return [np.ravel(action) for action in actions] if self._is_one_action(actions[0]) else actions

    def __call__(self, observations: Array) -> Any:
        actions = self.unchecked(observations)
        if self._is_batched and not self._is_trusted and not self._agrees(observations, actions):
            self._is_batched, self.remark = False, "acts differently in a batch"
            return self.unchecked(observations)
        return actions
