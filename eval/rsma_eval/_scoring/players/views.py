"""The task as one agent meets it: the same slots, through that agent's own observation and action."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from rsma_agents import Agent, TrainedAgent
from rsma_agents._internal import Wrappers
from rsma_env import Task, task_keywords
from rsma_env._checks import InputError
from rsma_eval._scoring.setting.setting import Setting


class View(NamedTuple):
    task: Task
    changes: Mapping[str, Any]  # to the setting's keywords


def interface_of(keywords: Mapping[str, Any], setting: Setting) -> dict[str, Any]:
    """Every keyword that changes how an agent sees and acts, with its value among these or else its default."""
    known = task_keywords(setting.env_id)
    return {name: keywords.get(name, one.default) for name, one in known.items() if one.is_interface}


def _size_remedy(agent: Agent) -> str:
    if isinstance(agent, TrainedAgent) and agent.folder.is_file():
        return "An ONNX file plays only the size that it was exported for."
    return "An agent with observation='features' plays any number of antennas."


def own_view(name: str, agent: Agent, setting: Setting, is_alone: bool) -> View:
    """`is_alone`: there is no other agent that the caller's observation or action keywords could be meant for."""
    interface = interface_of(agent.env_keywords, setting)
    for key, value in interface.items():
        if is_alone and value is not None and setting.given.get(key, value) != value:
            raise InputError(f"{name} was made for {key}={value!r}, so it cannot use {key}={setting.given[key]!r}.")
    task = setting.variant(**interface)
    size = task.observation_space().shape[0]
    if agent.observation_size not in (None, size):
        users = f"{task.source.num_users} users and " if task.any_users else ""
        raise InputError(
            f"{name} sees {agent.observation_size} numbers, so it cannot play {users}{task.source.num_antennas} "
            f"antennas, which give {size}. {_size_remedy(agent)}"
        )
    return View(task, interface)


def possible_views(wrappers: Wrappers, setting: Setting, with_reward: bool) -> Iterator[View]:
    """That of the env inside the wrappers, if it is known. Else every one, with the caller's keywords first.

    Args:
        with_reward: take that env's reward and info too, which a wrapper may show to the agent.
    """
    inside = [keywords for env_id, keywords in wrappers.settings if env_id == setting.env_id]
    if inside:
        changes = interface_of(inside[0], setting)
        if with_reward:
            changes |= {name: inside[0][name] for name in setting.task.reward_keywords if name in inside[0]}
        yield View(setting.variant(**changes), changes)
        return
    task = setting.task
    choices = {key: dict.fromkeys((getattr(task, key), *values)) for key, values in task.interface_values.items()}
    for values in product(*choices.values()):
        changes = dict(zip(choices, values, strict=True))
        try:
            variant = setting.variant(**changes)
        except InputError:  # the task lacks this combination
            continue
        yield View(variant, changes)


def inherited_view_notes(name: str, view: View, wrappers: Wrappers, setting: Setting) -> list[str]:
    """For an agent that cannot say how it sees and acts, and so follows the runs beside it."""
    if any(env_id == setting.env_id for env_id, _ in wrappers.settings):
        return []
    usual = interface_of({}, setting)
    played = interface_of({**setting.keywords, **view.changes}, setting)
    inherited = {key: value for key, value in setting.keywords.items() if key in usual and key not in setting.given}
    taken = [key for key, value in inherited.items() if played[key] == value and value != usual[key]]
    if not taken:
        return []
    now = ", ".join(f"{key}={played[key]!r}" for key in taken)
    defaults = ", ".join(f"{key}={usual[key]!r}" for key in taken)
    return [f"{name} plays with {now}, as the agents beside it do. If it was made for the default, give {defaults}."]


def misfit(agent: Any, observation_space: Any, action_space: Any) -> str:
    """How the agent's spaces, if it has any, differ from these."""
    for kind, ours in {"observation": observation_space, "action": action_space}.items():
        theirs = getattr(agent, f"{kind}_space", ours)
        if theirs != ours:
            return f"has the {kind} space {theirs}, but the env has {ours} here"
    return ""


def misfit_error(name: str, problem: str, setting: Setting) -> InputError:
    return InputError(
        f"{name} {problem} ({setting.env_id}). Give the env and the keywords that it was trained with (--env, "
        "--num-antennas and so on, or that env in place of the id), and wrappers that cannot be seen as wrap= (--wrap)."
    )
