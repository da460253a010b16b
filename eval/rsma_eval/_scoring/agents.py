"""Everything that `evaluate` accepts as an agent, sorted into named groups of seeds."""

import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsma_agents._run import TrainedAgent, find_runs, load
from rsma_env._checks import InputError, show


@dataclass(frozen=True)
class Group:
    name: str
    members: list[Any]  # one agent, SB3 model or callable for each seed


def _load_sb3_zip(path: Path, allow_pickle: bool) -> Any:
    if not allow_pickle:
        raise InputError(
            f"Loading {path} unpickles it, which can run any code. If you trust it, add allow_pickle=True "
            "(--allow-pickle). A run folder needs no such flag."
        )
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        # The zip does not name its algorithm, but each has a setting that those after it lack.
        marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3, "n_steps": sb3.A2C}
        algorithm: Any = next(algorithm for key, algorithm in marks.items() if key in saved)
        return algorithm.load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is not a zip of PPO, A2C, SAC, TD3 or DDPG that loads here: {error!r}.") from None


def _open(source: Any, allow_pickle: bool) -> list[tuple[str, Any]]:
    """The agents behind one argument, each with a name that it could go by."""
    if isinstance(source, list | tuple):
        return [agent for part in source for agent in _open(part, allow_pickle)]
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.suffix == ".zip" and path.is_file():
            return [(str(source), _load_sb3_zip(path, allow_pickle))]
        return [(str(source), load(folder)) for folder in find_runs(source)]
    if isinstance(source, TrainedAgent):
        return [(str(source.folder), source)]
    if not callable(source) and not hasattr(source, "predict"):
        raise InputError(
            f"An agent is a run folder, an env id, an SB3 zip or model, or a callable, got {show(source)}."
        )
    return [(getattr(source, "__name__", type(source).__name__), source)]


def _is_another_seed(agent: Any, members: list[Any]) -> bool:
    if not all(isinstance(one, TrainedAgent) for one in (agent, *members)):
        return False
    first = members[0].config
    alike = replace(agent.config, seed=first.seed, versions=first.versions, command=first.command) == first
    return alike and all(agent.config.seed != member.config.seed for member in members)


def gather(agents: Any, allow_pickle: bool) -> list[Group]:
    """Runs that differ in their seed alone form one group, as does a list under one name of a mapping."""
    if isinstance(agents, Mapping):
        named = [Group(str(name), [agent for _, agent in _open(given, allow_pickle)]) for name, given in agents.items()]
        if empty := [group.name for group in named if not group.members]:
            raise InputError(f"No agent is given under the name {empty[0]!r}.")
        return named
    groups: list[Group] = []
    for name, agent in _open(agents, allow_pickle):
        if home := next((group for group in groups if _is_another_seed(agent, group.members)), None):
            home.members.append(agent)
        else:
            groups.append(Group(name, [agent]))
    short = [
        g.members[0].config.algorithm.upper() if isinstance(g.members[0], TrainedAgent) else g.name for g in groups
    ]
    names = [name if short.count(name) == 1 else group.name for name, group in zip(short, groups, strict=True)]
    return [
        Group(name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})", group.members)
        for i, (name, group) in enumerate(zip(names, groups, strict=True))
    ]
