"""Everything that `evaluate` accepts as an agent, sorted into named groups of seeds."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rsma_agents import Agent, OnnxModel, Sb3Model, TrainedAgent, from_onnx, from_sb3, load_all
from rsma_agents._internal import Wrappers
from rsma_env import task_keywords
from rsma_env._checks import InputError, flag, known_keys, show
from rsma_eval._scoring.players.team import Team, is_sb3_model
from rsma_eval._scoring.setting.resolve import resolve_env_id


@dataclass(frozen=True)
class Group:
    """One policy: an agent, an SB3 model, a callable or a team for each seed, and how the caller wants it played.

    Attributes:
        points: in a sweep that names a model for each value, that value for each member.
        wraps_ours: `wrap` was given under this name, so it holds for our own agents too.
        env_wrappers: those of the env that was passed in place of an id.
        env_is_a_models: that env is one of the agents' own, so its wrappers are not meant for other live models.
    """

    name: str
    members: list[Any]
    points: list[Any] | None = None
    batched: bool | None = None
    wrap: Callable[[Any], Any] | None = None
    wraps_ours: bool = False
    env_wrappers: Wrappers = field(default_factory=Wrappers)
    env_is_a_models: bool = False

    @property
    def is_pretrained(self) -> bool:
        return bool(self.members) and all(isinstance(one, TrainedAgent) and one.is_pretrained for one in self.members)

    def wrap_for(self, member: Any) -> Callable[[Any], Any] | None:
        return self.wrap if self.wraps_ours or not isinstance(member, Agent) else None


@dataclass(frozen=True)
class Handling:
    """The caller's arguments on how to open and call the agents, as `evaluate` describes them."""

    allow_pickle: bool
    vecnormalize: Any
    batched: Any
    env_wrappers: Wrappers


def _open_path(source: str | os.PathLike[str]) -> list[Any]:
    """A zip is opened later, with its statistics."""
    path = Path(source).expanduser()
    if path.suffix == ".zip" and path.is_file():
        return [path]
    if path.suffix.lower() == ".onnx" and not path.is_dir():
        return [from_onnx(path)]
    return list(load_all(source))


def _open(source: Any) -> list[tuple[str, Any]]:
    """The agents behind one argument, each with a name that it could go by."""
    if isinstance(source, list | tuple):
        return [agent for part in source for agent in _open(part)]
    if isinstance(source, str | os.PathLike):
        return [(str(source), agent) for agent in _open_path(source)]
    if isinstance(source, Team):
        return [("team", source)]
    owner = getattr(source, "__self__", None)
    is_predict = getattr(source, "__name__", None) == "predict"
    if is_predict and (is_sb3_model(owner) or isinstance(owner, Agent | Sb3Model | OnnxModel)):
        source = owner  # it knows its spaces and its wrappers
    if isinstance(source, TrainedAgent):
        return [(str(source.folder), source)]
    if isinstance(source, OnnxModel):
        return [(str(source.path), source)]
    if isinstance(source, Sb3Model):
        return [(type(source.model).__name__, source)]
    if not callable(source) and not hasattr(source, "predict"):
        raise InputError(
            f"An agent is a run folder, an env id, an SB3 zip or model, a callable or an ONNX file, got {show(source)}."
        )
    return [(getattr(source, "__name__", type(source).__name__), source)]


# Names and seeds


def _is_another_seed(agent: Any, members: list[Any]) -> bool:
    if not all(isinstance(one, TrainedAgent) for one in (agent, *members)):
        return False
    config, first = agent.config, members[0].config
    if config.parent and first.parent:  # seeds that go on from seeds each have a parent of their own
        config = replace(config, parent=first.parent)
    is_alike = replace(config, seed=first.seed, versions=first.versions, command=first.command) == first
    return is_alike and all(config.seed != member.config.seed for member in members)


def _label(group: Group) -> str:
    first = group.members[0]
    if not isinstance(first, TrainedAgent):
        return group.name
    return "gradient" if first.config.algorithm == "gradient" else first.config.algorithm.upper()


def _unnamed_groups(agents: Any) -> list[Group]:
    """Runs that differ in their seed alone form one group. Each gets the shortest name that tells it apart."""
    groups: list[Group] = []
    for name, agent in _open(agents):
        home = next((group for group in groups if _is_another_seed(agent, group.members)), None)
        if home:
            home.members.append(agent)
        else:
            groups.append(Group(name, [agent]))
    labels = [_label(group) for group in groups]
    names = [label if labels.count(label) == 1 else group.name for label, group in zip(labels, groups, strict=True)]
    numbered = [
        name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})" for i, name in enumerate(names)
    ]
    return [replace(group, name=name) for name, group in zip(numbered, groups, strict=True)]


def _named_group(name: str, given: Any) -> Group:
    if isinstance(given, Mapping):
        pairs = [(value, agent) for value, some in given.items() for _, agent in _open(some)]
        group = Group(name, [agent for _, agent in pairs], [value for value, _ in pairs])
    else:
        group = Group(name, [agent for _, agent in _open(given)])
    if not group.members:
        raise InputError(f"No agent is given under the name {name!r}.")
    return group


# SB3's models


def _statistics_in_order(given: Any, points: list[Any]) -> list[Any]:
    """One entry for each SB3 model or zip. `points` has the sweep's value that each is for, or None."""
    if isinstance(given, Mapping):
        unknown = [value for value in given if value not in points]
        if unknown:
            raise InputError(f"vecnormalize has statistics for {show(unknown[0])}, but there is no model for that.")
        waiting = {value: list(one) if isinstance(one, list | tuple) else [one] for value, one in given.items()}
        if any(len(waiting[value]) != points.count(value) for value in waiting):
            raise InputError("vecnormalize needs one entry for each SB3 model or zip of each value that it names.")
        return [waiting[value].pop(0) if value in waiting else None for value in points]
    each = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if each and len(each) != len(points):
        raise InputError(
            f"vecnormalize needs one entry for each SB3 model or zip, in their order: there are {len(points)} of "
            f"them, and {len(each)} were given. A dict gives statistics to some of them by name."
        )
    return list(each) or [None] * len(points)


def _open_sb3_models(groups: list[Group], statistics: Any, allow_pickle: bool) -> None:
    places = [
        (group, i)
        for group in groups
        for i, member in enumerate(group.members)
        if isinstance(member, Path) or is_sb3_model(member)
    ]
    points = [group.points[i] if group.points else None for group, i in places]
    for (group, i), given in zip(places, _statistics_in_order(statistics, points), strict=True):
        group.members[i] = from_sb3(group.members[i], given, allow_pickle)


def _by_name(argument: str, given: Any, groups: list[Group]) -> Mapping[str, Any]:
    names = [group.name for group in groups]
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    known_keys(f"agent in {argument}", given, names)
    return given


def gather(agents: Any, handling: Handling) -> list[Group]:
    allow_pickle = flag("allow_pickle", handling.allow_pickle)
    if isinstance(agents, Mapping):
        groups = [_named_group(str(name), given) for name, given in agents.items()]
    else:
        groups = _unnamed_groups(agents)
    if isinstance(handling.vecnormalize, Mapping):
        statistics = _by_name("vecnormalize", handling.vecnormalize, groups)
        for group in groups:
            _open_sb3_models([group], statistics.get(group.name), allow_pickle)
    else:
        _open_sb3_models(groups, handling.vecnormalize, allow_pickle)
    batched = _by_name("batched", handling.batched, groups)
    kinds = {name: flag("batched", kind) for name, kind in batched.items() if kind is not None}
    env = handling.env_wrappers
    is_a_models = any(isinstance(one, Sb3Model) and env.shares_envs_with(one.wrappers) for one in members_of(groups))
    return [
        replace(group, batched=kinds.get(group.name), env_wrappers=env, env_is_a_models=is_a_models) for group in groups
    ]


def refuse_bare_team(groups: list[Group], agent_names: Collection[str]) -> None:
    """A dict whose keys are all the agents of the task's team could be that team, or so many rivals."""
    if groups and {group.name for group in groups} == set(agent_names):
        raise InputError(
            f"The dict with the keys {', '.join(agent_names)} looks like a team. Give it as rsma_eval.Team({{...}}), "
            "or give its policies other names."
        )


def members_of(groups: list[Group]) -> list[Any]:
    return [member for group in groups for member in group.members]


def with_wrap(
    groups: list[Group], wrap: Any, env_id: str | None, env_keywords: dict[str, Any]
) -> tuple[list[Group], dict[str, Any]]:
    """`wrap` goes to the groups that it is for, or to the env's keywords if the task has one of that name."""
    if wrap is None:
        return groups, env_keywords
    if "wrap" in task_keywords(resolve_env_id(members_of(groups), env_id)):
        return groups, env_keywords | {"wrap": wrap}
    wraps = _by_name("wrap", wrap, groups)
    for function in wraps.values():
        if function is not None and not callable(function):
            raise InputError(f"wrap must be a function from our env to the wrapped one, got {show(function)}.")
    groups = [replace(group, wrap=wraps.get(group.name), wraps_ours=isinstance(wrap, Mapping)) for group in groups]
    if callable(wrap) and all(isinstance(member, Agent) for member in members_of(groups)):
        raise InputError("wrap is for your own models and functions. To wrap a run or a baseline, name it in a dict.")
    return groups, env_keywords
