"""One evaluation for each value of a keyword."""

import json
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import _checks as checks
from rsma_env import describe_channel, open_channel, task_keywords, task_type
from rsma_eval._printable import Result, Sweep
from rsma_eval._result import value_label
from rsma_eval._scoring.counting.slots_file import SlotsFile, checked_path, require_room
from rsma_eval._scoring.given_env import given_env
from rsma_eval._scoring.match import Progress, score_policies
from rsma_eval._scoring.players.at_a_point import fitting, named_for, preferred, require_known_points
from rsma_eval._scoring.players.given import Group, Handling, gather, members_of, with_wrap
from rsma_eval._scoring.players.lineup import line_up
from rsma_eval._scoring.players.searching import effort_and_keywords, require_search
from rsma_eval._scoring.players.solvers import checked_names, refusal
from rsma_eval._scoring.players.training_env import KnownEnv
from rsma_eval._scoring.setting.resolve import inherited_channel, resolve_env_id, resolve_setting
from rsma_eval._scoring.setting.setting import Wishes
from rsma_eval._scoring.warning_notes import noting_warnings

_MOST_POINTS = 100


def _checked(over: Any) -> tuple[str, list[Any]]:
    if not isinstance(over, Mapping) or len(over) != 1:
        raise checks.InputError(f"A sweep takes one keyword, as in {{'num_users': [2, 4]}}, got {checks.show(over)}.")
    ((key, values),) = over.items()
    if not isinstance(key, str) or not isinstance(values, list | tuple | range | np.ndarray):
        raise checks.InputError(f"A sweep takes a keyword and a list of its values, got {checks.show(over)}.")
    checks.integer("The number of values in a sweep", len(values), 1, _MOST_POINTS)
    try:
        values = json.loads(to_json(list(values)))
    except ValueError:
        raise checks.InputError(
            f"A sweep's values must be finite numbers, text or lists, got {checks.show(values)}."
        ) from None
    repeated = [value for value in values if values.count(value) > 1]
    if repeated:
        raise checks.InputError(f"The sweep has {key}={value_label(repeated[0])} twice.")
    return key, values


def _wishes_at(wishes: Wishes, members: list[Any], key: str, value: Any) -> Wishes:
    """A key that is no keyword of the env is one of its channel's."""
    env_id = resolve_env_id(members, wishes.env_id)
    known = task_keywords(env_id)
    given = wishes.keywords
    if key in known:
        if given.get(key) is not None or (key == "snr_db" and wishes.snr_points is not None):
            raise checks.InputError(f"{key} is both swept and given. Leave one of them out.")
        if known[key].is_interface or key in task_type(env_id).reward_keywords:
            raise checks.InputError(
                f"{key} cannot be swept: every agent plays through its own, or it changes no score."
            )
        return replace(wishes, keywords={**given, key: value}, swept=key)
    refused = task_type(env_id).refused_keywords
    if key in refused:
        checks.known_keys("keyword", [key], known, refused)
    channel = describe_channel(inherited_channel(members) if given.get("channel") is None else given["channel"])
    return replace(wishes, keywords={**given, "channel": _channel_at(channel, key, value, known)})


def _channel_at(channel: dict[str, Any] | None, key: str, value: Any, known: Collection[str]) -> dict[str, Any]:
    """The channel with one option changed. `known` are the env's keywords, of which `key` may be a misspelling."""
    option = key.removeprefix("channel.")
    if channel is None or (channel == {"model": "rayleigh"} and option == "k_factor"):
        raise checks.InputError(f"To sweep {key}, name a channel that has it, as in --channel rician.")

    hint = checks.suggestion(key, known)
    is_in_doubt = option == key and (hint or "model" in channel)  # a file's reader checks its options itself
    if is_in_doubt and key not in _options_of(channel):
        if not hint and ":" in channel.get("model", ""):
            hint = f" If it is your model's, sweep channel.{key}."
        raise checks.InputError(f"{key!r} is no keyword of the env or of its channel.{hint}")
    return channel | {option: value}


def _options_of(channel: dict[str, Any]) -> Mapping[str, Any]:
    return channel if "file" in channel else describe_channel(open_channel(channel)) or channel


def slots_path(path: Path, key: str, value: Any) -> Path:
    return path.with_stem(f"{path.stem}-" + re.sub(r"[^\w.=+-]+", "_", f"{key}={value_label(value)}"))


def _require_own_files(path: Path, key: str, values: list[Any]) -> None:
    owners: dict[Path, Any] = {}
    for value in values:
        file = slots_path(path, key, value)
        if file in owners:
            raise checks.InputError(
                f"The slots of {key}={value_label(owners[file])} and of {key}={value_label(value)} would both be saved "
                f"as {file.name}. Sweep those two values separately, each with its own save_slots."
            )
        owners[file] = value


@dataclass(frozen=True)
class _Point:
    value: Any
    wishes: Wishes
    members: list[Any]  # whose keywords it inherits
    env: KnownEnv
    slots: int
    effort: int
    refusals: dict[str, str]  # why a solver does not apply here


def _planned(
    groups: list[Group], base: Wishes, key: str, value: Any, solvers: list[str], effort: int, is_saved: bool
) -> _Point:
    members = []
    for whole, named in zip(groups, named_for(groups, value), strict=True):
        # A policy without a model here still decides the env, so that the points stay comparable.
        members += preferred(named, key, value).members or whole.members
    wishes = _wishes_at(base, members, key, value)
    try:
        with warnings.catch_warnings(action="ignore"):  # they come again when the point is played
            setting = resolve_setting(members, wishes)
        require_search(setting, effort)
        if is_saved:
            require_room(setting, len(groups) + len(setting.task.all_references), setting.task.action_size)
    except checks.InputError as error:
        raise checks.InputError(f"At {key}={value_label(value)}: {error}") from None
    reasons = {name: refusal(name, setting.task) for name in solvers}
    refusals = {name: why for name, why in reasons.items() if why}
    env = KnownEnv(setting.env_id, setting.record()["env_keywords"])
    return _Point(value, wishes, members, env, setting.slots, effort, refusals)


def _apart_from(channel: Any, key: str) -> Any:
    if not isinstance(channel, dict):
        return channel
    return {name: option for name, option in channel.items() if name != key.removeprefix("channel.")}


def _changes_too(name: str, envs: list[KnownEnv], key: str) -> bool:
    """A default that follows the swept keyword does not count, nor one that a run only spells out.

    Nor do the points at which the keyword has no meaning.
    """
    envs = [env for env in envs if not env.rules_out(name)]
    inherited = [env.keywords.get(name) for env in envs]
    if name == "channel":
        inherited = [_apart_from(channel, key) for channel in inherited]
    if len(set(map(repr, inherited))) <= 1:
        return False
    return not all(env.has(name, envs[0].value(name)) for env in envs)


def _warn_of_other_changes(points: list[_Point], key: str) -> None:
    """Each point inherits from its own models, which may differ in more than the swept keyword."""
    envs = [point.env for point in points]
    for name, keyword in task_keywords(envs[0].env_id).items():
        if name != key and not keyword.is_interface and _changes_too(name, envs, key):
            each = " | ".join(env.shown(name) for env in envs)
            warnings.warn(
                f"The points differ in {name} too ({each}), which they take from the agents, so the curves do not show "
                f"the effect of {key} alone. Give {name} to hold it fixed.",
                stacklevel=3,
            )


def _play(
    point: _Point, groups: list[Group], key: str, solvers: list[str], path: Path | None, progress: Progress | None
) -> Result:
    notes = list(point.refusals.values())
    with noting_warnings(notes):
        setting = resolve_setting(point.members, point.wishes)
        playing = fitting(groups, setting, key, point.value, notes)
        policies = line_up(playing, setting, [name for name in solvers if name not in point.refusals], point.effort)
    saved = SlotsFile(slots_path(path, key, point.value), setting, policies) if path else None
    return score_policies(setting, policies, notes, progress, saved)


def _within(progress: Progress | None, before: int, total: int) -> Progress | None:
    """A point's progress as part of the whole sweep's."""
    return None if progress is None else lambda done, _: progress(before + done, total)


def sweep(
    agents: Any,
    over: Mapping[str, Sequence[Any]],
    env_id: Any = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    snr_points: Sequence[float] | None = None,
    outage_rate: float = 1.0,
    all_samples: bool = False,
    allow_pickle: bool = False,
    vecnormalize: Any = None,
    wrap: Any = None,
    batched: bool | Mapping[str, bool] | None = None,
    baselines: Sequence[str] = (),
    save_slots: Any = None,
    search_effort: int | None = None,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> Sweep:
    """`evaluate` at each value of one keyword, with one seed, so that points of one shape share their channels.

    An agent or a baseline that does not fit a point is left out of it, and so is a point that fails, with a note.

    `env_id`, `episodes`, `seed`, `snr_points`, `outage_rate`, `all_samples`, `allow_pickle`, `vecnormalize`, `wrap`,
    `batched`, `baselines`, `search_effort`, `progress` and `env_keywords` are as in `evaluate`.

    Args:
        agents: as in `evaluate`. A name may also hold a model for each value: {"mine": {2: first, 4: second}}. Of a
            list, those play that were trained at a point, or else all that fit it.
        over: an env's keyword, or one of its channel's, with its values: {"num_users": [2, 4, 8]}.
        save_slots: each point gets a file of its own, with KEY=VALUE added to this name.

    Returns:
        A `Sweep`, with a `Result` for each value.

    Example:
        >>> import rsma_eval
        >>> swept = rsma_eval.sweep("RSMA-PowerSplit-v0", {"num_antennas": [2, 4, 8]})  # doctest: +SKIP
        >>> rsma_eval.write_report(swept, "antennas")  # doctest: +SKIP
    """
    key, values = _checked(over)
    env = given_env(env_id)
    solvers = checked_names(baselines)
    path = None if save_slots is None else checked_path(save_slots)
    if path:
        _require_own_files(path, key, values)
    notes: list[str] = []
    with noting_warnings(notes):
        groups = gather(agents, Handling(allow_pickle, vecnormalize, batched, env.wrappers))
    groups, env_keywords = with_wrap(groups, wrap, env.env_id, env_keywords)
    effort, env_keywords = effort_and_keywords(search_effort, members_of(groups), env.env_id, env_keywords)
    require_known_points(groups, key, values)
    keywords = env.keywords_with(env_keywords, [key] if snr_points is None else [key, "snr_db"])
    env_id = resolve_env_id(members_of(groups), env.env_id)
    base = Wishes(env_id, keywords, episodes, seed, snr_points, outage_rate, all_samples)

    # Every value is checked before any is played.
    points = [_planned(groups, base, key, value, solvers, effort, is_saved=path is not None) for value in values]
    for name in solvers:
        if all(name in point.refusals for point in points):
            raise checks.InputError(points[0].refusals[name])
    with noting_warnings(notes):
        _warn_of_other_changes(points, key)

    results: list[Result | None] = []
    errors = []
    sizes = [point.slots for point in points]
    for i, point in enumerate(points):
        point_progress = _within(progress, sum(sizes[:i]), sum(sizes))
        try:
            results.append(_play(point, groups, key, solvers, path, point_progress))
        except Exception as error:  # the other points' work must not go with it
            results.append(None)
            errors.append(error)
            with noting_warnings(notes):
                warnings.warn(f"{key}={value_label(point.value)} failed and is left out: {error!r}", stacklevel=2)
    if len(errors) == len(values):
        raise errors[0]
    return Sweep(key, values, results, notes)
