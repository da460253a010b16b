"""From the agents and the caller's wishes to one setting."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_agents import Agent, TrainedAgent
from rsma_agents._internal import superseded_by
from rsma_env import DEFAULT_ENV_ID, Task, describe_channel, find_task, make_task, task_type
from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_eval._scoring.setting import notes
from rsma_eval._scoring.setting.channels import Channels, Data, describe_all, open_channels, split_data
from rsma_eval._scoring.setting.keywords import inherited_keywords, keywords_in_place, leading_agents, refuse_unopened
from rsma_eval._scoring.setting.setting import MAX_EPISODES, Setting, Wishes

MAX_SNR_POINTS = 100


def resolve_env_id(members: list[Any], asked: str | None) -> str:
    agents = [member for member in members if isinstance(member, Agent)]
    if asked is None:
        for agent in agents:
            if isinstance(agent, TrainedAgent):
                agent.config.require_task()
    env_id = find_task(asked or (agents[0].env_id if agents else DEFAULT_ENV_ID))
    for agent in agents:
        if agent.env_id != env_id:
            raise InputError(
                f"An agent for {agent.env_id} cannot be scored on {env_id}: its observations and actions mean "
                "something else there. Evaluate each env's agents separately."
            )
    return env_id


def inherited_channel(members: list[Any]) -> Any:
    refuse_unopened(leading_agents(members), ["channel"])
    return next((agent.env_keywords.get("channel") for agent in leading_agents(members)), None)


def _snr_points(wishes: Wishes) -> list[float | None]:
    if wishes.snr_points is None:
        return [None]
    levels = np.unique(checks.bounded_array("snr_points", wishes.snr_points, -checks.MAX_DB, checks.MAX_DB)).tolist()
    checks.integer("The number of snr_points", len(levels), 1, MAX_SNR_POINTS)
    return levels


def _given_keywords(wishes: Wishes, points: list[float | None]) -> dict[str, Any]:
    given = {name: value for name, value in wishes.keywords.items() if value is not None}
    if None in points:
        return given
    if "snr_db" in given:
        raise InputError("Give either snr_points or snr_db, not both.")
    return given | {"snr_db": (points[0], points[-1])}


def _meant_as_none(wishes: Wishes, env_id: str) -> dict[str, None]:
    """Any other None leaves its keyword to the agents."""
    names = {*task_type(env_id).none_keywords, wishes.swept}
    return {name: None for name, value in wishes.keywords.items() if value is None and name in names}


def _is_named_again(agent: Agent, channels: Channels) -> bool:
    """The caller has to name an ONNX file's own channel file, and by that chooses no other channels."""
    if not isinstance(agent, TrainedAgent) or "channel" not in agent.unopened_keywords:
        return False
    own = describe_channel(agent.env_keywords["channel"]) or {}
    return "file" in own and own["file"] == (channels.description or {}).get("file")


def _dropped_keywords(
    env_id: str, leaders: list[Agent], inherited: Mapping[str, Any], given: Mapping[str, Any], channels: Channels
) -> dict[str, Any]:
    """The inherited keywords that do not suit the channels that the caller chose."""
    if not leaders:
        return {}
    trained = leaders[0].env_keywords
    names = set(task_type(env_id).keywords_superseded(trained, {**inherited, **given}))
    if "channel" in given and not _is_named_again(leaders[0], channels):
        names |= superseded_by(channels.model, describe_channel(trained.get("channel")), channels.description)
    return {name: inherited[name] for name in sorted(names & inherited.keys())}


def _is_elsewhere(env_id: str, agent: Agent, channels: Channels, is_replaced: bool) -> bool:
    """Whether the caller, or an export before, has put other channels in the place of those of training."""
    trained = agent.env_keywords
    if isinstance(agent, TrainedAgent) and not agent.is_pretrained:
        trained = agent.config.env_keywords
        is_replaced |= any(trained.get(name) != agent.env_keywords.get(name) for name in channels.descriptions)
    return is_replaced and describe_all(env_id, trained) != channels.descriptions


def _as_played(
    env_id: str, keywords: dict[str, Any], points: list[float | None], has_data: bool
) -> tuple[Task, dict[str, Any]]:
    """The task, and the keywords that an evaluation had to change for it."""
    task = make_task(env_id, **keywords)
    changes: dict[str, Any] = {}
    if task.has_state and len(points) > 1:  # every episode is given its point, so references need not plan for a range
        changes["snr_db"] = points[0]
    if has_data and not task.has_state and task.episode_length != 1:
        changes["episode_length"] = 1
    if changes:
        task = make_task(env_id, **keywords | changes)
    return task, changes


def _episode_count(task: Task, episodes: int | None) -> int:
    samples = None if task.has_state else task.source.samples
    if episodes is not None:
        return min(checks.integer("episodes", episodes, 1, MAX_EPISODES), len(samples) if samples else MAX_EPISODES)
    return len(samples) if samples else max(task.test_slots // task.episode_length, 30)


def _record(keywords: Mapping[str, Any], channels: Channels, data: Data | None) -> dict[str, Any]:
    plain = dict(keywords)
    if not channels.is_default:
        plain["channel"] = channels.description or repr(channels.model)
    opened = channels.matched.as_keywords() if channels.matched else {}
    plain |= {name: description or repr(opened.get(name)) for name, description in channels.further.items()}
    return {"env_keywords": plain, "data": data.record() if data else None}


def resolve_setting(members: list[Any], wishes: Wishes) -> Setting:
    runs = [member for member in members if isinstance(member, TrainedAgent)]
    leaders = leading_agents(members)

    # What the caller chose, and what the agents hand down.
    points = _snr_points(wishes)
    given = _given_keywords(wishes, points)
    env_id = resolve_env_id(members, wishes.env_id)
    stated = given | _meant_as_none(wishes, env_id)
    inherited = inherited_keywords(env_id, leaders, stated)
    new_data = {name: stated[name] for name in task_type(env_id).data_keywords if name in stated}

    # The channels, and the keywords that suit them.
    channels = open_channels(env_id, leaders, inherited, given | new_data)
    data = split_data(channels, runs, wishes.all_samples)
    is_replaced = bool("channel" in given or new_data)
    is_elsewhere = bool(leaders) and _is_elsewhere(env_id, leaders[0], channels, is_replaced)
    is_own_test_part = data is not None and data.first_row > 0
    dropped = _dropped_keywords(env_id, leaders, inherited, given, channels)
    chosen = {name: value for name, value in inherited.items() if name not in dropped} | given
    chosen |= keywords_in_place(env_id, leaders, chosen)
    if data:
        data.whole.warn_if_wideband(chosen.get("noise_power_dbm"))

    # The task that is played.
    keywords = chosen | {"channel": channels.model} | (data.scored.as_keywords() if data else {})
    task, changes = _as_played(env_id, keywords, points, has_data=data is not None)
    episodes = _episode_count(task, wishes.episodes)

    sentences = [
        *channels.reading_notes,
        *notes.about_training_data(data),
        *notes.about_dropped_keywords(dropped),
        *notes.about_mixed_data(data, inherited, given),
        *notes.about_episodes(data, task.has_state, is_shortened="episode_length" in changes),
        *notes.about_samples(data, task.has_state, episodes),
    ]
    return Setting(
        env_id=env_id,
        task=task,
        episodes=episodes,
        snr_points=points,
        seed=wishes.seed,
        outage_rate=float(wishes.outage_rate),
        notes=sentences,
        has_other_channels=is_elsewhere and not is_own_test_part,
        given=given,
        keywords=keywords | changes,
        _record=_record(chosen, channels, data),
    )
