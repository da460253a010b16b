"""Checks of what callers give to the public methods of our tasks, and to their references.

They go by the names of the parameters, so a new task or method gets them by calling its arguments as the others do.
An env checks its actions and makes its own slots, so it plays through `unchecked(task)`.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial, wraps
from typing import TYPE_CHECKING, Any

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.layout import (
    ANY_ENTRIES,
    Layout,
    checked_actions,
    checked_observations,
    require_entries,
    row_count,
)
from rsma_env._types import Array, Slots

if TYPE_CHECKING:
    from rsma_env._protocol.task import Task

Method = Callable[..., Any]
LayoutOf = Callable[["Task"], Layout]
Policy = Callable[[Slots], Array]

_SLOTS = ("slots", "first")
_CHECKED_PARAMETERS = {*_SLOTS, "observations", "played"}
_IGNORE_ACTIONS_WITHOUT_STATE = ("advance", "transition")


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("rsma_env.")


def our_tasks_entries(task: "Task") -> Layout:
    """For methods that only pass the slots on. A user's task may give any entry a shape of its own."""
    return task._layout if is_ours(type(task)) else ANY_ENTRIES


def all_entries(task: "Task") -> Layout:
    return task._layout


def source_entries(task: "Task") -> Layout:
    return task._source_layout


def _explain(error: KeyError, layout: Layout, slots: Slots) -> None:
    """Slots may lack what a method does not read, as those from `reconstruct` do. This is for what it does read."""
    name = str(error.args[0]) if error.args else ""
    if name in layout.entries or name == "snr_db":
        require_entries(slots, [name])


def complete_slots(task: "Task", given: object) -> Slots:
    """For an env to play, without further checks if the task is ours."""
    layout = our_tasks_entries(task)
    slots = layout.checked(given)
    require_entries(slots, layout.entries.keys() - {"error_gains"})
    return slots


def _on_slots(layout: Layout, function: Method, slots: object, *further: object) -> Any:
    sound = layout.checked(slots)
    try:
        return function(sound, *further)
    except KeyError as error:
        _explain(error, layout, sound)
        raise


def _on_episode(layout: Layout, foresee: Method, episode: Any) -> Any:
    if isinstance(episode, Mapping) or not len(episode):
        raise InputError(f"foresee takes a list of an episode's slots, got {checks.show(episode)}.")
    sound = [layout.checked(slots) for slots in episode]
    if len({row_count(slots) for slots in sound}) > 1:
        raise InputError("The slots of an episode must all have the same number of rows.")
    try:
        return foresee(sound)
    except KeyError as error:
        for slots in sound:
            _explain(error, layout, slots)
        raise


def checked_reference(layout: Layout, reference: Reference) -> Reference:
    return replace(
        reference,
        act=reference.act and partial(_on_slots, layout, reference.act),
        value=reference.value and partial(_on_slots, layout, reference.value),
        foresee=reference.foresee and partial(_on_episode, layout, reference.foresee),
        search=reference.search and partial(_on_slots, layout, reference.search),
    )


def _checked_played(task: "Task", layout: Layout, played: Any) -> list[tuple[Slots, Array | None]]:
    if isinstance(played, Mapping) or not len(played) or any(len(pair) != 2 for pair in played):
        raise InputError(f"played must be a list of pairs (slots, actions or None), got {checks.show(played)}.")
    sound = []
    for given, actions in played:
        slots = layout.checked(given)
        sound.append((slots, None if actions is None else checked_actions(actions, row_count(slots), task.action_size)))
    return sound


def _checked_observations(task: "Task", layout: Layout, observations: object) -> Array:
    is_own = not is_ours(type(task))  # it may pass on all that it observes, or only the channel's part
    size = task.encoder.size if is_own else task.observation_space().shape[0]
    return checked_observations(observations, size, may_be_wider=is_own)


class ArgumentCheck:
    """For one method. It knows the places of the arguments, since users' tasks pay for it in every step."""

    def __init__(self, method: Method) -> None:
        self._signature = inspect.signature(method)
        names = list(self._signature.parameters)[1:]
        self._count = len(names)
        self._name = next(name for name in names if name in _CHECKED_PARAMETERS)
        self._place = names.index(self._name)
        self._actions_place = names.index("actions") if "actions" in names else None
        self._always_reads_actions = method.__name__ not in _IGNORE_ACTIONS_WITHOUT_STATE

    def sound(self, task: "Task", layout: Layout, given: tuple[Any, ...], keywords: dict[str, Any]) -> list[Any]:
        if keywords or len(given) != self._count:
            bound = self._signature.bind(task, *given, **keywords)
            bound.apply_defaults()
            given = bound.args[1:]
        arguments = list(given)

        if self._name not in _SLOTS:
            check = _checked_played if self._name == "played" else _checked_observations
            arguments[self._place] = check(task, layout, arguments[self._place])
            return arguments

        slots = layout.checked(arguments[self._place])
        arguments[self._place] = slots
        place = self._actions_place
        if place is not None and (self._always_reads_actions or task.has_state):
            arguments[place] = checked_actions(arguments[place], row_count(slots), task.action_size)
        return arguments

    def explain(self, error: KeyError, layout: Layout, arguments: list[Any]) -> None:
        if self._name in _SLOTS:
            _explain(error, layout, arguments[self._place])
        elif self._name == "played":
            for slots, _ in arguments[self._place]:
                _explain(error, layout, slots)


def _with_checked_arguments(method: Method, layout_of: LayoutOf) -> Method:
    check = ArgumentCheck(method)

    @wraps(method)
    def checking(task: "Task", *given: Any, **keywords: Any) -> Any:
        layout = layout_of(task)
        arguments = check.sound(task, layout, given, keywords)
        try:
            return method(task, *arguments)
        except KeyError as error:
            check.explain(error, layout, arguments)
            raise

    return checking


def _with_checked_policies(method: Method) -> Method:
    @wraps(method)
    def checking(task: "Task", *given: Any, **keywords: Any) -> Any:
        found = method(task, *given, **keywords)
        if isinstance(found, Reference):
            return checked_reference(task._layout, found)
        if isinstance(found, Mapping):
            return {key: checked_reference(task._layout, reference) for key, reference in found.items()}
        return partial(_on_slots, task._layout, found)

    return checking


def add_checks(kind: type, layout_of: LayoutOf, exceptions: Mapping[str, LayoutOf] | None = None) -> None:
    """To each public method that `kind` itself defines, if it takes slots or gives references or a policy."""
    for name, method in list(vars(kind).items()):
        if name.startswith("_") or not inspect.isfunction(method):
            continue
        signature = inspect.signature(method)
        if _CHECKED_PARAMETERS & signature.parameters.keys():
            setattr(kind, name, _with_checked_arguments(method, (exceptions or {}).get(name, layout_of)))
        elif name == "references" or signature.return_annotation in (Policy, Reference):
            setattr(kind, name, _with_checked_policies(method))


@cache
def _subclass_with(kind: type, **methods: Method) -> type:
    plain = type(kind.__name__, (kind,), {"__module__": kind.__module__})
    for name, method in methods.items():
        setattr(plain, name, method)
    return plain


def unchecked(task: "Task") -> "Task":
    """The same task, sharing its attributes, for `play`, `observe`, `begin` and `advance` on sound arguments.

    A user's task keeps its checks, since its own methods make some of the slots.
    """
    kind: type = type(task)
    if not is_ours(kind):
        return task
    names = ("play", "info", "value", "observe", "start", "draw", "advance", "transition", "outcome", "outcome_of")
    twin: Task = object.__new__(_subclass_with(kind, **{name: inspect.unwrap(getattr(kind, name)) for name in names}))
    twin.__dict__ = vars(task)
    return twin
