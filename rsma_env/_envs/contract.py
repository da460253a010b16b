"""What every task must keep to, as one call for a user's tests."""

import copy
import pickle
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import check_env, data_equivalence

from rsma_env._checks import InputError
from rsma_env._protocol.building import make_task
from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.guard import guard
from rsma_env._protocol.search import best_found_actions
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._registry import find_task
from rsma_env._types import Slots

_EPISODES = 64
_LONGEST = 200  # steps that are compared


def _require(holds: Any, task: Task, problem: str) -> None:
    if not holds:
        raise InputError(f"{type(task).__name__}.{problem}")


def _is_close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-5, atol=1e-7)


def _check_worth(task: Task, outcome: Slots) -> None:
    worth = task.worth(outcome)
    _require(np.array_equal(worth, task.worth(outcome)), task, "worth is random. Chance belongs in draw.")
    alone = [task.worth(take_rows(outcome, slice(row, row + 1)))[0] for row in range(len(worth))]
    _require(_is_close(worth, alone), task, "worth gives a slot another number in a batch than alone.")
    if task.events and not task.measure.more_is_better:
        without_events = task.worth(outcome | {name: np.zeros_like(outcome[name]) for name in task.events})
        has_event = np.any([outcome[name].reshape(len(worth), -1).max(1) > 0 for name in task.events], axis=0)
        penalties = (worth - without_events)[has_event]
        is_reversed = (penalties < 0).any() and not (penalties > 0).any()
        _require(not is_reversed, task, "worth makes events pay. The measure is a cost, so add the penalty to it.")


def _check_methods(task: Task) -> None:
    """Each method repeats itself, treats rows apart, and stays within the spaces."""
    rng, space = np.random.default_rng(0), task.observation_space()
    slots = task.begin(rng, _EPISODES)
    task.play(slots, task.random_actions(rng, _EPISODES))  # which refuses a reward that cannot rank actions
    for _ in range(min(task.episode_length, _LONGEST)):
        actions = task.random_actions(rng, _EPISODES)
        actions[:2] = task.box  # mistakes like the corners
        for name in "start", "draw":
            first, second = (getattr(task, name)(np.random.default_rng(1), slots) for _ in range(2))
            _require(data_equivalence(first, second, exact=True), task, f"{name} must draw from its rng alone.")
        for name in "observe", "value", "info", "transition":
            batch, again, alone = (
                getattr(task, name)(take_rows(slots, rows), *([] if name == "observe" else [actions[rows]]))
                for rows in (slice(None), slice(None), slice(3, 4))
            )
            _require(data_equivalence(batch, again, exact=True), task, f"{name} is random. Chance belongs in draw.")
            pairs = [(batch[key], alone[key]) for key in batch] if isinstance(batch, dict) else [(batch, alone)]
            problem = f"{name} gives a slot other numbers in a batch than alone, so single and vector envs differ."
            _require(all(_is_close(whole[3:4], part) for whole, part in pairs), task, problem)
        reported = task.info(slots, actions).get(task.measure.key)
        _require(reported is None or _is_close(reported, task.value(slots, actions)), task, "info and value disagree.")
        if task.has_own_worth:
            _check_worth(task, task.outcome_of(slots, actions))
        _require(all(row in space for row in task.observe(slots)), task, f"observe leaves its space, {space}.")
        if task.episode_length > 1:
            twin = copy.deepcopy(rng)
            task.advance(twin, slots, actions[::-1].copy())
            slots = task.advance(rng, slots, actions)
            _require(twin.random() == rng.random(), task, "draw must take as many random numbers in every state.")


def _check_bounds(task: Task) -> None:
    rng = np.random.default_rng(1)
    first, rivals = task.begin(rng, _EPISODES), dict(task.all_references)
    rivals["random"] = Reference("a random policy", lambda _: task.random_actions(rng, _EPISODES))
    if not task.has_state:  # by the plain measure, since a bound must also hold for a policy that ignores `worth`
        rivals["search"] = Reference(
            "a search", lambda s: best_found_actions(task.value, task.box, task.measure.sign, [], s)
        )
    if task.has_state:
        values = {
            one.label: task.episode_values(one, np.random.default_rng(2), first).mean(0) for one in rivals.values()
        }
    else:
        values = {one.label: task.outcome(one, first)[task.measure.key] for one in rivals.values()}
    for one in rivals.values():
        if one.is_bound:
            limited = {other.label: values[other.label] for other in rivals.values() if one.limits(other)}
            task.require_bound(one.label, values[one.label], limited)


def _check_envs(env_id: str, task: Task, keywords: dict[str, Any]) -> None:
    env, envs = gymnasium.make(env_id, **keywords).unwrapped, gymnasium.make_vec(env_id, 1, **keywords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(symmetric and normalized|is -?infinity)")  # advice, and no fault
        check_env(env, skip_render_check=True)
    env.action_space.seed(0)
    same = _is_close(env.reset(seed=3)[0], envs.reset(seed=3)[0][0])
    try:
        twin = pickle.loads(pickle.dumps(env))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"{type(task).__name__}.__init__ leaves a task that cannot be pickled: {error}. Define the class at the "
            "top of a module, and keep no lambda or open file on it."
        ) from None
    for _ in range(min(task.episode_length, _LONGEST)):
        action = env.action_space.sample()
        step, batch = env.step(action), envs.step(action[None])
        _require(
            data_equivalence(step, twin.step(action), exact=True), task, "__init__: a pickled env goes another way."
        )
        same &= _is_close(step[1], batch[1][0]) and step[2:4] == (batch[2][0], batch[3][0])
    _require(same, task, "value or observe keeps something between calls: the single and the vector env differ.")


def check_task(env_id: str, **keywords: Any) -> None:
    """Raise `InputError`, naming the method at fault, unless the env keeps the contract.

    That is: shapes and spaces; the same episodes from the same seed; pickling; the same numbers alone and in a
    batch; the same luck whatever the actions; Gymnasium's checker; and no policy beyond a declared bound.
    """
    env_id = find_task(env_id)
    task = make_task(env_id, **keywords)
    if "value" not in vars(task):
        guard(task)
    _check_methods(task)
    _check_bounds(task)
    _check_envs(env_id, task, keywords)
