"""Calls of the torch methods that a task's author wrote, checked so that a mistake is named where it is made."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from rsma_agents._torch.model import as_tensors
from rsma_env import Slots, Task
from rsma_env._checks import InputError, show

Tensors = Mapping[str, Tensor]

_PROBE_ROWS = 32
_TELLING_ROWS = 8  # in which a number changes a result that has no gradient in any row. Fewer may be chance


@contextmanager
def with_gradients() -> Iterator[None]:
    """Even inside a caller's `no_grad` or `inference_mode`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


def _call(where: str, method: Callable[[Tensors, Tensor], object], slots: Tensors, actions: Tensor) -> object:
    """The method gets copies, which it may change."""
    try:
        return method({name: values.clone() for name, values in slots.items()}, actions.clone())
    except Exception as error:  # a user's method may fail in any way
        frames = traceback.extract_tb(error.__traceback__)
        frame = frames[min(1, len(frames) - 1)]
        hint = ""
        if "requires grad" in str(error):
            hint = " Compute it in torch, without NumPy, so that it has a gradient."
        elif "Double" in str(error) or "dtype" in str(error):
            hint = " Actions are float64 and channels complex128: give your own tensors the same dtype."
        raise InputError(f"{where} raised {error!r}, at {frame.filename}:{frame.lineno}.{hint}") from error


def _reals(what: str, result: object, actions: Tensor, may_have_columns: bool = False) -> Tensor:
    count = len(actions)
    if not isinstance(result, Tensor):
        hint = " objective_value gives a pair: take its first." if isinstance(result, tuple) else ""
        raise InputError(f"{what} must be a torch tensor, got a {type(result).__name__}.{hint}")
    if result.is_complex() or result.dtype == torch.bool:
        raise InputError(f"{what} must hold real numbers, got {result.dtype}.")
    shape = tuple(result.shape)
    has_columns = may_have_columns and len(shape) == 2 and shape[0] == count and shape[1] > 0
    if shape != (count,) and not has_columns:
        wanted = f"({count},) or ({count}, size)" if may_have_columns else f"({count},)"
        raise InputError(f"{what} must have shape {wanted}, with one row for each slot, got {shape}.")
    is_finite = result.isfinite()
    if not is_finite.all():
        action = actions[(~is_finite).nonzero()[0, 0]].tolist()
        raise InputError(
            f"{what} must be finite, got {result[~is_finite][0].item()} (NaN or infinity) for the action "
            f"{show(action)}. The centre and the faces of the box count too."
        )
    return result.double()


def checked_value(where: str, method: Callable[[Tensors, Tensor], object], slots: Tensors, actions: Tensor) -> Tensor:
    """(count,)."""
    return _reals(f"{where}'s result", _call(where, method, slots, actions), actions)


def checked_margins(
    where: str, method: Callable[[Tensors, Tensor], object], slots: Tensors, actions: Tensor
) -> dict[str, Tensor]:
    """Each (count, size)."""
    result = _call(where, method, slots, actions)
    if not isinstance(result, Mapping):
        raise InputError(f"{where} must return a dict from the names of events to tensors, got {show(result)}.")
    margins = {}
    for name, given in result.items():
        margin = _reals(f"{where}'s {name!r}", given, actions, may_have_columns=True)
        margins[name] = margin[:, None] if margin.ndim == 1 else margin
    return margins


def gradient_of(total: Tensor, actions: Tensor) -> Tensor:
    """Other tensors, such as a network's weights, keep their `grad`."""
    if not total.requires_grad:
        return torch.zeros_like(actions)
    (gradient,) = torch.autograd.grad(total, actions, allow_unused=True, materialize_grads=True)
    return gradient


def probe_slots(task: Task) -> Slots:
    return task.begin(np.random.default_rng(0), _PROBE_ROWS)


def named_numbers(task: Task, numbers: Tensor) -> str:
    names = [repr(name) for name, is_meant in zip(task.action_names, numbers.tolist(), strict=True) if is_meant]
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def require_gradient(task: Task, what: str, function: Callable[[Tensors, Tensor], Tensor]) -> None:
    """A search would leave a number without a gradient where it started, and more effort would hardly show that."""
    rng = np.random.default_rng(1)
    with with_gradients():
        slots = as_tensors(probe_slots(task))
        actions = torch.tensor(task.random_actions(rng, _PROBE_ROWS), requires_grad=True)
        results = function(slots, actions).reshape(_PROBE_ROWS, -1)
        weights = torch.tensor(rng.uniform(1.0, 2.0, results.shape))  # so that no two columns cancel
        try:
            gradient = gradient_of((weights * results).sum(), actions)
        except RuntimeError as error:
            raise InputError(f"{what} has no gradient: {error}") from error

    is_undefined = (~gradient.isfinite()).sum(0) >= _TELLING_ROWS
    if is_undefined.any():
        raise InputError(
            f"{what} has a gradient of NaN or infinity for {named_numbers(task, is_undefined)}. Look for a root or a "
            "logarithm of 0, also in the branch that torch.where leaves out."
        )

    others = torch.tensor(task.random_actions(rng, _PROBE_ROWS))

    @torch.no_grad()
    def matter(numbers: Tensor) -> bool:
        moved = function(slots, torch.where(numbers, others, actions)).reshape(_PROBE_ROWS, -1)
        has_changed = ((moved - results).abs() > 1e-6 * results.abs().amax(0)).any(1)
        return int(has_changed.sum()) >= (_TELLING_ROWS if results.requires_grad else 1)

    is_flat = (gradient == 0.0).all(0)
    if matter(is_flat):
        places = torch.arange(task.action_size)
        is_lost = torch.tensor([bool(is_flat[place]) and matter(places == place) for place in places])
        raise InputError(
            f"{what} changes with the actions, but has no gradient for "
            f"{named_numbers(task, is_lost if is_lost.any() else is_flat)}. Compute it in torch, without NumPy, "
            "detach or torch.tensor(...). To round x, write x + (x.round() - x).detach()."
        )
