"""Scoring any number of agents beside the references and baselines."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import Task
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._printable import Result
from rsma_eval._scoring.agents import gather
from rsma_eval._scoring.details import Details
from rsma_eval._scoring.lineup import gap_floor, line_up
from rsma_eval._scoring.notes import noting_warnings
from rsma_eval._scoring.players import Policy
from rsma_eval._scoring.playing import Step, batches, steps
from rsma_eval._scoring.setting import Setting, Wishes, resolve_setting
from rsma_eval._scoring.tally import Tally, snr_bins

Progress = Callable[[int, int], None]


def _notes(policies: list[Policy]) -> list[str]:
    notes: list[str] = []
    for policy in policies:
        notes += dict.fromkeys(remark for player in policy.players for remark in player.remarks())
        if clipped := sum(player.clipped for player in policy.players):
            share = clipped / sum(player.decisions for player in policy.players)
            notes.append(f"{share:.1%} of the actions of {policy.name} were outside the action space and were clipped.")
    return notes


def _describe(policy: Policy) -> dict[str, Any]:
    plain = {name: getattr(policy, name) for name in ("name", "kind", "key", "is_bound")}
    plain |= {"seeds": len(policy.players), "runs": [asdict(run.config) for run in policy.runs]}
    reference = policy.players[0].reference
    return plain | {"is_causal": reference.is_causal and not reference.foresee, "remark": reference.remark}


def _count(
    task: Task, policies: list[Policy], tally: Tally, step: Step, values: Array, events: dict[str, Array]
) -> None:
    """`values` are of the step's slots, or for a task with state the means of the episodes that end with it."""
    by_name = {policy.name: values[:, columns.start] for policy, columns in zip(policies, tally.columns, strict=True)}
    for policy in policies:
        if policy.is_bound:
            limited = {other.name: by_name[other.name] for other in policies if policy.limits(other)}
            task.require_bound(policy.name, by_name[policy.name], limited)
    slots, best = step.slots[0], step.actions[0]
    is_grouped = bool(task.group_names) and best is not None and not task.has_state
    tally.add_slots(values, slots["snr_db"], task.group(slots, best) if is_grouped else None, events)  # type: ignore[arg-type]


def _score(setting: Setting, policies: list[Policy], tally: Tally, details: Details, progress: Progress | None) -> None:
    task, players, done = setting.task, [player for policy in policies for player in policy.players], 0
    warm_up = next(next(batches(setting, 1)))[1]
    for reference in task.all_references.values():
        if not reference.foresee:
            task.outcome(reference, warm_up)  # loading a kernel is no part of a decision's time
    for batch in batches(setting):
        for rng, first in batch:
            totals: Any = 0.0
            for step in steps(task, players, rng, first):
                details.add(step)
                if task.has_state:
                    totals = totals + np.array([step.values, *map(np.sign, step.events.values())])
                else:
                    _count(
                        task,
                        policies,
                        tally,
                        step,
                        step.values,
                        {name: np.sign(one) for name, one in step.events.items()},
                    )
                if progress:
                    progress(done := done + len(step.values), setting.slots)
            if task.has_state:
                values, *shares = totals / task.episode_length
                _count(task, policies, tally, step, values, dict(zip(step.events, shares, strict=True)))
        tally.end_episodes()


def _result(setting: Setting, policies: list[Policy], warned: list[str], progress: Progress | None) -> Result:
    task = setting.task
    with noting_warnings(warned):
        floor = gap_floor(policies, setting)
        tally = Tally(
            policies, snr_bins(task.source.snr_db, setting.snr_points), setting.outage_rate, task.measure, floor.key,
            task.group_names, task.episode_length if task.has_state else 1,
        )  # fmt: skip
        details = Details(setting, policies, tally)
        _score(setting, policies, tally, details, progress)
        timed = next(next(batches(setting)))[1]
        seconds = {p.name: float(np.mean([one.decision_seconds(timed) for one in p.players])) for p in policies}
    about = {"gap_from": floor.name, "events": dict(task.events), "remarks": list(task.remarks)}
    return Result(
        setting=json.loads(to_json(setting.record() | about)),
        policies=json.loads(to_json([_describe(policy) for policy in policies])),
        rows=tally.rows(),
        notes=[*setting.notes, *_notes(policies), *warned, *tally.cautions()],
        microseconds={name: 1e6 * value for name, value in seconds.items()},
        figure_data=json.loads(to_json(details.as_plain())),
    )


def evaluate(
    agents: Any = (),
    env_id: str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    snr_points: Sequence[float] | None = None,
    outage_rate: float = 1.0,
    all_samples: bool = False,
    allow_pickle: bool = False,
    vecnormalize: Any = None,
    batched: bool | Mapping[str, bool] | None = None,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> Result:
    """Score agents, references and baselines on the same unseen channels, in batches.

    Args:
        agents: a run folder, a folder of seeds, a pretrained env id, an `Agent`, an SB3 model or zip, or a
            callable from observations to actions; or a list of them; or a dict from names to them, in which a
            list is the seeds of one policy. Runs that differ only in their seed are grouped anyway.
        env_id: by default the agents' own; "module:Id" imports a task.
            `env_keywords` change the keywords that they were trained with.
        episodes: by default enough for 100,000 slots, or every sample of a file or array once.
        seed: chooses the test channels, which no training seed shares.
        snr_points: play every channel at each of these SNRs in dB, instead of at the env's `snr_db`.
        outage_rate: a slot with a lower rate, in bit/s/Hz, is an outage.
        all_samples: also score the part of a file that a run was trained and validated on.
        allow_pickle: load SB3 zips and their statistics, which can run any code.
        vecnormalize: the `VecNormalize` of a saved SB3 model, or its file; a list with one for each model; or a
            dict from agents' names. By default a model's own, or the file that RL Zoo keeps beside a zip.
        batched: whether callables take a batch (True) or one observation (False), for all of them or as a dict
            from names. By default they get batches only if that changes no action.
        progress: called with the slots done and the slots in all.
    """
    outage_rate, all_samples = checks.number("outage_rate", outage_rate, 0.0), checks.flag("all_samples", all_samples)
    wishes = Wishes(env_id, env_keywords, episodes, seed, snr_points, outage_rate, all_samples)
    warned: list[str] = []
    with noting_warnings(warned):
        groups = gather(agents, checks.flag("allow_pickle", allow_pickle), vecnormalize)
        setting = resolve_setting([member for group in groups for member in group.members], wishes)
        policies = line_up(groups, setting, batched)
    return _result(setting, policies, warned, progress)
