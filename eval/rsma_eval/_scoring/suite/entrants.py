"""From folders and env ids to each task's agents, with the seeds of one run together."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rsma_agents import Agent, TrainedAgent, list_pretrained, load
from rsma_agents._internal import Wrappers
from rsma_env._checks import InputError, show
from rsma_eval._failures import reason_of
from rsma_eval._scoring.players.given import Group, Handling, gather, members_of
from rsma_eval._suite_result import LeftOut

Source = str | os.PathLike[str] | Agent

PRETRAINED_NAME = "pretrained agent"
_AS_THEY_ARE = Handling(allow_pickle=False, vecnormalize=None, batched=None, env_wrappers=Wrappers())
_CONFIG = "config.json"
_MODEL_FILES = ("weights.npz", "model.zip")
_ONLY_OURS = "Only an agent that knows its task can enter the suite. Score others by rsma eval (evaluate)."


# Finding them


def _run_folders(root: Path, left_out: list[LeftOut]) -> Iterator[Path]:
    """At any depth, and through links. Hidden folders are passed over."""

    def unreadable(error: OSError) -> None:
        left_out.append({"name": str(error.filename), "reason": reason_of(error)})

    visited = set()
    for place, subfolders, files in os.walk(root, onerror=unreadable, followlinks=True):
        folder = Path(place)
        if folder.resolve() in visited:
            subfolders.clear()
            continue
        visited.add(folder.resolve())
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        if _CONFIG in files:
            yield folder
        elif any(name in files for name in _MODEL_FILES):
            left_out.append({"name": place, "reason": f"It has a model, but no {_CONFIG} to name its task."})


def _agents_in(root: Path, left_out: list[LeftOut]) -> list[Agent]:
    left_out_before = len(left_out)
    agents: list[Agent] = []
    for folder in _run_folders(root, left_out):
        try:
            agent = load(folder)
            agent.curve()  # an evaluation reads it, and one seed's damaged file must not cost the other seeds
            agents.append(agent)
        except Exception as error:  # a damaged run may fail in any way
            left_out.append({"name": str(folder), "reason": reason_of(error)})
    if not agents and len(left_out) == left_out_before:
        raise InputError(f"{root} holds no run, at any depth. Make one with: rsma train --out {root / 'first'}")
    return agents


def _open(source: object, left_out: list[LeftOut]) -> list[Agent]:
    if isinstance(source, Agent):
        return [source]
    if not isinstance(source, str | os.PathLike) or source == "":
        raise InputError(f"The suite takes folders of runs and env ids, got {show(source)}. {_ONLY_OURS}")
    if isinstance(source, str) and source.removeprefix("rsma_env:") in list_pretrained():
        return [load(source)]

    path = Path(source).expanduser()
    if path.is_dir():
        return _agents_in(path, left_out)
    if not path.exists():
        raise InputError(f"{source} is neither a folder nor a pretrained agent ({', '.join(list_pretrained())}).")
    agents = [] if path.suffix == ".zip" else members_of(gather(path, _AS_THEY_ARE))
    if not any(isinstance(agent, Agent) for agent in agents):
        raise InputError(f"{source} does not name its task. {_ONLY_OURS}")
    return agents


def open_agents(sources: Sequence[object], left_out: list[LeftOut]) -> list[Agent]:
    """Each run once, however often it is reached. Those that cannot be read are added to `left_out`."""
    distinct: dict[object, Agent] = {}
    for source in sources:
        for agent in _open(source, left_out):
            identity = agent.folder.resolve() if isinstance(agent, TrainedAgent) else id(agent)
            distinct.setdefault(identity, agent)
    return list(distinct.values())


# Naming them


def _home(run: TrainedAgent) -> Path:
    """The folder that was given to `rsma train`."""
    folder = Path(os.path.abspath(run.folder))  # noqa: PTH100  # a link keeps its own name
    return folder.parent if folder.name == f"seed-{run.config.seed}" else folder


def _joined(names: Sequence[str]) -> str:
    first, *others = dict.fromkeys(names)
    return f"{first} and {len(others)} more" if others else first


def _possible_names(group: Group) -> list[str]:
    """From the shortest to one that tells it from all others."""
    runs = [member for member in group.members if isinstance(member, TrainedAgent)]
    if not runs:
        return [group.name]
    if group.is_pretrained and runs[0].folder.is_dir():  # an exported one goes by its file
        return [PRETRAINED_NAME]
    homes = [_home(run) for run in runs]
    return [
        _joined([home.name for home in homes]),
        _joined([f"{home.parent.name}/{home.name}" for home in homes]),
        _joined([str(run.folder) for run in runs]),
    ]


def named_groups(agents: list[Agent], taken: set[str]) -> list[Group]:
    """One for each row, named after its folder. `taken` are the names of the task's references."""
    groups = gather(agents, _AS_THEY_ARE)
    possible = [_possible_names(group) for group in groups]
    named = []
    for group, own in zip(groups, possible, strict=True):
        rivals = taken.union(*(names for names in possible if names is not own))
        name = next((name for name in own if name not in rivals), own[-1])
        named.append(replace(group, name=name))
    return named
