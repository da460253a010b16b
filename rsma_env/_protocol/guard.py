"""Checks around the methods of a user's task, so that a mistake is named where it is made."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._protocol.checked import ArgumentCheck, checked_reference
from rsma_env._protocol.declarations import Measure, Reference
from rsma_env._protocol.layout import ANY_ENTRIES
from rsma_env._protocol.protocol import TaskProtocol
from rsma_env._protocol.task import OBSERVATION_BOUND, Task
from rsma_env._types import Array, Slots

_PROBE_ROWS = 7
_ROUNDING = 1e-9


def _own(argument: Any) -> Any:
    """Envs keep their slots, so a method gets copies, which it may change."""
    if isinstance(argument, dict):
        return {name: values.copy() for name, values in argument.items()}
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def _call(where: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*map(_own, arguments))
    except InputError as error:
        if str(error).startswith(where.partition(".")[0]):
            raise
        raise InputError(f"{where}: {error}") from error
    except Exception as error:  # a user's method may fail in any way
        frames = traceback.extract_tb(error.__traceback__)
        frame = frames[min(1, len(frames) - 1)]
        raise InputError(f"{where} raised {error!r}, at {frame.filename}:{frame.lineno}.") from error


def _has_shape(found: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    return len(found) == len(wanted) and all(length in (None, got) for length, got in zip(wanted, found, strict=True))


def _numbers(what: str, result: object, shape: tuple[int | None, ...], kinds: str = "fiub") -> Array:
    """None in `shape` allows any length, and a shape that ends in -1 any further axes."""
    array = checks.numeric_array(what, result, kinds)
    wanted = shape
    found = array.shape
    if shape[-1] == -1:
        wanted = shape[:-1]
        found = found[: len(wanted)]
    if found != wanted and not _has_shape(found, wanted):
        shown = str(shape).replace("None", "size").replace("-1", "...")
        raise InputError(f"{what} must have shape {shown}, with one row for each slot, got {array.shape}.")
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:  # for a few numbers, quicker than `all`
        raise InputError(f"{what} must be finite, got {array[~finite].flat[0]} (NaN or infinity).")
    return array


def _reals(what: str, result: object, shape: tuple[int | None, ...]) -> Array:
    return np.ascontiguousarray(_numbers(what, result, shape), dtype=np.float64)


def _entries(where: str, result: object, count: int) -> Slots:
    if not isinstance(result, Mapping):
        raise InputError(f"{where} must return a dict of arrays, got {checks.show(result)}.")
    return {name: _numbers(f"{where}'s {name!r}", values, (count, -1), "fiubc") for name, values in result.items()}


def _within(what: str, values: Array, low: float | Array, high: float | Array) -> Array:
    slack = _ROUNDING * (1.0 + np.abs(values))
    outside = (values < low - slack) | (values > high + slack)
    if np.count_nonzero(outside):
        raise InputError(f"{what} must lie from {checks.show(low)} to {checks.show(high)}, got {values[outside][0]}.")
    return values


def _value(task: Task, where: str, result: object, slots: Slots) -> Array:
    return _reals(f"{where}'s result", result, (len(slots["snr_db"]),))


def _worth(task: Task, where: str, result: object, outcome: Slots) -> Array:
    return _reals(f"{where}'s result", result, (len(outcome[task.measure.key]),))


def _observe(task: Task, where: str, result: object, slots: Slots) -> Array:
    observations = _numbers(f"{where}'s result", result, (len(slots["snr_db"]), vars(task).get("_observation_size")))
    return _within(f"{where}'s numbers", observations, -OBSERVATION_BOUND, OBSERVATION_BOUND).astype(np.float32)


def own_observations(task: Task, slots: Slots) -> dict[str, Array]:
    """`team_observations`, checked. Only a team calls it, so it is not among the methods that `guard` wraps."""
    where = f"{type(task).__name__}.team_observations"
    own = {}
    for name, given in _entries(where, _call(where, task.team_observations, slots), len(slots["snr_db"])).items():
        what = f"{where}'s {name!r}"
        seen = _numbers(what, given, (len(given), None))
        own[name] = _within(what, seen, -OBSERVATION_BOUND, OBSERVATION_BOUND).astype(np.float32)
    return own


def _info(task: Task, where: str, result: object, slots: Slots) -> Slots:
    info = _entries(where, result, len(slots["snr_db"]))
    for name in task.events:
        if name not in info:
            raise InputError(f"{where} lacks {name!r}, which is one of the task's events.")
    key = task.measure.key
    if key in info:
        info[key] = _value(task, where, info[key], slots)
    return info


def _state(task: Task, where: str, result: object, slots: Slots) -> Slots:
    entries = _entries(where, result, len(slots["snr_db"]))
    for name in task.state.keys() & entries.keys():
        _within(f"{where}'s {name!r}", entries[name], *task.state[name])
    return entries


def _start(task: Task, where: str, result: object, slots: Slots) -> Slots:
    entries = _state(task, where, result, slots)
    for name in task.state:
        if name not in entries:
            raise InputError(f"{where} must give the state {name!r} its first value.")
    return entries


def _transition(task: Task, where: str, result: object, slots: Slots) -> Slots:
    entries = _state(task, where, result, slots)
    for name, values in entries.items():
        if name not in slots:
            raise InputError(f"{where} returns {name!r}, which the slots lack. Give its first value in start.")
        _numbers(f"{where}'s {name!r}", values, slots[name].shape, "fiubc")
    return entries


def _group(task: Task, where: str, result: object, slots: Slots) -> Array:
    names = np.asarray(result)
    if names.shape != slots["snr_db"].shape or not np.isin(names, list(task.group_names)).all():
        raise InputError(f"{where} must return one of group_names for each slot, got {checks.show(names)}.")
    return names


def _act(task: Task, where: str, act: Callable[..., Any], slots: Slots, *further: object) -> Array:
    result = _call(where, act, slots, *further)
    count = len(slots["snr_db"])
    if task.action_size == 1 and np.shape(result) == (count,):
        result = np.asarray(result)[:, None]
    actions = _reals(f"{where}'s actions", result, (count, task.action_size))
    return np.clip(_within(f"{where}'s actions", actions, *task.box), *task.box)


def _reference_value(task: Task, where: str, value: Callable[[Slots], Any], slots: Slots) -> Slots:
    result = _call(where, value, slots)
    key = task.measure.key
    entries = _entries(where, result if isinstance(result, Mapping) else {key: result}, len(slots["snr_db"]))
    return entries | {key: _value(task, where, entries.get(key), slots)}


def _foresee(task: Task, where: str, foresee: Callable[..., Any], episode: list[Slots]) -> tuple[Array, Any]:
    result = _call(where, foresee, [_own(slots) for slots in episode])
    if not isinstance(result, tuple) or len(result) != 2:
        raise InputError(f"{where}'s foresee must return the values and the actions, or None for those.")
    shape = len(episode), len(episode[0]["snr_db"])
    given_values, actions = result
    values = _reals(f"{where}'s values", given_values, shape)
    if actions is not None and np.size(actions) != values.size * task.action_size:
        raise InputError(f"{where}'s actions must have shape {(*shape, task.action_size)}, got {np.shape(actions)}.")
    return values, actions


def _guarded_reference(task: Task, where: str, reference: Reference) -> Reference:
    guarded = replace(
        reference,
        act=reference.act and partial(_act, task, where, reference.act),
        value=reference.value and partial(_reference_value, task, where, reference.value),
        foresee=reference.foresee and partial(_foresee, task, where, reference.foresee),
        search=reference.search and partial(_act, task, where, reference.search),
    )
    return checked_reference(ANY_ENTRIES, guarded)


def _references(task: Task, where: str, result: object, _: None) -> dict[str, Reference]:
    if not isinstance(result, Mapping) or not all(isinstance(one, Reference) for one in result.values()):
        raise InputError(f"{where} must return a dict of rsma_env.Reference, got {checks.show(result)}.")
    guarded = {}
    for key, one in result.items():
        if key in ("constant", "random") or not (one.act or one.value or one.foresee):
            raise InputError(f"{where}[{key!r}] needs act, value or foresee, and a key other than constant and random.")
        if one.search and (one.value or one.foresee or not one.act or task.has_state):
            raise InputError(f"{where}[{key!r}] has a search, which is only for act alone, in a task without state.")
        guarded[key] = _guarded_reference(task, f"{where}[{key!r}]", one)
    checks.known_keys(f"reference in {type(task).__name__}.gap_from", task.gap_from, [*guarded, "constant", "random"])
    return guarded


# For each method, the check of its result. It is given the task, the method's full name, the result and the slots.
_CHECKS: dict[str, Callable[..., Any]] = {
    "value": _value,
    "observe": _observe,
    "info": _info,
    "start": _start,
    "draw": _state,
    "transition": _transition,
    "group": _group,
    "references": _references,
    "worth": _worth,
}

_ARGUMENT_CHECKS = {name: ArgumentCheck(getattr(Task, name)) for name in _CHECKS.keys() - {"references", "worth"}}


def _guarded(task: Task, name: str, *given: Any) -> Any:
    where = f"{type(task).__name__}.{name}"
    method = getattr(type(task), name)
    arguments = _ARGUMENT_CHECKS[name].sound(task, ANY_ENTRIES, given, {}) if name in _ARGUMENT_CHECKS else given
    if name in _ARGUMENT_CHECKS and method is vars(TaskProtocol).get(name, False):
        method = method.__wrapped__  # its checks would be the same again
    result = _call(where, method.__get__(task), *arguments)
    slots = next((argument for argument in arguments if isinstance(argument, dict)), None)
    return _CHECKS[name](task, where, result, slots)


def _has_sound_box(task: Task) -> bool:
    try:
        low, high = task.box
    except (ValueError, TypeError):
        return False
    return bool(np.isfinite(task.box).all() and (low < high).all())


def _has_sound_periods(task: Task) -> bool:
    try:
        marks = np.asarray(task.action_periodic)
    except ValueError:
        return False
    return marks.dtype == bool and marks.shape in ((), (task.action_size,))


def _check_declarations(task: Task) -> None:
    owner = type(task).__name__
    names = task.action_names
    if not hasattr(task, "source"):
        raise InputError(f"{owner}.__init__ must call super().__init__(**keywords).")
    if isinstance(names, str) or not len(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{owner}.action_names must be a tuple of names, such as ('t',), got {checks.show(names)}.")
    if not isinstance(task.measure, Measure):
        raise InputError(f"{owner}.measure must be an rsma_env.Measure, got {checks.show(task.measure)}.")
    if not _has_sound_box(task):
        raise InputError(
            f"{owner}.action_bounds must be (low, high) with low < high, each a finite number or {len(names)} of "
            f"them, got {checks.show(task.action_bounds)}."
        )
    if not _has_sound_periods(task):
        raise InputError(
            f"{owner}.action_periodic must be True, False or {len(names)} of them, one for each of action_names, "
            f"got {checks.show(task.action_periodic)}."
        )
    if not isinstance(task.state, Mapping) or any(np.shape(ends) != (2,) for ends in task.state.values()):
        raise InputError(f"{owner}.state must be a dict from names to (low, high), got {checks.show(task.state)}.")
    if task.state and not task.has_state:
        raise InputError(f"{owner} declares a state, so it needs a method transition(slots, actions).")
    if len(task.map_axes) not in (0, 2):
        raise InputError(f"{owner}.map_axes must hold two rsma_env.Axis, got {len(task.map_axes)}.")


def guard(task: Task) -> None:
    """Check the declarations, put checks around the methods, and play one step, so that most mistakes show at once."""
    _check_declarations(task)
    for name in _CHECKS:
        if name == "worth" and (name in vars(task) or not task.has_own_worth):
            continue  # it is optional, so a task may use the name for something else
        if name in vars(task):
            raise InputError(f"{type(task).__name__}.__init__ sets self.{name}, which hides the method of that name.")
        setattr(task, name, partial(_guarded, task, name))
    _play_one_step(task)


def _play_one_step(task: Task) -> None:
    """Only for the errors that it may raise."""
    rng = np.random.default_rng(0)
    slots = task.begin(rng, _PROBE_ROWS)
    actions = task.random_actions(rng, _PROBE_ROWS)
    task.observe(slots)
    task.value(slots, actions)
    task.info(slots, actions)
    _ = task.all_references
    if task.episode_length > 1:
        task.observe(task.advance(rng, slots, actions))
