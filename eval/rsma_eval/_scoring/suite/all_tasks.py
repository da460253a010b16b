"""`suite`: the tasks one after another, each with its own agents."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import rsma_env
from rsma_agents import Agent, TrainedAgent, list_pretrained, load
from rsma_agents._storage import library_versions
from rsma_env import _checks as checks
from rsma_env import find_task, registered_tasks
from rsma_env._checks import InputError
from rsma_eval._failures import reason_of
from rsma_eval._printable import Suite
from rsma_eval._scoring.setting.setting import MAX_EPISODES
from rsma_eval._scoring.suite.entrants import Source, open_agents
from rsma_eval._scoring.suite.one_task import score_task
from rsma_eval._suite_result import LeftOut

ALL = "all"


def _as_list(given: object) -> list[object]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _chosen_tasks(env: str | Sequence[str]) -> list[str] | None:
    """None for every task. A "module:Id" is imported either way."""
    names = [str(name) for name in _as_list(env)]
    env_ids = [find_task(name) for name in names if name != ALL]
    return None if ALL in names or not names else env_ids


def _pretrained_agents(env_ids: Sequence[str], left_out: list[LeftOut]) -> list[Agent]:
    agents: list[Agent] = []
    for env_id, folder in list_pretrained().items():
        try:
            if env_id in env_ids:
                agents.append(load(folder))
        except (InputError, OSError) as error:
            left_out.append({"name": f"the pretrained agent of {env_id}", "reason": reason_of(error)})
    return agents


def _unregistered(agent: Agent) -> LeftOut:
    name = f"an agent for {agent.env_id}"
    module = "YOUR_MODULE"
    if isinstance(agent, TrainedAgent):
        name = str(agent.folder)
        if agent.config.task_module not in (None, "__main__"):
            module = str(agent.config.task_module)
    reason = (
        f"Its task {agent.env_id} is not registered, and opening an agent imports nothing. If you trust the module, "
        f"give --env {ALL} {module}:{agent.env_id}, or import {module} first."
    )
    return {"name": name, "reason": reason}


def _notes(env_ids: list[str], agents: list[Agent], are_given: bool, is_narrowed: bool) -> list[str]:
    with_agents = dict.fromkeys(agent.env_id for agent in agents)
    lacking = [env_id for env_id in env_ids if env_id not in with_agents]
    unasked = [env_id for env_id in with_agents if env_id not in env_ids]
    notes = []
    if lacking:
        notes.append(f"{'There is no run' if are_given else 'No agent ships'} for {', '.join(lacking)}.")
    if unasked and is_narrowed:
        notes.append(f"The runs of {', '.join(unasked)} were not played, since --env does not name them.")
    return notes


def _play_all(
    found: Suite,
    env_ids: list[str],
    agents: list[Agent],
    episodes: int | None,
    progress: Callable[[str, int, int], None] | None,
) -> None:
    for env_id in env_ids:
        own = [agent for agent in agents if agent.env_id == env_id]
        if not own:
            continue
        try:
            scored = score_task(env_id, own, episodes, partial(progress, env_id) if progress else None, found.left_out)
        except Exception as error:  # a task may fail in any way, and the others still count
            found.left_out.append({"name": env_id, "reason": f"The task failed. {reason_of(error)}"})
            continue
        if scored:
            entry, rows = scored
            found.tasks.append(entry)
            found.rows.extend(rows)


def suite(
    agents: Source | Sequence[Source] = (),
    env_id: str | Sequence[str] = (),
    *,
    episodes: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Suite:
    """Score agents on the frozen test set of their tasks, each beside the yardstick and the best simple rule.

    A task's frozen test set is what `evaluate` plays with the default keywords, seed and episodes. A run brings only
    its way to see and act, whatever it was trained on. One that cannot play that set, or cannot be read, is listed in
    `left_out` with the reason, and so is a task that fails.

    Args:
        agents: a folder that holds runs at any depth, the env id of a pretrained agent or an `Agent`, or a list of
            them. By default the pretrained agents. Runs that differ only in their seed are one row.
        env_id: play only these tasks. "module:Id" imports a task, and "all" stands for every registered one.
        episodes: play at most so many episodes of each task. The result then says that it is not the frozen set.
        out: a folder for the table and the figure, as `write_report` fills it.
        overwrite: replace an earlier report at `out`.
        progress: called with the env id, the slots done and the slots in all.

    Raises:
        InputError: if a folder holds no run, or if nothing at all could be scored.
    """
    if episodes is not None:
        episodes = checks.integer("episodes", episodes, 1, MAX_EPISODES)
    checks.flag("overwrite", overwrite)
    if out is not None:
        from rsma_eval._report.page import claim_report_folder, write_report  # matplotlib loads slowly

        claim_report_folder(Path(out).expanduser(), overwrite)

    chosen = _chosen_tasks(env_id)
    env_ids = [name for name in registered_tasks() if chosen is None or name in chosen]
    sources = _as_list(agents)
    left_out: list[LeftOut] = []
    opened = open_agents(sources, left_out) if sources else _pretrained_agents(env_ids, left_out)
    if chosen is None:
        left_out += [_unregistered(agent) for agent in opened if agent.env_id not in env_ids]

    notes = _notes(env_ids, opened, are_given=bool(sources), is_narrowed=chosen is not None)
    versions = library_versions() | {"rsma-env": rsma_env.__version__}
    found = Suite(versions=versions, tasks=[], rows=[], left_out=left_out, notes=notes)
    _play_all(found, env_ids, opened, episodes, progress)
    if not found.tasks:
        reasons = [f"{one['name']}: {one['reason']}" for one in left_out]
        raise InputError(" ".join(["Nothing could be scored.", *(reasons or notes)]))

    if out is not None:
        write_report(found, out, overwrite=overwrite)
    return found
