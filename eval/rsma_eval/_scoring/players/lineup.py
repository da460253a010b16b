"""The policies of an evaluation, in the order of its tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsma_agents import TrainedAgent, random_stream
from rsma_env import Reference
from rsma_env import _checks as checks
from rsma_eval._scoring.players.constant import fitted_constant
from rsma_eval._scoring.players.given import Group
from rsma_eval._scoring.players.player import Player, Policy, agent_player
from rsma_eval._scoring.players.solvers import solver_policies
from rsma_eval._scoring.setting.setting import Setting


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
