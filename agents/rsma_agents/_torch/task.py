"""A task whose measure is written once, in torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from rsma_agents._torch import authored, soundness
from rsma_agents._torch.model import TorchModel, as_tensors
from rsma_agents._torch.threads import one_torch_thread
from rsma_env import Reference, Slots, Task
from rsma_env import _checks as checks
from rsma_env._internal import gradient_search
from rsma_env._types import Array

_Policy = Callable[[Slots], Array]
_Reading = tuple[Array, Array, Callable[[Array, Array], Array]]

_SMALL_SPREAD = 0.05  # of a measure over the actions. Training scales a smaller one up to this


class _OwnModel(TorchModel):
    """The task's own torch methods, for the algorithm "gradient"."""

    task: "DifferentiableTask"

    def __init__(self, task: "DifferentiableTask") -> None:
        super().__init__(task)
        self.shortfall_scale = task.shortfall_scale
        self.measure_scale = min(_spread_over_actions(task) / _SMALL_SPREAD, 1.0) or 1.0

    def value(self, slots: Mapping[str, Tensor], actions: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
        values, margins = self.task._values_and_margins(slots, actions)
        return values, (-margins).relu().sum(1)


class DifferentiableTask(Task):
    """A `Task` with `torch_value` in place of `value`, and perhaps `torch_margins`. See docs/own-model.md.

    From those it has its `value`, a yardstick by gradient ascent, and the algorithm "gradient". Its keywords
    and other declarations are those of `Task`.

    Attributes:
        shortfall_scale: about the most of the measure that missing a margin by 1 could buy. Training and `worth`
            price a shortfall by it. The yardstick needs no price.
        surrogate_gradient: True if the gradient is meant to differ from the slope, even where the measure is smooth.
    """

    gradient_model = _OwnModel
    test_slots = 1000
    shortfall_scale = 1.0
    surrogate_gradient = False

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        """The measure of each slot, (count,).

        Args:
            slots: as for `value`, in tensors. "channels" is complex128, (count, users, antennas).
            actions: float64, (count, action size), within `action_bounds`.
        """
        raise NotImplementedError

    def torch_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> Mapping[str, Tensor]:
        """The constraints, by their keys in `events`. Each is (count,) or (count, size), and met where it is ≥ 0."""
        return {}

    def value(self, slots: Slots, actions: Array) -> Array:
        """`torch_value` in NumPy, (count,). You need not write it."""
        with torch.no_grad():
            return self._checked_value(as_tensors(slots), _as_actions(actions)).detach().numpy()

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """For each constraint, by how much its worst margin is missed. It is 0 or below where all are met."""
        if not self._margin_names:
            return {}
        with torch.no_grad():
            margins = self._checked_margins(as_tensors(slots), _as_actions(actions))
        return {name: 0.0 - margin.detach().amin(1).numpy() for name, margin in margins.items()}

    def worth(self, outcome: Mapping[str, Array]) -> Array:
        """The measure in `outcome` with the penalty for missed margins, (count,).

        A slot that misses one loses the size of its measure, and its shortfall times `shortfall_scale`.
        """
        values = outcome[self.measure.key]
        shortfalls = sum((np.maximum(outcome[name], 0.0) for name in self._margin_names), np.zeros(len(values)))
        penalties = np.where(shortfalls > 0.0, np.abs(values) + self.shortfall_scale * shortfalls, 0.0)
        return values - self.measure.sign * penalties

    @property
    def has_own_worth(self) -> bool:
        if self._keeps("worth"):
            return bool(self._margin_names)
        return super().has_own_worth

    @cached_property
    def all_references(self) -> dict[str, Reference]:
        """As for any task. Building a task asks for them, so a broken graph shows at once."""
        owner = type(self).__name__
        checks.number(f"{owner}.shortfall_scale", self.shortfall_scale, 0.0)
        checks.flag(f"{owner}.surrogate_gradient", self.surrogate_gradient)
        self._require_sound(f"{owner}.torch_value", self._checked_value)
        for name in self._margin_names:
            self._require_sound(f"{owner}.torch_margins' {name!r}", partial(self._checked_margin, name))
        return super().all_references

    def _require_sound(self, what: str, method: Callable[[Mapping[str, Tensor], Tensor], Tensor]) -> None:
        soundness.require_own_rows(self, what, method)
        authored.require_gradient(self, what, method)
        if not self.surrogate_gradient:
            soundness.require_whole_gradient(self, what, method)

    def _keeps(self, method: str) -> bool:
        return getattr(type(self), method) is getattr(DifferentiableTask, method)

    @cached_property
    def _margin_names(self) -> tuple[str, ...]:
        if self._keeps("torch_margins"):
            return ()
        where = f"{type(self).__name__}.torch_margins"
        slots = authored.probe_slots(self)
        actions = _as_actions(self.random_actions(np.random.default_rng(0), len(slots["snr_db"])))
        names = tuple(authored.checked_margins(where, self.torch_margins, as_tensors(slots), actions))
        for name in names:
            if name not in self.events or name == self.measure.key:
                raise checks.InputError(
                    f"{where} gives {name!r}, which must be one of the task's events and not the measure's key. "
                    "Declare it with a label, as in events = {'slow': 'below a minimum rate'}."
                )
        return names

    def _checked_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        owner = type(self).__name__
        if self._keeps("torch_value"):
            raise checks.InputError(f"{owner} needs a method torch_value(slots, actions), which gives its measure.")
        return authored.checked_value(f"{owner}.torch_value", self.torch_value, slots, actions)

    def _checked_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> dict[str, Tensor]:
        if not self._margin_names:
            return {}
        where = f"{type(self).__name__}.torch_margins"
        margins = authored.checked_margins(where, self.torch_margins, slots, actions)
        if margins.keys() != set(self._margin_names):
            raise checks.InputError(f"{where} must always give {list(self._margin_names)}, got {list(margins)}.")
        return {name: margins[name] for name in self._margin_names}

    def _checked_margin(self, name: str, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        return self._checked_margins(slots, actions)[name]

    def _values_and_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> tuple[Tensor, Tensor]:
        """(count,), and all margins side by side, (count, margins)."""
        values = self._checked_value(slots, actions)
        margins = self._checked_margins(slots, actions).values()
        return values, torch.cat([values.new_empty((len(values), 0)), *margins], dim=1)

    def _gradient_probe(self, slots: Slots) -> Callable[[Array], _Reading]:
        tensors = as_tensors(slots)

        def probe(actions: Array) -> _Reading:
            leaves = torch.tensor(actions, requires_grad=True)
            values, margins = self._values_and_margins(tensors, leaves)

            def pull(value_weights: Array, margin_weights: Array) -> Array:
                total = values @ torch.tensor(value_weights) + (margins * torch.tensor(margin_weights)).sum()
                # A root has no slope at 0, where a climb may well end.
                return authored.gradient_of(total, leaves).nan_to_num(0.0, 0.0, 0.0).numpy()

            return values.detach().numpy(), margins.detach().numpy(), pull

        return probe

    def _gradient_search(self, rivals: Sequence[_Policy], slots: Slots, effort: int = 1) -> Array:
        with one_torch_thread(), authored.with_gradients():
            return gradient_search(self, self._gradient_probe, rivals, slots, effort)

    def _searched_yardstick(self, rivals: Sequence[_Policy]) -> Reference:
        search = partial(self._gradient_search, rivals)
        if not self._keeps("value") or not self._keeps("worth"):
            # Those have no gradient, and have the last word. The climb only gives their search a start.
            return super()._searched_yardstick([*rivals, search])
        remark = "It comes from gradient ascent from several starts in each slot, which knows all of that slot."
        if self.surrogate_gradient:
            remark += " Its gradient is a surrogate, so it may fall short by more than a harder search shows."
        if self._margin_names:
            remark += " It meets the constraints wherever it finds a way, so a policy that does not can be ahead of it."
        return replace(super()._searched_yardstick(rivals), act=search, search=search, remark=remark)


def _spread_over_actions(task: DifferentiableTask) -> float:
    """The mean difference between the measures of two random actions in one slot."""
    rng = np.random.default_rng(0)
    slots = authored.probe_slots(task)
    one, other = (task.value(slots, task.random_actions(rng, len(slots["snr_db"]))) for _ in range(2))
    return float(np.abs(one - other).mean())


def _as_actions(actions: Array) -> Tensor:
    return torch.from_numpy(np.array(actions, dtype=np.float64))
