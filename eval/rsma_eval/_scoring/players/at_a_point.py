"""Which members of each policy play at one point of a sweep."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import task_keywords
from rsma_env._checks import InputError, show
from rsma_eval._result import value_label
from rsma_eval._scoring.players.entering import enter
from rsma_eval._scoring.players.given import Group
from rsma_eval._scoring.players.training_env import KnownEnv, training_envs
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._wording import pretrained_label

_TRIED_EPISODES = 3


def _points_of(group: Group) -> list[Any]:
    """In the plain form that a sweep's values have."""
    return list(json.loads(to_json(group.points)))


def require_known_points(groups: list[Group], key: str, values: list[Any]) -> None:
    for group in groups:
        if group.points is not None and not any(point in values for point in _points_of(group)):
            raise InputError(
                f"{group.name} has models for {show(group.points)}, but the sweep has {key}={show(values)}."
            )


def named_for(groups: list[Group], value: Any) -> list[Group]:
    """Where the caller gave a model for each value, only that one. Such a group may be left with none."""
    chosen = []
    for group in groups:
        if group.points is not None:
            pairs = zip(group.members, _points_of(group), strict=True)
            group = replace(group, members=[member for member, point in pairs if point == value])
        chosen.append(group)
    return chosen


def _is_at(env: KnownEnv, key: str, value: Any) -> bool:
    if key not in task_keywords(env.env_id):
        is_file = key.removeprefix("channel.") == "file" and isinstance(value, str)
        return env.is_at(key, str(Path(value).expanduser().resolve()) if is_file else value)
    if value is not None and env.rules_out(key):
        return False
    return env.is_at(key, value)


def _trained_at(member: Any, key: str, value: Any) -> bool:
    envs = training_envs(member)
    return bool(envs) and all(_is_at(env, key, value) for env in envs)


def preferred(group: Group, key: str, value: Any) -> Group:
    """Of a list, those that were trained at this value, if there are any."""
    if group.points is not None or len(group.members) == 1:
        return group
    return replace(group, members=[one for one in group.members if _trained_at(one, key, value)] or group.members)


def _why_not(group: Group, member: Any, setting: Setting) -> str:
    """Nothing, if the member can play a few slots."""
    rng = np.random.default_rng(0)
    first = setting.task.begin(rng, _TRIED_EPISODES) | {"episode": np.arange(_TRIED_EPISODES, dtype=np.int64)}
    try:
        with warnings.catch_warnings(action="ignore"):  # those of the members that play come again
            player = enter(group, member, setting, is_alone=False)
            player.begin(rng, first)
            if player.reference.act:
                player.reference.act(first)
    except Exception as error:  # a user's function fails in its own way on an observation of another size
        return " ".join(str(error).split()) or repr(error)
    return ""


def _how_many(whole: Group, playing: list[Any], key: str, value: Any) -> str:
    count = f"{len(playing)} of the {len(whole.members)} members of {whole.name} played"
    if whole.points is not None:
        return f"{count}."
    if all(_trained_at(member, key, value) for member in playing):
        return f"{count}, as trained at that {key}."
    if len(playing) == 1:
        return f"{count}, as the only one that fits."
    envs = [training_envs(member) for member in playing]
    if all(envs) and all(env.has(key, envs[0][0].value(key)) for each in envs for env in each):
        return f"{count}, averaged as seeds."
    return (
        f"{count}, averaged as seeds, since none is known to be trained at that {key}. If each is meant for one value, "
        f"say so: {{{whole.name!r}: {{VALUE: model, ...}}}}."
    )


def fitting(groups: list[Group], setting: Setting, key: str, value: Any, notes: list[str]) -> list[Group]:
    """The groups that play at this point, each with the members that do. `notes` is told how many those are."""
    kept = []
    for whole in named_for(groups, value):
        if not whole.members:
            notes.append(f"{whole.name} has no model for {key}={value_label(value)}, and is left out.")
            continue
        candidates = preferred(whole, key, value).members
        reasons = [_why_not(whole, member, setting) for member in candidates]
        playing = [member for member, reason in zip(candidates, reasons, strict=True) if not reason]
        if not playing:
            label = pretrained_label(whole.name) if whole.is_pretrained else whole.name
            notes.append(f"{label} does not fit and is left out. {reasons[-1]}")
            continue
        if len(whole.members) > 1:
            notes.append(_how_many(whole, playing, key, value))
        kept.append(replace(whole, members=playing))
    return kept
