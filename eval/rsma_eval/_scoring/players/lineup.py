"""The policies of an evaluation, in the order of its tables."""

from collections.abc import Sequence

from rsma_agents import TrainedAgent, random_stream
from rsma_env import Reference, Task
from rsma_env._checks import InputError
from rsma_eval._scoring.players.constant import fitted_constant
from rsma_eval._scoring.players.entering import enter
from rsma_eval._scoring.players.given import Group, refuse_bare_team
from rsma_eval._scoring.players.player import Player, Policy
from rsma_eval._scoring.players.searching import SearchPlayer
from rsma_eval._scoring.players.solvers import solver_policies
from rsma_eval._scoring.setting.setting import Setting


def _agent_policy(group: Group, setting: Setting, is_alone: bool) -> Policy:
    players = [enter(group, member, setting, is_alone) for member in group.members]
    runs = [member for member in group.members if isinstance(member, TrainedAgent)]
    return Policy(group.name, "agent", players, runs=runs, is_pretrained=group.is_pretrained)


def _is_simple(key: str, reference: Reference, task: Task) -> bool:
    """A reference that gives only values may be a solver, so it counts only if the task says so."""
    knows_more = not reference.is_causal or reference.foresee is not None
    if knows_more or reference.is_bound or reference.search:
        return False
    if reference.is_simple is not None:
        return bool(reference.is_simple)
    if key == "constant" or key in task.gap_from:
        return True
    return key in task.all_references and reference.act is not None and not reference.is_yardstick


def _references(setting: Setting) -> dict[str, Reference]:
    task = setting.task
    rng = random_stream(setting.seed, "policy")
    random = Reference("random", lambda slots: task.random_actions(rng, len(slots["snr_db"])))
    return {"constant": fitted_constant(setting), **task.all_references, "random": random}


def line_up(groups: list[Group], setting: Setting, solvers: Sequence[str] = (), effort: int = 1) -> list[Policy]:
    """The yardstick and the other references that ratios are taken to, the agents, then the baselines."""
    task = setting.task
    refuse_bare_team(groups, task.team_actions)
    agents = [_agent_policy(group, setting, is_alone=len(groups) == 1) for group in groups]
    references = _references(setting)
    leading = task.yardsticks or ("constant",)

    def policy(key: str, kind: str) -> Policy:
        reference = references[key]
        is_searched = kind == "reference" and reference.search is not None
        player = SearchPlayer(setting, reference, effort) if is_searched else Player(task, reference)
        return Policy(
            reference.label, kind, [player], key, reference.is_bound, is_simple=_is_simple(key, reference, task)
        )

    policies = [policy(key, "reference") for key in leading] + agents
    policies += [policy(key, "baseline") for key in references if key not in leading]
    policies += solver_policies(task, solvers, setting.slots)
    names = [one.name for one in policies]
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(f"The name {repeated[0]!r} is taken by a baseline. Give the agent another, in a dict.")
    return policies
