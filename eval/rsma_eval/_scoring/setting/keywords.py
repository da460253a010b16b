"""The env's keywords that the agents hand down."""

from collections.abc import Collection, Mapping
from typing import Any

from rsma_agents import Agent, TrainedAgent
from rsma_agents._internal import DBM_KEYWORDS
from rsma_env import Task, task_keywords, task_type
from rsma_env._checks import InputError, show


def leading_agents(members: list[Any]) -> list[Agent]:
    """The agents whose keywords are inherited. A pretrained one plays anywhere, so it follows the others."""
    agents = [member for member in members if isinstance(member, Agent)]
    return [one for one in agents if not (isinstance(one, TrainedAgent) and one.is_pretrained)] or agents


def refuse_unopened(agents: list[Agent], names: Collection[str]) -> None:
    """`names` are the keywords that are about to be taken from the agents."""
    for agent in agents:
        if not isinstance(agent, TrainedAgent):
            continue
        unopened = sorted(agent.unopened_keywords & set(names))
        if unopened:
            named = ", ".join(f"{name}={agent.env_keywords[name]!r:.500}" for name in unopened)
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in unopened)
            raise InputError(
                f"{agent.folder} was exported with {named}. An ONNX file's metadata opens no other file and imports "
                f"nothing, so give that yourself if you trust it, or something else in its place ({flags})."
            )


def _not_inherited(env_id: str, agents: list[Agent], given: Mapping[str, Any]) -> set[str]:
    interface = {name for name, keyword in task_keywords(env_id).items() if keyword.is_interface}
    # The references depend on a task's own kinds of action, so take the agents' if they agree on one.
    agreed = {name for name in interface if len({repr(agent.env_keywords.get(name)) for agent in agents}) == 1}
    kept = agreed - {*Task.interface_keywords, *given}

    kind = task_type(env_id)
    names = {*interface, *kind.reward_keywords, *given} - kept
    names.update(kind.keywords_ruled_out(given))
    if "snr_db" in given:
        names |= set(DBM_KEYWORDS)
    elif given.keys() & DBM_KEYWORDS:
        names.add("snr_db")
    return names


def inherited_keywords(env_id: str, agents: list[Agent], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the caller leaves open. The agents must agree on them."""
    ignored = _not_inherited(env_id, agents, given)
    keywords = {name: value for agent in agents for name, value in agent.env_keywords.items() if name not in ignored}
    refuse_unopened(agents, keywords)
    for name, value in keywords.items():
        for other in (agent.env_keywords.get(name) for agent in agents):
            if other is not value and repr(other) != repr(value):
                raise InputError(
                    f"The agents were made for different envs: {name} is {show(value)} for one and "
                    f"{'the default' if other is None else show(other)} for another. Give {name} to score them all on."
                )
    return keywords


def keywords_in_place(env_id: str, agents: list[Agent], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """What the task needs in place of the agents' keywords that are not among the `chosen` ones."""
    each = []
    for agent in agents:
        dropped = {name: value for name, value in agent.env_keywords.items() if name not in chosen}
        each.append(dict(task_type(env_id).keywords_in_place_of(dropped, chosen)))
    for other in each[1:]:
        if other != each[0]:
            names = " and ".join(each[0] | other)
            raise InputError(f"The agents were made for envs that differ in {names}. Give it to score them all on.")
    return each[0] if each else {}
