"""The env that agents are scored on: the one that they were trained on, with the caller's changes."""

from collections.abc import Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

from rsma_agents._agent import Agent
from rsma_agents._data import file_hash, holds_seen_pairs, pairs_hash
from rsma_agents._run import TrainedAgent, read_curve
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import as_plain, is_built_in, open_channel
from rsma_env._checks import InputError, show
from rsma_env._tasks.task import Task, known_env_id, make_task
from rsma_eval._scoring.as_trained import reopen_as_trained

# How an agent meets the env. These may differ between agents, since they leave the channels as they are.
INTERFACE = {"observation": "features", "normalize_action": False}
_IRRELEVANT = ("reward", "report_best")
_DBM = ("tx_power_dbm", "noise_power_dbm")


@dataclass(frozen=True)
class Setting:
    env_id: str
    keywords: dict[str, Any]  # with "channel" opened, so that a file is read once
    record: dict[str, Any]  # for the result: the keywords as JSON, and which samples of a file are scored
    notes: list[str]

    def task(self, **changes: Any) -> Task:
        return make_task(self.env_id, **self.keywords | changes)


def _env_id(agents: list[Agent], asked: str | None) -> str:
    env_id = known_env_id(asked or (agents[0].env_id if agents else "RSMA-PowerSplit-v0"))
    for agent in agents:
        if agent.env_id != env_id:
            raise InputError(
                f"An agent for {agent.env_id} cannot be scored on {env_id}: its observations and actions mean "
                "something else there. Evaluate each env's agents separately."
            )
    return env_id


def _inherited(agents: list[Agent], given: Mapping[str, Any]) -> dict[str, Any]:
    ignored = {*INTERFACE, *_IRRELEVANT, *given}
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


def _superseded_by(model: Any, old: dict[str, Any] | None, new: dict[str, Any] | None) -> set[str]:
    """The inherited keywords that made sense only for the `old` channels, which `model` replaces."""
    built_in = is_built_in(model)
    names = {"num_antennas"} if built_in and model.num_antennas else set()
    if built_in and not model.has_physical_gains:
        names |= set(_DBM)
    if (old or {}).get("model") != (new or {}).get("model"):
        names |= {"snr_db"} if built_in and model.link_budget_dbm else set()
        names |= {"weak_user_db"} if not built_in or model.default_weak_user_db == 0.0 else set()
    return names


def _unseen_part(
    samples: ChannelSet, channel: dict[str, Any] | None, runs: list[TrainedAgent], all_samples: bool, notes: list[str]
) -> dict[str, Any]:
    data = {"sha256": file_hash(channel["file"]) if channel else None, "pairs_sha256": pairs_hash(samples)}
    seen = [run.config.data for run in runs if run.config.data]
    start = max((one["split"]["test"][0] for one in seen if one["pairs_sha256"] == data["pairs_sha256"]), default=0)
    if start and not all_samples:
        notes.append(
            f"Only the last {len(samples) - start:,} of {len(samples):,} pairs are scored: training used the others."
        )
    elif start or any(one["sha256"] == data["sha256"] for one in seen):
        notes.append("An agent was trained on this file, so these figures include channels that it has seen.")
    elif any(holds_seen_pairs(samples, one) for one in seen):
        notes.append("This data seems to hold channels that an agent was trained on, and they are scored too.")
    first = 0 if all_samples else start
    return data | {"pairs": len(samples), "scored": [first, len(samples)]}


def resolve_setting(members: list[Any], env_id: str | None, given: Mapping[str, Any], all_samples: bool) -> Setting:
    agents = [member for member in members if isinstance(member, Agent)]
    runs = [agent for agent in agents if isinstance(agent, TrainedAgent)]
    env_id, keywords, notes = _env_id(agents, env_id), _inherited(agents, given), list[str]()
    channel = given.get("channel", keywords.get("channel"))
    plain_channel, data = as_plain(channel), None
    trained_on = runs[0].config.data if runs and "channel" not in given else None
    if trained_on:
        model, plain_channel = reopen_as_trained(channel, trained_on, notes)
    else:
        model = open_channel(channel)
    if model is channel and is_built_in(model) and is_dataclass(model):
        replace(model)  # made before the evaluation began, so its warnings are raised again for the report
    if isinstance(model, ChannelSet):
        data = _unseen_part(model, plain_channel, runs, all_samples, notes)
    if "channel" in given and agents:
        old_channel = as_plain(agents[0].env_keywords.get("channel"))
        for name in sorted(_superseded_by(model, old_channel, plain_channel) & keywords.keys()):
            notes.append(f"The agents' {name}={keywords.pop(name)} is not applied to these channels.")
        if runs and old_channel != plain_channel and not (data and data["scored"][0]):
            notes.append("The agents were trained on other channels. Far from those, they can do much worse.")
    keywords |= given
    recorded = keywords | ({} if channel is None else {"channel": plain_channel or repr(model)})
    if isinstance(model, ChannelSet) and data:
        data |= {"origin": model.origin} if model.origin else {}
        model.warn_if_wideband(keywords.get("noise_power_dbm"))
        model = model.part(*data["scored"])
        data["zero_users"] = model.zero_users
        if keywords.pop("episode_length", 1) != 1:
            notes.append("Each pair is played once, in an episode of one slot, whatever episode_length is.")
    for run in runs:
        steps = max(read_curve(run.folder)["steps"], default=0)
        if steps < run.config.recipe["steps"]:
            notes.append(f"{run.folder} is unfinished, at {steps:,.0f} of {run.config.recipe['steps']:,} steps.")
    return Setting(env_id, keywords | {"channel": model}, {"env_keywords": recorded, "data": data}, notes)
