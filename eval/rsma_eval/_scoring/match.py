"""From a setting and its policies to a result."""

import json
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import Slots, Task
from rsma_env._types import Array
from rsma_eval._printable import Result
from rsma_eval._scoring.counting.details import Details
from rsma_eval._scoring.counting.slots_file import SlotsFile
from rsma_eval._scoring.counting.tally import Tally, snr_bins
from rsma_eval._scoring.players.floor import gap_floor
from rsma_eval._scoring.players.player import Player, Policy
from rsma_eval._scoring.players.solvers import SolverPlayer
from rsma_eval._scoring.setting.batches import batches
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step, steps
from rsma_eval._scoring.warning_notes import noting_warnings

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
    player, reference = policy.players[0], policy.players[0].reference
    if isinstance(player, SolverPlayer):
        plain["unconverged"] = player.unconverged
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


def _pace(setting: Setting, policies: list[Policy], progress: Progress | None) -> Callable[[int], None]:
    """What to call with the slots of each step. Slow players take nearly all the time, so they report in its place."""
    slow = [player for policy in policies for player in policy.players if player.is_slow]
    done = 0

    def advance(slots: int) -> None:
        nonlocal done
        done += slots
        if progress:
            progress(done // max(len(slow), 1), setting.slots)

    for player in slow:
        player.tick = advance
    return (lambda _: None) if slow else advance


def _one_ahead(setting: Setting, players: list[Player], pool: Executor) -> Iterator[tuple[np.random.Generator, Slots]]:
    """Each batch at each SNR point, once the solvers have been given the next."""
    solvers, waiting = [player for player in players if isinstance(player, SolverPlayer)], list[Any]()
    for rng, first in chain.from_iterable(batches(setting)):
        for solver in solvers:
            solver.begin_on(first, pool)
        yield from waiting
        waiting = [(rng, first)]
    yield from waiting


def _load_kernels(setting: Setting) -> None:
    """That is no part of a decision's time, and on a first run it goes on while the solver compiles."""
    task, slots = setting.task, next(next(batches(setting, 1)))[1]
    for reference in task.all_references.values():
        if not reference.foresee:
            task.outcome(reference, slots)
    if task.group_names and not task.has_state:
        task.group(slots, task.box.mean(0, keepdims=True))


def _play(setting: Setting, policies: list[Policy], tally: Tally, watchers: list[Callable[[Step], None]]) -> None:
    task, players = setting.task, [player for policy in policies for player in policy.players]
    _load_kernels(setting)
    with ThreadPoolExecutor(1) as pool:
        for number, (rng, first) in enumerate(_one_ahead(setting, players, pool), start=1):
            totals: Any = 0.0
            for step in steps(task, players, rng, first):
                if task.has_state:
                    totals = totals + np.array([step.values, *map(np.sign, step.events.values())])
                else:
                    signs = {name: np.sign(one) for name, one in step.events.items()}
                    _count(task, policies, tally, step, step.values, signs)
                for watch in watchers:
                    watch(step)
            if task.has_state:
                values, *shares = totals / task.episode_length
                _count(task, policies, tally, step, values, dict(zip(step.events, shares, strict=True)))
            if number % len(setting.snr_points) == 0:  # the points of a batch are the same episodes
                tally.end_episodes()


def _survivors(policies: list[Policy]) -> list[Policy]:
    for policy in policies:
        if policy.players[0].failure:
            warnings.warn(
                f"The baseline {policy.name} failed and is left out. {policy.players[0].failure}", stacklevel=2
            )
    return [policy for policy in policies if not policy.players[0].failure]


def score_policies(
    setting: Setting, policies: list[Policy], warned: list[str], progress: Progress | None, saved: SlotsFile | None
) -> Result:
    task = setting.task
    with noting_warnings(warned):
        floor = gap_floor(policies, setting)
        tally = Tally(
            policies, snr_bins(task.source.snr_db, setting.snr_points), setting.outage_rate, task.measure, floor.key,
            task.group_names, task.episode_length if task.has_state else 1,
        )  # fmt: skip
        details, advance = Details(setting, policies, tally), _pace(setting, policies, progress)
        watchers = [details.add, *([saved.add] if saved else []), lambda step: advance(len(step.values))]
        _play(setting, policies, tally, watchers)
        kept, timed = _survivors(policies), next(next(batches(setting)))[1]
        seconds = {p.name: float(np.mean([one.decision_seconds(timed) for one in p.players])) for p in kept}
        failed = [policy.name for policy in policies if policy.name not in seconds]
        try:
            if saved:
                saved.write(list(seconds))
        except OSError as error:
            warnings.warn(f"The slots were not saved: {error}", stacklevel=2)
            failed.append("save_slots")
    about = {"gap_from": floor.name, "events": dict(task.events), "remarks": list(task.remarks)}
    return Result(
        setting=json.loads(to_json(setting.record() | about | ({"failed": failed} if failed else {}))),
        policies=json.loads(to_json([_describe(policy) for policy in kept])),
        rows=[row for row in tally.rows() if row["policy"] in seconds],
        notes=[*setting.notes, *_notes(kept), *warned, *tally.cautions()],
        microseconds={name: 1e6 * value for name, value in seconds.items()},
        figure_data=json.loads(to_json(details.as_plain())),
    )
