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
from rsma_env import Slots
from rsma_eval._printable import Result
from rsma_eval._result import PolicyEntry
from rsma_eval._scoring.counting.beaten import beaten_notes
from rsma_eval._scoring.counting.counter import Counter
from rsma_eval._scoring.counting.details import Details
from rsma_eval._scoring.counting.slots_file import SlotsFile
from rsma_eval._scoring.counting.tally import Tally, snr_bins
from rsma_eval._scoring.players.floor import gap_floor
from rsma_eval._scoring.players.player import Player, Policy
from rsma_eval._scoring.players.searching import SearchPlayer
from rsma_eval._scoring.players.solvers import SolverPlayer
from rsma_eval._scoring.setting.batches import batches
from rsma_eval._scoring.setting.familiarity import unfamiliar_slots
from rsma_eval._scoring.setting.notes import about_other_channels, about_unfinished
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step, steps
from rsma_eval._scoring.warning_notes import noting_warnings

Progress = Callable[[int, int], None]


def _notes(policies: list[Policy]) -> list[str]:
    notes: list[str] = []
    for policy in policies:
        notes += dict.fromkeys(remark for player in policy.players for remark in player.remarks())
        clipped = sum(player.clipped for player in policy.players)
        if clipped:
            share = clipped / sum(player.decisions for player in policy.players)
            notes.append(
                f"{share:.1%} of the actions of {policy.label} were outside the action space and were clipped."
            )
    return notes


def _as_read_back(value: object) -> Any:
    """As it would come out of a JSON file, so that a result equals its saved copy."""
    return json.loads(to_json(value))


def _run_notes(setting: Setting, policies: list[Policy]) -> list[str]:
    """Of the runs that play. In a sweep, one that is left out still hands down its keywords."""
    runs = [run for policy in policies for run in policy.runs]
    return [
        *(about_other_channels(runs) if setting.has_other_channels else ()),
        *about_unfinished(runs),
        *unfamiliar_slots(runs, setting.task, setting.snr_points),
    ]


def _describe(policy: Policy, yardstick: Policy) -> PolicyEntry:
    plain = {name: getattr(policy, name) for name in ("name", "kind", "key", "is_bound")}
    plain |= {"seeds": len(policy.players), "runs": [asdict(run.config) for run in policy.runs]}
    player = policy.players[0]
    reference = player.reference
    if isinstance(player, SolverPlayer):
        plain["unconverged"] = player.unconverged
    if isinstance(player, SearchPlayer) and player.check:
        plain["search"] = player.check._asdict()
    marks = {
        "is_featured": reference.is_featured,
        "is_simple": policy.is_simple,
        "is_pretrained": policy.is_pretrained,
        "is_beyond_bound": policy.kind == "agent" and yardstick.is_bound and not yardstick.limits(policy),
    }
    plain |= {name: True for name, holds in marks.items() if holds}
    return plain | {"is_causal": reference.is_causal and not reference.foresee, "remark": reference.remark}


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
    solvers = [player for player in players if isinstance(player, SolverPlayer)]
    waiting: list[tuple[np.random.Generator, Slots]] = []
    for rng, first in chain.from_iterable(batches(setting)):
        for solver in solvers:
            solver.begin_on(first, pool)
        yield from waiting
        waiting = [(rng, first)]
    yield from waiting


def _load_kernels(setting: Setting) -> None:
    """That is no part of a decision's time."""
    task = setting.task
    _, slots = next(next(batches(setting, 1)))
    for reference in task.all_references.values():
        if not reference.foresee and not reference.search:  # a search takes long even on one slot
            task.outcome(reference, slots)
    if task.group_names and not task.has_state:
        task.group(slots, task.box.mean(0, keepdims=True))


def _play(setting: Setting, policies: list[Policy], watchers: list[Callable[[Step], None]]) -> None:
    players = [player for policy in policies for player in policy.players]
    _load_kernels(setting)
    with ThreadPoolExecutor(1) as pool:
        for rng, first in _one_ahead(setting, players, pool):
            for step in steps(setting.task, players, rng, first):
                for watch in watchers:
                    watch(step)
    for player in players:
        player.finish()


def _survivors(policies: list[Policy]) -> list[Policy]:
    for policy in policies:
        if policy.players[0].failure:
            warnings.warn(
                f"The baseline {policy.name} failed and is left out. {policy.players[0].failure}", stacklevel=2
            )
    return [policy for policy in policies if not policy.players[0].failure]


def _decision_seconds(setting: Setting, policies: list[Policy]) -> dict[str, float]:
    _, slots = next(next(batches(setting)))
    return {
        policy.name: float(np.mean([player.decision_seconds(slots) for player in policy.players]))
        for policy in policies
    }


def _tally(setting: Setting, policies: list[Policy], floor: Policy) -> Tally:
    task = setting.task
    bins = snr_bins(task.source.snr_db, setting.snr_points)
    length = task.episode_length if task.has_state else 1
    return Tally(policies, bins, task.measure, floor.key, task.group_names, length)


def score_policies(
    setting: Setting, policies: list[Policy], warned: list[str], progress: Progress | None, saved: SlotsFile | None
) -> Result:
    """Play every slot once, while the counters watch. `warned` holds the warnings so far, and gets those to come."""
    with noting_warnings(warned):
        of_runs = _run_notes(setting, policies)
        floor = gap_floor(policies, setting)
        tally = _tally(setting, policies, floor)
        details = Details(setting, policies, tally)
        advance = _pace(setting, policies, progress)

        watchers = [Counter(setting, policies, tally).add, details.add]
        if saved:
            watchers.append(saved.add)
        _play(setting, policies, [*watchers, lambda step: advance(len(step.values))])

        kept = _survivors(policies)
        seconds = _decision_seconds(setting, kept)
        failed = [policy.name for policy in policies if policy.name not in seconds]
        try:
            if saved:
                saved.write(list(seconds), floor.name)
        except OSError as error:
            warnings.warn(f"The slots were not saved: {error}", stacklevel=2)
            failed.append("save_slots")

    task = setting.task
    about = {"gap_from": floor.name, "events": dict(task.events), "remarks": list(task.remarks)}
    if failed:
        about["failed"] = failed
    rows = [row for row in tally.rows() if row["policy"] in seconds]
    beaten = beaten_notes(kept, rows, task)
    return Result(
        setting=_as_read_back(setting.record() | about),
        policies=_as_read_back([_describe(policy, kept[0]) for policy in kept]),
        rows=rows,
        notes=[*setting.notes, *of_runs, *_notes(kept), *warned, *beaten, *tally.gap_notes(), *tally.cautions()],
        microseconds={name: 1e6 * value for name, value in seconds.items()},
        figure_data=_as_read_back(details.as_plain()),
    )
