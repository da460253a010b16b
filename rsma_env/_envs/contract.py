"""What every task must keep to, as one call for a user's tests."""

import copy
import pickle
import warnings
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import check_env, data_equivalence
from numpy.typing import ArrayLike

from rsma_env._checks import InputError
from rsma_env._protocol.building import make_task
from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.guard import guard
from rsma_env._protocol.roles import Roles
from rsma_env._protocol.search import best_found_actions
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._registry import find_task
from rsma_env._types import Array, Slots

_EPISODES = 64
_LONGEST = 200  # steps that are compared
_ONE_ROW = slice(3, 4)  # past the rows that play the corners


def _require(holds: object, task: Task, problem: str) -> None:
    if not holds:
        raise InputError(f"{type(task).__name__}.{problem}")


def _is_close(one: ArrayLike, other: ArrayLike) -> bool:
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


def _result_on(task: Task, name: str, slots: Slots, actions: Array, rows: slice) -> Array | Slots:
    if name == "observe":
        return task.observe(take_rows(slots, rows))
    return getattr(task, name)(take_rows(slots, rows), actions[rows])


def _check_method(task: Task, name: str, slots: Slots, actions: Array) -> None:
    """It repeats itself, and treats rows apart."""
    batch = _result_on(task, name, slots, actions, slice(None))
    again = _result_on(task, name, slots, actions, slice(None))
    alone = _result_on(task, name, slots, actions, _ONE_ROW)
    _require(data_equivalence(batch, again, exact=True), task, f"{name} is random. Chance belongs in draw.")

    if isinstance(batch, dict):
        is_same = all(_is_close(batch[key][_ONE_ROW], alone[key]) for key in batch)
    else:
        is_same = _is_close(batch[_ONE_ROW], np.asarray(alone))
    problem = f"{name} gives a slot other numbers in a batch than alone, so single and vector envs differ."
    _require(is_same, task, problem)


def _check_step(task: Task, slots: Slots, actions: Array) -> None:
    for name in "start", "draw":
        first = getattr(task, name)(np.random.default_rng(1), slots)
        second = getattr(task, name)(np.random.default_rng(1), slots)
        _require(data_equivalence(first, second, exact=True), task, f"{name} must draw from its rng alone.")
    for name in "observe", "value", "info", "transition":
        _check_method(task, name, slots, actions)

    reported = task.info(slots, actions).get(task.measure.key)
    _require(reported is None or _is_close(reported, task.value(slots, actions)), task, "info and value disagree.")
    if task.has_own_worth:
        _check_worth(task, task.outcome_of(slots, actions))
    space = task.observation_space()
    _require(all(row in space for row in task.observe(slots)), task, f"observe leaves its space, {space}.")


def _check_methods(task: Task) -> None:
    rng = np.random.default_rng(0)
    slots = task.begin(rng, _EPISODES)
    task.play(slots, task.random_actions(rng, _EPISODES))  # which refuses a reward that cannot rank actions
    for _ in range(min(task.episode_length, _LONGEST)):
        actions = task.random_actions(rng, _EPISODES)
        actions[:2] = task.box  # mistakes like the corners
        _check_step(task, slots, actions)
        if task.episode_length > 1:
            twin = copy.deepcopy(rng)
            task.advance(twin, slots, actions[::-1].copy())
            slots = task.advance(rng, slots, actions)
            _require(twin.random() == rng.random(), task, "draw must take as many random numbers in every state.")


def _check_team(task: Task) -> None:
    roles = Roles(task)
    slots = task.begin(np.random.default_rng(0), _EPISODES)
    seen = roles.observe(slots)
    is_repeated = data_equivalence(seen, roles.observe(slots), exact=True)
    _require(is_repeated, task, "team_observations is random. Chance belongs in draw.")
    alone = roles.observe(take_rows(slots, _ONE_ROW))
    is_same = all(_is_close(seen[name][_ONE_ROW], alone[name]) for name in seen)
    _require(is_same, task, "team_observations gives a slot other numbers in a batch than alone.")


def _mean_values(task: Task, reference: Reference, first: Slots) -> Array:
    """One for each episode. Without a state, its first slot stands for it."""
    if task.has_state:
        return task.episode_values(reference, np.random.default_rng(2), first).mean(0)
    return task.outcome(reference, first)[task.measure.key]


def _check_bounds(task: Task) -> None:
    rng = np.random.default_rng(1)
    first = task.begin(rng, _EPISODES)
    rivals = dict(task.all_references)
    rivals["random"] = Reference("a random policy", lambda _: task.random_actions(rng, _EPISODES))
    if not task.has_state:  # by the plain measure, since a bound must also hold for a policy that ignores `worth`
        search = partial(best_found_actions, task, task.value, [])
        rivals["search"] = Reference("a search", search)

    values = {rival.label: _mean_values(task, rival, first) for rival in rivals.values()}
    for bound in rivals.values():
        if bound.is_bound:
            limited = {other.label: values[other.label] for other in rivals.values() if bound.limits(other)}
            task.require_bound(bound.label, values[bound.label], limited)


def _pickled_copy(env: gymnasium.Env[Array, Array], task: Task) -> gymnasium.Env[Array, Array]:
    try:
        return pickle.loads(pickle.dumps(env))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"{type(task).__name__}.__init__ leaves a task that cannot be pickled: {error}. Define the class at the "
            "top of a module, and keep no lambda or open file on it."
        ) from None


def _check_envs(env_id: str, task: Task, keywords: dict[str, Any]) -> None:
    env = gymnasium.make(env_id, **keywords).unwrapped
    vector_env = gymnasium.make_vec(env_id, 1, **keywords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(symmetric and normalized|is -?infinity)")  # advice, and no fault
        check_env(env, skip_render_check=True)

    env.action_space.seed(0)
    observation, _ = env.reset(seed=3)
    observations, _ = vector_env.reset(seed=3)
    is_same = _is_close(observation, observations[0])
    twin = _pickled_copy(env, task)
    for _step in range(min(task.episode_length, _LONGEST)):
        action = env.action_space.sample()
        step = env.step(action)
        _, rewards, terminations, truncations, _ = vector_env.step(action[None])
        is_twin = data_equivalence(step, twin.step(action), exact=True)
        _require(is_twin, task, "__init__: a pickled env goes another way.")

        _, reward, terminated, truncated, _ = step
        is_same &= _is_close(float(reward), rewards[0])
        is_same &= terminated == terminations[0] and truncated == truncations[0]
    _require(is_same, task, "value or observe keeps something between calls: the single and the vector env differ.")


def check_task(env_id: str, **keywords: Any) -> None:
    """Raise `InputError`, naming the method at fault, unless the env keeps the contract.

    That is: shapes and spaces; the same episodes from the same seed; pickling; the same numbers alone and in a
    batch; the same luck whatever the actions; Gymnasium's checker; and no policy beyond a declared bound.

    Args:
        env_id: a registered id, or "module:Id".
        keywords: the env's. Check each setting that you use.
    """
    env_id = find_task(env_id)
    task = make_task(env_id, **keywords)
    if "value" not in vars(task):  # one of ours, which is built without the guard
        guard(task)
    _check_methods(task)
    if task.team_actions:
        _check_team(task)
    _check_bounds(task)
    _check_envs(env_id, task, keywords)
