"""A task's measure in torch, found through the task's `gradient_model`."""

import inspect
import pkgutil
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rsma_agents._torch.network import PlainNetwork, TrainableNetwork
from rsma_env import Task
from rsma_env._checks import InputError, show


class TorchModel:
    """A task's measure in torch. Subclass it, write `value`, and name the class in the task's `gradient_model`.

    Attributes:
        task: the task, with its keywords.
        shortfall_scale: the most of the measure that a unit of shortfall could buy. The recipe's `shortfall_price`
            is a multiple of it.
        measure_scale: training counts the measure in multiples of this. The pull away from the box's faces suits
            a measure like a rate in bit/s/Hz, and would hold a far smaller one at the centre.
        needs_unit_actions: training sets `normalize_action` unless the box is [0, 1] or [−1, 1]. False if `network`
            gives one that acts in any box.
    """

    shortfall_scale = 1.0
    measure_scale = 1.0
    needs_unit_actions = True

    def __init__(self, task: Task) -> None:
        self.task = task

    def value(self, slots: Mapping[str, Tensor], actions: Tensor, temperature: float) -> Tensor | tuple[Tensor, Tensor]:
        """The measure, (count,). With constraints, a pair of it and the shortfall, which is 0 where they are met.

        Args:
            slots: the task's, as tensors with a row for each slot.
            actions: float64, (count, action size), within the task's `action_bounds`.
            temperature: how much to smooth minima, if there are any. At 0 the measure must be the task's own.
        """
        raise InputError(f"{type(self).__name__} needs a method value(slots, actions, temperature).")

    def network(self, width: int, depth: int) -> TrainableNetwork:
        """What the algorithm "gradient" trains. By default a perceptron.

        Args:
            width: the numbers in a layer.
            depth: how many square layers follow the first.
        """
        return PlainNetwork(self.task, width, depth)

    def refining_network(self, width: int, depth: int, tasks: Sequence[Task]) -> TrainableNetwork:
        """What the algorithm "gradient" trains if the recipe has `refine = true`. By default there is none.

        Args:
            width: the numbers in a layer's state.
            depth: the most rounds in which the network improves its action.
            tasks: those that it will be trained on, one for each of the recipe's `sizes`.
        """
        raise InputError(f"{type(self.task).__name__} has no network that refines its action. Set refine = false.")


def _has_other_value(task: Task) -> bool:
    """Whether the task inherits its model from a class with another measure."""
    if "gradient_model" in vars(task):
        return False
    declarer = next(kind for kind in type(task).__mro__ if "gradient_model" in vars(kind))
    own = type(task).value
    return inspect.unwrap(getattr(declarer, "value", own)) is not inspect.unwrap(own)


def has_model(task: object) -> bool:
    """Whether `task` declares a `gradient_model`. A subclass with a `value` of its own does not inherit one."""
    return isinstance(task, Task) and task.gradient_model is not None and not _has_other_value(task)


def model_of(task: Task) -> TorchModel:
    name = type(task).__name__
    if not has_model(task):
        raise InputError(f"{name} has no differentiable model: it declares no gradient_model for its value.")
    declared = task.gradient_model
    try:
        kind = pkgutil.resolve_name(declared) if isinstance(declared, str) else declared
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{name}.gradient_model is {declared!r}, which cannot be imported: {error}.") from None
    if not isinstance(kind, type) or not issubclass(kind, TorchModel):
        raise InputError(
            f"{name}.gradient_model must be a subclass of rsma_agents.differentiable.TorchModel, got {show(kind)}."
        )
    return kind(task)


def as_tensors(slots: Mapping[str, Tensor | ArrayLike], device: torch.device | None = None) -> dict[str, Tensor]:
    """Arrays are copied, so that a model may change them. Entries that are no numbers are left out."""
    tensors = {}
    for name, values in slots.items():
        if isinstance(values, Tensor):
            tensors[name] = values.to(device)
            continue
        array = np.array(values)
        if array.dtype.kind in "fiubc":
            tensors[name] = torch.as_tensor(array, device=device)
    return tensors


def value_and_shortfall(
    model: TorchModel, slots: Mapping[str, Tensor | ArrayLike], actions: Tensor, temperature: float
) -> tuple[Tensor, Tensor]:
    """`model.value` on a task's slots, always as a pair."""
    result = model.value(as_tensors(slots, actions.device), actions.double(), temperature)
    if isinstance(result, Tensor):
        return result, torch.zeros_like(result)
    if not (isinstance(result, tuple) and len(result) == 2 and all(isinstance(one, Tensor) for one in result)):
        raise InputError(f"{type(model).__name__}.value must return a tensor or a pair of them, got {show(result)}.")
    return result


def task_value(
    task: Task, slots: Mapping[str, Tensor | ArrayLike], actions: Tensor, temperature: float = 0.0
) -> tuple[Tensor, Tensor]:
    """A task's measure in torch, with its gradient in the actions.

    Args:
        task: one that declares a `gradient_model`, as `rsma_env.make_task` gives it.
        slots: from `task.begin`, as arrays or tensors.
        actions: (count, action size), within the task's `action_bounds`.
        temperature: how much to smooth minima. At 0 the measure is `task.value(slots, actions)`.

    Returns:
        The measure and the shortfall, each (count,). The shortfall is 0 where the constraints are met.
    """
    return value_and_shortfall(model_of(task), slots, actions, temperature)
