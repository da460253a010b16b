"""The policies of an evaluation, in the order of its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsma_agents import TrainedAgent, random_stream
from rsma_env import Reference
from rsma_env import _checks as checks
from rsma_eval._scoring.agents import Group
from rsma_eval._scoring.constant import fitted_constant
from rsma_eval._scoring.players import Player, Policy, agent_player
from rsma_eval._scoring.setting import Setting
from rsma_eval._scoring.solvers import solver_policies

_FLOOR_SLOTS = 2**16


def agent_policies(groups: list[Group], setting: Setting, batched: Any, is_alone: bool) -> list[Policy]:
    kinds = batched if isinstance(batched, Mapping) else {group.name: batched for group in groups}
    checks.known_keys("agent in batched", kinds, [group.name for group in groups])
    policies = []
    for group in groups:
        kind = None if kinds.get(group.name) is None else checks.flag("batched", kinds[group.name])
        players = [agent_player(group.name, member, setting, kind, is_alone) for member in group.members]
        runs = [member for member in group.members if isinstance(member, TrainedAgent)]
        policies.append(Policy(group.name, "agent", players, runs=runs))
    return policies


def line_up(groups: list[Group], setting: Setting, batched: Any, solvers: Sequence[str] = ()) -> list[Policy]:
    """The yardstick and the other references that ratios are taken to, the agents, then the baselines."""
    task, agents = setting.task, agent_policies(groups, setting, batched, len(groups) == 1)
    rng = random_stream(setting.seed, "policy")
    random = Reference("random", lambda slots: task.random_actions(rng, len(slots["snr_db"])))
    references = {"constant": fitted_constant(setting), **task.all_references, "random": random}
    leading = task.yardsticks or ("constant",)

    def policy(key: str, kind: str) -> Policy:
        return Policy(references[key].label, kind, [Player(task, references[key])], key, references[key].is_bound)

    policies = [policy(key, "reference") for key in leading] + agents
    policies += [policy(key, "baseline") for key in references if key not in leading]
    policies += solver_policies(task, solvers, setting.slots)
    names = [one.name for one in policies]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise checks.InputError(f"The name {repeated[0]!r} is taken by a baseline. Give the agent another, in a dict.")
    return policies


def gap_floor(policies: list[Policy], setting: Setting) -> Policy:
    """The baseline that "gap closed" starts from. Among several, the best on channels that are not the test's."""
    task = setting.task
    candidates = [policy for policy in policies if policy.key in task.gap_from]
    slots = _FLOOR_SLOTS if task.has_state else min(_FLOOR_SLOTS, task.test_slots)
    count = max(slots // (task.episode_length * len(setting.snr_points)), 8)

    def merit(policy: Policy) -> float:
        total = 0.0
        for point in setting.snr_points:
            rng = random_stream(setting.seed, "fit", 1)
            first = task.begin(rng, count, None if point is None else {"snr_db": point})
            first["episode"] = np.arange(count, dtype=np.int64)
            total += task.measure.sign * task.episode_values(policy.players[0].reference, rng, first).mean()
        return total

    return candidates[0] if len(candidates) == 1 else max(candidates, key=merit)
