"""Everything that `evaluate` accepts as an agent, sorted into named groups of seeds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsma_agents import Agent, TrainedAgent, from_sb3, load_all
from rsma_env._checks import InputError, known_keys, show


@dataclass(frozen=True)
class Group:
    name: str
    members: list[Any]  # one agent, SB3 model or callable for each seed


def _is_sb3_model(source: Any) -> bool:
    return hasattr(source, "get_vec_normalize_env") and hasattr(source, "predict")


def is_sb3_agent(member: Any) -> bool:
    """What `from_sb3` returns."""
    return _is_sb3_model(getattr(member, "model", None)) and hasattr(member, "remarks")


def _open(source: Any) -> list[tuple[str, Any]]:
    """The agents behind one argument, each with a name that it could go by."""
    if isinstance(source, list | tuple):
        return [agent for part in source for agent in _open(part)]
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.suffix == ".zip" and path.is_file():
            return [(str(source), path)]
        return [(str(source), agent) for agent in load_all(source)]
    owner = getattr(source, "__self__", None)
    if getattr(source, "__name__", None) == "predict" and (_is_sb3_model(owner) or isinstance(owner, Agent)):
        source = owner  # it knows its spaces and its wrappers
    if isinstance(source, TrainedAgent):
        return [(str(source.folder), source)]
    if is_sb3_agent(source):
        return [(type(source.model).__name__, source)]
    if not callable(source) and not hasattr(source, "predict"):
        raise InputError(
            f"An agent is a run folder, an env id, an SB3 zip or model, or a callable, got {show(source)}."
        )
    return [(getattr(source, "__name__", type(source).__name__), source)]


def _is_another_seed(agent: Any, members: list[Any]) -> bool:
    if not all(isinstance(one, TrainedAgent) for one in (agent, *members)):
        return False
    first = members[0].config
    parent = agent.config.parent and (
        first.parent or agent.config.parent
    )  # seeds that go on from seeds each have their own
    alike = (
        replace(agent.config, seed=first.seed, versions=first.versions, command=first.command, parent=parent) == first
    )
    return alike and all(agent.config.seed != member.config.seed for member in members)


def _with_statistics(groups: list[Group], given: Any, allow_pickle: bool) -> None:
    """Open the SB3 models and zips, with the statistics in their order."""
    places = [
        (g.members, i)
        for g in groups
        for i, member in enumerate(g.members)
        if isinstance(member, Path) or _is_sb3_model(member)
    ]
    each = [None] * len(places) if given is None else given if isinstance(given, list | tuple) else [given]
    if each and len(each) != len(places):
        raise InputError(
            f"vecnormalize needs one entry for each SB3 model or zip, in their order: there are {len(places)} of "
            f"them, and {len(each)} were given. A dict gives statistics to some of them by name."
        )
    for (members, i), statistics in zip(places, each or [None] * len(places), strict=True):
        members[i] = from_sb3(members[i], statistics, allow_pickle)


def gather(agents: Any, allow_pickle: bool, vecnormalize: Any = None) -> list[Group]:
    groups = _grouped(agents)
    if isinstance(vecnormalize, Mapping):
        known_keys("agent in vecnormalize", vecnormalize, [group.name for group in groups])
        for group in groups:
            _with_statistics([group], vecnormalize.get(group.name), allow_pickle)
    else:
        _with_statistics(groups, vecnormalize, allow_pickle)
    return groups


def _label(group: Group) -> str:
    if not isinstance(first := group.members[0], TrainedAgent):
        return group.name
    return "gradient" if first.config.algorithm == "gradient" else first.config.algorithm.upper()


def _grouped(agents: Any) -> list[Group]:
    """Runs that differ in their seed alone form one group, as does a list under one name of a mapping."""
    if isinstance(agents, Mapping):
        named = [Group(str(name), [agent for _, agent in _open(given)]) for name, given in agents.items()]
        if empty := [group.name for group in named if not group.members]:
            raise InputError(f"No agent is given under the name {empty[0]!r}.")
        return named
    groups: list[Group] = []
    for name, agent in _open(agents):
        if home := next((group for group in groups if _is_another_seed(agent, group.members)), None):
            home.members.append(agent)
        else:
            groups.append(Group(name, [agent]))
    short = [_label(group) for group in groups]
    names = [name if short.count(name) == 1 else group.name for name, group in zip(short, groups, strict=True)]
    return [
        Group(name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})", group.members)
        for i, (name, group) in enumerate(zip(names, groups, strict=True))
    ]
