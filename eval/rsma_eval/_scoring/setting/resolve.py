"""From the agents and the caller's wishes to one setting."""

from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from rsma_agents import Agent, TrainedAgent
from rsma_agents._storage import file_hash
from rsma_env import ChannelSet, Task, describe_channel, find_task, make_task, open_channel, task_keywords
from rsma_env import _checks as checks
from rsma_env._checks import InputError, show
from rsma_eval._scoring.setting.familiarity import can_be_redrawn, unfamiliar_slots
from rsma_eval._scoring.setting.setting import MAX_EPISODES, Setting, Wishes

MAX_SNR_POINTS = 100
_IRRELEVANT = ("reward", "report_best")
_DBM = ("tx_power_dbm", "noise_power_dbm")


def resolve_env_id(members: list[Any], asked: str | None) -> str:
    agents = [member for member in members if isinstance(member, Agent)]
    if asked is None:
        for agent in agents:
            if isinstance(agent, TrainedAgent):
                agent.config.require_task()
    env_id = find_task(asked or (agents[0].env_id if agents else "RSMA-PowerSplit-v0"))
    for agent in agents:
        if agent.env_id != env_id:
            raise InputError(
                f"An agent for {agent.env_id} cannot be scored on {env_id}: its observations and actions mean "
                "something else there. Evaluate each env's agents separately."
            )
    return env_id


def _leading(members: list[Any]) -> list[Agent]:
    """The agents whose keywords are inherited. A pretrained one plays anywhere, so it follows the others."""
    agents = [member for member in members if isinstance(member, Agent)]
    return [one for one in agents if not (isinstance(one, TrainedAgent) and one.is_pretrained)] or agents


def inherited_channel(members: list[Any]) -> Any:
    return next((agent.env_keywords.get("channel") for agent in _leading(members)), None)


def _inherited(env_id: str, agents: list[Agent], given: Mapping[str, Any]) -> dict[str, Any]:
    own = [name for name, keyword in task_keywords(env_id).items() if keyword.is_interface]
    # The references depend on a task's own kinds of action, so take the agents' if they agree on one.
    agreed = [name for name in own if len({repr(agent.env_keywords.get(name)) for agent in agents}) == 1]
    ignored = {*own, *_IRRELEVANT, *given} - ({*agreed} - {*Task.interface_keywords, *given})
    if given.get("objective") == "max_min":
        ignored |= {"weights", "min_rates"}
    if given.keys() & {"snr_db", *_DBM}:
        ignored |= set(_DBM) if "snr_db" in given else {"snr_db"}
    keywords = {name: value for agent in agents for name, value in agent.env_keywords.items() if name not in ignored}
    for name, value in keywords.items():
        for other in (agent.env_keywords.get(name) for agent in agents):
            if other is not value and repr(other) != repr(value):
                raise InputError(
                    f"The agents were made for different envs: {name} is {show(value)} for one and "
                    f"{'the default' if other is None else show(other)} for another. Give {name} to score them all on."
                )
    return keywords


def _is_built_in(model: Any) -> bool:
    return type(model).sample.__module__.startswith("rsma_env.")


def _superseded_by(model: Any, old: dict[str, Any] | None, new: dict[str, Any] | None) -> set[str]:
    """The inherited keywords that made sense only for the `old` channels, which `model` replaces."""
    built_in = _is_built_in(model)
    names = {"num_antennas"} if built_in and model.num_antennas else set()
    if built_in and not model.has_physical_gains:
        names |= set(_DBM)
    if (old or {}).get("model") != (new or {}).get("model"):
        names |= {"snr_db"} if built_in and model.link_budget_dbm else set()
        names |= {"weak_user_db", "user_gain_db"} if not built_in or model.default_weak_user_db == 0.0 else set()
    return names


def _unseen_part(
    samples: ChannelSet, channel: dict[str, Any] | None, runs: list[TrainedAgent], all_samples: bool, notes: list[str]
) -> dict[str, Any]:
    data = {"sha256": file_hash(channel["file"]) if channel else None, "pairs_sha256": samples.digest()}
    seen = [one for run in runs for one in run.config.seen_data]
    start = max((one["split"]["test"][0] for one in seen if one["pairs_sha256"] == data["pairs_sha256"]), default=0)
    if start and not all_samples:
        notes.append(
            f"Only the last {len(samples) - start:,} of {len(samples):,} {samples.noun} are scored: "
            "training used the others."
        )
    elif start or any(one["sha256"] == data["sha256"] for one in seen):
        notes.append("An agent was trained on this file, so these figures include channels that it has seen.")
    elif any(run.config.has_seen(samples) for run in runs):
        notes.append("This data seems to hold channels that an agent was trained on, and they are scored too.")
    first = 0 if all_samples else start
    return data | {"pairs": len(samples), "scored": [first, len(samples)]}


def _open(env_id: str, keywords: Mapping[str, Any]) -> Any:
    known, channel = task_keywords(env_id), keywords.get("channel")
    checks.known_keys("keyword", keywords, known)
    channel = known["channel"].default if channel is None else channel
    if "num_users" not in known:
        model = open_channel(channel)
    else:
        users = keywords.get("num_users") and checks.integer("num_users", keywords["num_users"], 2, checks.MAX_USERS)
        model = open_channel(channel, users, known["num_users"].default)
    if model is channel and _is_built_in(model) and is_dataclass(model):
        replace(model)  # type: ignore[type-var]  # made before the evaluation, so it warns again for the report
    return model


def _snr_points(wishes: Wishes, given: dict[str, Any]) -> list[float | None]:
    if wishes.snr_points is None:
        return [None]
    levels = np.unique(checks.bounded_array("snr_points", wishes.snr_points, -checks.MAX_DB, checks.MAX_DB)).tolist()
    checks.integer("The number of snr_points", len(levels), 1, MAX_SNR_POINTS)
    if "snr_db" in given:
        raise InputError("Give either snr_points or snr_db, not both.")
    given["snr_db"] = levels[0], levels[-1]
    return levels


def _episode_count(task: Task, episodes: int | None) -> int:
    samples = None if task.has_state else task.source.samples
    if episodes is not None:
        return min(checks.integer("episodes", episodes, 1, MAX_EPISODES), len(samples) if samples else MAX_EPISODES)
    return len(samples) if samples else max(task.test_slots // task.episode_length, 30)


def resolve_setting(members: list[Any], wishes: Wishes) -> Setting:
    agents = [member for member in members if isinstance(member, Agent)]
    runs = [agent for agent in agents if isinstance(agent, TrainedAgent)]
    given = {name: value for name, value in wishes.keywords.items() if value is not None}
    points, env_id, notes = _snr_points(wishes, given), resolve_env_id(agents, wishes.env_id), list[str]()
    agents = _leading(members)
    keywords, leader = _inherited(env_id, agents, given), next((one for one in runs if one in agents), None)
    channel = given.get("channel", keywords.get("channel"))
    plain_channel, data = describe_channel(channel), None
    if leader and leader.config.data and not given.keys() & {"channel", "num_users"}:
        model, plain_channel = leader.config.reopen(notes)
    else:
        model = _open(env_id, keywords | given)
    if isinstance(model, ChannelSet):
        data = _unseen_part(model, plain_channel if channel is not None else None, runs, wishes.all_samples, notes)
    if "channel" in given and agents:
        old_channel = describe_channel(agents[0].env_keywords.get("channel"))
        for name in sorted(_superseded_by(model, old_channel, plain_channel) & keywords.keys()):
            notes.append(f"The agents' {name}={keywords.pop(name)} is not applied to these channels.")
        unmeasured = not all(map(can_be_redrawn, runs))  # the others get a note only if their slots are unfamiliar
        if unmeasured and old_channel != plain_channel and not (data and data["scored"][0]):
            notes.append("The agents were trained on other channels. Far from those, they can do much worse.")
    keywords |= given
    recorded = keywords | ({} if channel is None else {"channel": plain_channel or repr(model)})
    if isinstance(model, ChannelSet) and data:
        data |= {"origin": model.origin} if model.origin else {}
        model.warn_if_wideband(keywords.get("noise_power_dbm"))
        model = model.part(*data["scored"])
        data["zero_users"] = model.zero_users
    keywords["channel"] = model
    task = make_task(env_id, **keywords)
    if task.has_state and len(points) > 1:  # every episode is given its point, so references need not plan for a range
        task = make_task(env_id, **(keywords := keywords | {"snr_db": points[0]}))
    if data and task.has_state:
        notes.append("Episodes draw their slots from these samples, so the intervals hold for this data alone.")
    elif data and task.episode_length != 1:
        notes.append("Each pair is played once, in an episode of one slot, whatever episode_length is.")
        task = make_task(env_id, **(keywords := keywords | {"episode_length": 1}))
    for run in runs:
        steps = max(run.curve()["steps"], default=0)
        if steps < run.config.recipe["steps"]:
            notes.append(f"{run.folder} is unfinished, at {steps:,.0f} of {run.config.recipe['steps']:,} steps.")
    notes += unfamiliar_slots(runs, task, points)
    if data and data["zero_users"]:
        notes.append(
            f"All-zero users: {data['zero_users']:,}. Their {model.noun} count for every policy, with rate 0 for them."
        )
    episodes = _episode_count(task, wishes.episodes)
    if data and not task.has_state and episodes < len(model):
        notes.append(f"The {episodes:,} episodes are spaced evenly over the {len(model):,} {model.noun}.")
    return Setting(
        env_id, task, episodes, points, wishes.seed, float(wishes.outage_rate), notes,
        given, keywords, {"env_keywords": recorded, "data": data},
    )  # fmt: skip
