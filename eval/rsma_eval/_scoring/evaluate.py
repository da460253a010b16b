"""Scoring any number of agents beside the references and baselines."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np

from rsma_agents._baselines import constant_label, random_reference
from rsma_agents._run import TrainedAgent
from rsma_agents._storage import library_versions, to_json
from rsma_agents._streams import stream
from rsma_env import _checks as checks
from rsma_env._tasks.task import Task
from rsma_env._types import Slots
from rsma_eval._result import Result
from rsma_eval._scoring.agents import Group, gather
from rsma_eval._scoring.constant import BestConstant
from rsma_eval._scoring.details import Details
from rsma_eval._scoring.notes import noting_warnings
from rsma_eval._scoring.players import Player, Policy, agent_player
from rsma_eval._scoring.setting import Setting, resolve_setting
from rsma_eval._scoring.tally import SnrBin, Tally

DEFAULT_SLOTS = 100_000
MAX_EPISODES = 10**9
MAX_SNR_POINTS = 100
_BATCH_EPISODES = 8192
_BATCH_ENTRIES = 2**19
_SNR_BINS = 6


def _policies(
    groups: list[Group], setting: Setting, task: Task, constant: BestConstant, seed: int, batched: Any
) -> list[Policy]:
    def of_reference(key: str, kind: str) -> Policy:
        reference = task.references[key]
        return Policy(reference.label, kind, [Player(reference.act)], key, reference.is_bound)

    policies = [of_reference(key, "reference") for key in task.yardsticks]
    kinds = batched if isinstance(batched, Mapping) else {group.name: batched for group in groups}
    checks.known_keys("agent in batched", kinds, [group.name for group in groups])
    for group in groups:
        kind = None if kinds.get(group.name) is None else checks.flag("batched", kinds[group.name])
        players = [agent_player(group.name, member, setting, kind) for member in group.members]
        runs = [member for member in group.members if isinstance(member, TrainedAgent)]
        policies.append(Policy(group.name, "agent", players, runs=runs))
    policies.append(Policy(constant_label(task), "baseline", [Player(constant)], "constant"))
    policies += [of_reference(key, "baseline") for key in task.references if key not in task.yardsticks]
    policies.append(Policy("random", "baseline", [Player(random_reference(task, seed).act)], "random"))
    names = [policy.name for policy in policies]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise checks.InputError(f"The name {repeated[0]!r} is taken by a baseline. Name agents with a dict.")
    return policies


def _snr_bins(task: Task, points: list[float | None]) -> list[SnrBin]:
    low, high = task.source.snr_db
    if None not in points or low == high:
        return [SnrBin(low, low) if point is None else SnrBin(point, point) for point in points]
    return [SnrBin(*pair) for pair in pairwise(np.linspace(low, high, _SNR_BINS + 1).tolist())]


def _episode_count(task: Task, episodes: int | None) -> int:
    available = len(task.source.samples) if task.source.samples else MAX_EPISODES
    if episodes is not None:
        return min(checks.integer("episodes", episodes, 1, MAX_EPISODES), available)
    return available if task.source.samples else max(DEFAULT_SLOTS // task.episode_length, 30)


def _batches(task: Task, episodes: int, points: list[float | None], seed: int) -> Iterator[Iterator[Slots]]:
    """For each batch of episodes, its slots one after another. Every SNR point meets the same channels."""
    size, samples = min(_BATCH_EPISODES, _BATCH_ENTRIES // task.source.num_antennas), task.source.samples

    def slots_of(index: int) -> Iterator[Slots]:
        numbers = np.arange(index * size, min((index + 1) * size, episodes), dtype=np.int64)
        if samples:
            numbers = numbers * len(samples) // episodes
        for point in points:
            rng = stream(seed, "test", index)
            slots = task.begin(rng, len(numbers), None if point is None else {"snr_db": point}, numbers)
            yield slots | {"episode": numbers}
            for _ in range(task.episode_length - 1):
                slots = task.advance(rng, slots)
                yield slots | {"episode": numbers}

    return (slots_of(index) for index in range(math.ceil(episodes / size)))


def _notes(policies: list[Policy], setting: Setting) -> list[str]:
    notes = list(setting.notes)
    if zeros := (setting.record["data"] or {}).get("zero_users"):
        notes.append(f"All-zero users: {zeros:,}. Their pairs count with rate 0 for every policy.")
    for policy in policies:
        notes += dict.fromkeys(remark for player in policy.players for remark in player.remarks())
        if clipped := sum(player.clipped for player in policy.players):
            share = clipped / sum(player.decisions for player in policy.players)
            notes.append(f"{share:.1%} of the actions of {policy.name} were outside the action space and were clipped.")
    return notes


def _describe(policy: Policy) -> dict[str, Any]:
    plain = {name: getattr(policy, name) for name in ("name", "kind", "key", "is_bound")}
    return plain | {"seeds": len(policy.players), "runs": [asdict(run.config) for run in policy.runs]}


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
    progress: Callable[[int, int], None] | None = None,
    **env_keywords: Any,
) -> Result:
    """Score agents, references and baselines on the same unseen channels, in batches.

    Args:
        agents: a run folder, a folder of seeds, a pretrained env id, an `Agent`, an SB3 model or zip, or a
            callable from observations to actions; or a list of them; or a dict from names to them, in which a
            list is the seeds of one policy. Runs that differ only in their seed are grouped anyway.
        env_id: by default the agents' own. `env_keywords` change the keywords that they were trained with.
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
    outage_rate = checks.number("outage_rate", outage_rate, 0.0)
    given, points = (
        {name: value for name, value in env_keywords.items() if value is not None},
        list[float | None]([None]),
    )
    if snr_points is not None:
        levels = np.unique(checks.bounded_array("snr_points", snr_points, -checks.MAX_DB, checks.MAX_DB)).tolist()
        checks.integer("The number of snr_points", len(levels), 1, MAX_SNR_POINTS)
        if "snr_db" in given:
            raise checks.InputError("Give either snr_points or snr_db, not both.")
        given["snr_db"], points = (levels[0], levels[-1]), levels
    warned: list[str] = []
    with noting_warnings(warned):
        groups = gather(agents, checks.flag("allow_pickle", allow_pickle), vecnormalize)
        members = [member for group in groups for member in group.members]
        setting = resolve_setting(members, env_id, given, checks.flag("all_samples", all_samples))
        task = setting.task()
        episodes = _episode_count(task, episodes)
        policies = _policies(groups, setting, task, BestConstant(setting, task, points, seed), seed, batched)
    total = episodes * task.episode_length * len(points)
    players = [player for policy in policies for player in policy.players]
    tally = Tally(policies, _snr_bins(task, points), outage_rate)
    reachable = next(i for i, key in enumerate(task.yardsticks) if task.references[key].is_causal)
    details = Details(policies, tally, reachable, total)

    warm_up = next(next(_batches(task, 1, points, seed)))
    for reference in task.references.values():
        reference.act(warm_up)  # loading a kernel is no part of a decision's time
    with noting_warnings(warned):
        for batch in _batches(task, episodes, points, seed):
            for slots in batch:
                actions = [player.play(slots) for player in players]
                rates = np.column_stack([task.rates(slots, chosen) for chosen in actions])
                tally.add_slots(rates, slots["snr_db"], task.strategies(slots, actions[0]))
                details.add_slots(slots["geometry"], np.column_stack([chosen[:, 0] for chosen in actions]), rates)
                if progress:
                    progress(players[0].decisions, total)
            tally.end_episodes()
        timed = next(next(_batches(task, episodes, points, seed)))
        seconds = {p.name: float(np.mean([one.decision_seconds(timed) for one in p.players])) for p in policies}

    record = {
        "env_id": setting.env_id, **setting.record, "num_antennas": task.source.num_antennas,
        "snr_db": task.source.snr_db, "snr_points": None if snr_points is None else points, "seed": seed,
        "episodes": episodes, "slots": total, "outage_rate": outage_rate, "versions": library_versions(),
    }  # fmt: skip
    return Result(
        setting=json.loads(to_json(record)),
        policies=[_describe(policy) for policy in policies],
        rows=tally.rows(),
        notes=_notes(policies, setting) + warned + tally.cautions(),
        microseconds={name: 1e6 * value for name, value in seconds.items()},
        figure_data=details.as_plain(),
    )
