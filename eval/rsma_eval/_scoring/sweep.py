"""One evaluation for each value of a keyword."""

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import _checks as checks
from rsma_env import describe_channel, open_channel, task_keywords
from rsma_eval._printable import Result, Sweep
from rsma_eval._result import value_label
from rsma_eval._scoring.counting.slots_file import SlotsFile, checked_path, require_room
from rsma_eval._scoring.match import Progress, score_policies
from rsma_eval._scoring.players.given import Group, gather
from rsma_eval._scoring.players.lineup import agent_policies, line_up
from rsma_eval._scoring.players.solvers import checked_names, refusal
from rsma_eval._scoring.setting.resolve import inherited_channel, resolve_env_id, resolve_setting
from rsma_eval._scoring.setting.setting import Setting, Wishes
from rsma_eval._scoring.warning_notes import noting_warnings

_MOST_POINTS = 100
_PROBED_SLOTS = 3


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
    if repeated := [value for value in values if values.count(value) > 1]:
        raise checks.InputError(f"The sweep has {key}={value_label(repeated[0])} twice.")
    return key, values


def _wishes_at(wishes: Wishes, members: list[Any], key: str, value: Any) -> Wishes:
    """A key that is no keyword of the env is one of its channel's."""
    known, given = task_keywords(resolve_env_id(members, wishes.env_id)), wishes.keywords
    if key in known:
        if given.get(key) is not None or (key == "snr_db" and wishes.snr_points is not None):
            raise checks.InputError(f"{key} is both swept and given. Leave one of them out.")
        if known[key].is_interface or key in ("reward", "report_best"):
            raise checks.InputError(
                f"{key} cannot be swept: every agent plays through its own, or it changes no score."
            )
        return replace(wishes, keywords={**given, key: value})
    channel = describe_channel(inherited_channel(members) if given.get("channel") is None else given["channel"])
    if channel is None or (channel == {"model": "rayleigh"} and key.removeprefix("channel.") == "k_factor"):
        raise checks.InputError(f"To sweep {key}, name a channel that has it, as in --channel rician.")
    hint = checks.suggestion(key, known)
    remedy = hint or (f" If it is your model's, sweep channel.{key}." if ":" in channel.get("model", "") else "")
    if not key.startswith("channel.") and (hint or "model" in channel) and key not in _options_of(channel):
        raise checks.InputError(f"{key!r} is no keyword of the env or of its channel.{remedy}")
    return replace(wishes, keywords={**given, "channel": channel | {key.removeprefix("channel."): value}})


def _options_of(channel: dict[str, Any]) -> Mapping[str, Any]:
    return channel if "file" in channel else describe_channel(open_channel(channel)) or channel


def _fitting(groups: list[Group], setting: Setting, batched: Any, notes: list[str]) -> list[Group]:
    """The members that can play the setting. A name may hold one model for each size."""
    slots, kept = setting.task.begin(np.random.default_rng(0), _PROBED_SLOTS), []
    slots["episode"] = np.arange(_PROBED_SLOTS, dtype=np.int64)
    for group in groups:
        members, reason = [], ""
        kind = batched.get(group.name) if isinstance(batched, Mapping) else batched
        for member in group.members:
            try:
                agent_policies([Group(group.name, [member])], setting, kind, False)[0].players[0].ask(slots)
                members.append(member)
            except Exception as error:  # a user's function fails in its own way on an observation of another size
                reason = " ".join(str(error).split())
        if members:
            kept.append(Group(group.name, members))
        else:
            notes.append(f"{group.name} does not fit and is left out. {reason}")
    return kept


def slots_path(path: Path, key: str, value: Any) -> Path:
    return path.with_stem(f"{path.stem}-" + re.sub(r"[^\w.=+-]+", "_", f"{key}={value_label(value)}"))


def sweep(
    agents: Any,
    over: Mapping[str, Sequence[Any]],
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
    baselines: Sequence[str] = (),
    save_slots: Any = None,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> Sweep:
    """`evaluate` at each value of one keyword, with one seed, so that points of one shape share their channels.

    An agent or a baseline that does not fit a point is left out of it, and so is a point that fails, with a note.

    Args:
        over: an env's keyword, or one of its channel's, with its values: {"num_users": [2, 4, 8]}.
        save_slots: each point gets a file of its own, with KEY=VALUE added to this name.
    """
    (key, values), solvers = _checked(over), checked_names(baselines)
    path, notes = None if save_slots is None else checked_path(save_slots), list[str]()
    with noting_warnings(notes):
        groups = gather(agents, checks.flag("allow_pickle", allow_pickle), vecnormalize)
    if isinstance(batched, Mapping):
        checks.known_keys("agent in batched", batched, [group.name for group in groups])
    members = [member for group in groups for member in group.members]
    base = Wishes(env_id, env_keywords, episodes, seed, snr_points, outage_rate, all_samples)
    points, sizes, refusals = [_wishes_at(base, members, key, value) for value in values], [], []
    for value, wishes in zip(values, points, strict=True):  # every value is checked before any is played
        try:
            with warnings.catch_warnings(action="ignore"):
                setting = resolve_setting(members, wishes)
            if path:
                require_room(setting, len(groups) + len(setting.task.all_references), setting.task.action_size)
        except checks.InputError as error:
            raise checks.InputError(f"At {key}={value_label(value)}: {error}") from None
        sizes.append(setting.slots)
        refusals.append({name: reason for name in solvers if (reason := refusal(name, setting.task))})
    for name in solvers:
        if all(name in refused for refused in refusals):
            raise checks.InputError(refusals[0][name])

    def play(i: int) -> Result:
        warned = list(refusals[i].values())
        with noting_warnings(warned):
            setting = resolve_setting(members, points[i])
            fitting = _fitting(groups, setting, batched, warned)
            kinds = {g.name: batched.get(g.name) for g in fitting} if isinstance(batched, Mapping) else batched
            policies = line_up(fitting, setting, kinds, [name for name in solvers if name not in refusals[i]])
        saved = SlotsFile(slots_path(path, key, values[i]), setting, policies) if path else None
        pace = progress and (lambda done, _: progress(sum(sizes[:i]) + done, sum(sizes)))
        return score_policies(setting, policies, warned, pace, saved)

    results, errors = list[Any](), []
    for i, value in enumerate(values):
        try:
            results.append(play(i))
        except Exception as error:  # the other points' work must not go with it
            results.append(None)
            errors.append(error)
            with noting_warnings(notes):
                warnings.warn(f"{key}={value_label(value)} failed and is left out: {error!r}", stacklevel=2)
    if len(errors) == len(values):
        raise errors[0]
    return Sweep(key, values, results, notes)
