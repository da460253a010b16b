"""The env that an agent was made for, and how it differs from the one that is scored."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsma_agents import Agent, Sb3Model, TrainedAgent
from rsma_env import Task, describe_channel, make_task, open_channel, task_keywords, task_type
from rsma_env._checks import InputError, show
from rsma_eval._scoring.setting.setting import Setting


def _is_same(one: Any, other: Any) -> bool:
    """A number equals a range or a list that holds nothing else."""
    if one is None or other is None:
        return one is other
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_is_same(one[key], other[key]) for key in one)
    try:
        return bool(np.all(np.asarray(one, float) == np.asarray(other, float)))
    except (TypeError, ValueError):
        return one is other or repr(one) == repr(other)


def _means_the_same(kind: type[Task], name: str, one: Any, other: Any) -> bool:
    """Two values of a keyword, of which one may only spell out what None stands for."""
    implied = kind.implied_values.get(name)
    return _is_same(implied if one is None else one, implied if other is None else other)


def _with_defaults(env_id: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: keyword.default for name, keyword in task_keywords(env_id).items()} | dict(keywords)


def _data_of(task: Task) -> dict[str, dict[str, Any]]:
    """For each keyword that holds data, in one form, however it was given."""
    each = task.source.samples.as_keywords() if task.source.samples else {}
    return {name: {"samples": len(samples), "sha256": samples.digest()} for name, samples in each.items()}


def _model_of(task: Task, keyword: Any) -> dict[str, Any]:
    """In one form, however it was given."""
    described = describe_channel(task.source.process)
    if described:
        return described
    own = open_channel(task.defaults.get("channel") if keyword is None else keyword)
    attributes = {name: value for name, value in getattr(own, "__dict__", {}).items() if not name.startswith("_")}
    return describe_channel(own) or {"model": type(own).__name__, **attributes}


@dataclass(frozen=True)
class KnownEnv:
    env_id: str
    keywords: Mapping[str, Any]
    made: Task | None = None  # its task, if that is at hand
    may_open: bool = True  # if not, its keywords are compared as they were saved

    @cached_property
    def _task(self) -> Task | None:
        if self.made or not self.may_open:
            return self.made
        try:
            with warnings.catch_warnings(action="ignore"):  # they were shown when it was first made
                return make_task(self.env_id, **self.keywords)
        except (InputError, OSError):  # its file may be gone
            return None

    @cached_property
    def _data(self) -> dict[str, dict[str, Any]]:
        return _data_of(self._task) if self._task else {}

    @cached_property
    def _channel(self) -> dict[str, Any] | None:
        keyword = self.keywords.get("channel")
        if self._task is None:
            return describe_channel(keyword)
        return self._data.get("channel") or _model_of(self._task, keyword)

    def value(self, name: str) -> Any:
        """A keyword as it takes effect: also where it is a default, or comes from the channels."""
        if name == "channel":
            return self._channel
        if name in task_type(self.env_id).data_keywords and name in self._data:
            return self._data[name]
        known = task_keywords(self.env_id)
        if name not in known:  # one of the channel's, as sweeps name them
            name = name.removeprefix("channel.")
            as_given = describe_channel(self.keywords.get("channel")) or {}
            return as_given.get(name, (self._channel or {}).get(name))
        given = self.keywords.get(name)
        if given is None and self._task and hasattr(self._task.source, name):
            return getattr(self._task.source, name)
        return known[name].default if given is None else given

    def has(self, name: str, value: Any) -> bool:
        return _means_the_same(task_type(self.env_id), name, self.value(name), value)

    def rules_out(self, name: str) -> bool:
        """Whether the keyword has no meaning beside the env's others."""
        return name in task_type(self.env_id).keywords_ruled_out(_with_defaults(self.env_id, self.keywords))

    def is_at(self, name: str, given: Any) -> bool:
        """As `has`, for a keyword as a caller gives it, such as a channel by its name."""
        if name in ("channel", *task_type(self.env_id).data_keywords):
            given = replace(self, keywords={**self.keywords, name: given}, made=None).value(name)
        return self.has(name, given)

    def shown(self, name: str) -> str:
        value = self.value(name)
        if isinstance(value, dict) and value is self._data.get(name):
            file = (describe_channel(self.keywords.get(name)) or {}).get("file")
            return f"{value['samples']:,} samples" + (f" of {file}" if file else "")
        if name == "channel" and isinstance(value, dict):
            return " ".join(one if key == "model" else f"{key}={show(one)}" for key, one in value.items())
        return show(value)


def training_envs(member: Any) -> list[KnownEnv]:
    """One for each distinct sub-env. Empty if that cannot be known, as for a zip or a function."""
    if isinstance(member, TrainedAgent):
        return [KnownEnv(member.env_id, member.config.env_keywords, may_open=member.may_reopen_training)]
    if isinstance(member, Agent):
        return [KnownEnv(member.env_id, member.env_keywords)]
    if not isinstance(member, Sb3Model):
        return []
    settings = member.wrappers.settings
    local = member.wrappers.our_envs
    made = local[0].next_task if local and len(settings) == 1 else None
    return [KnownEnv(env_id, keywords, made) for env_id, keywords in settings]


def _differences(trained: list[KnownEnv], scored: KnownEnv) -> list[str]:
    phrases = []
    for name, keyword in task_keywords(scored.env_id).items():
        if keyword.is_interface or name in task_type(scored.env_id).reward_keywords:
            continue
        if not all(env.has(name, scored.value(name)) for env in trained):
            then = " or ".join(dict.fromkeys(env.shown(name) for env in trained))
            phrases.append(f"{name}={then} (here {scored.shown(name)})")
    return phrases


def live_model_notes(name: str, member: Sb3Model, setting: Setting) -> list[str]:
    trained = training_envs(member)
    if not trained:
        return []
    remedy = "To score it there, pass its env in place of the id."
    if trained[0].env_id != setting.env_id:
        return [f"The env of {name} is {trained[0].env_id}, but it is scored on {setting.env_id}. {remedy}"]
    scored = KnownEnv(setting.env_id, setting.keywords, setting.task)
    notes = []
    differences = _differences(trained, scored)
    if differences:
        notes.append(f"The env of {name} differs from this one: {'; '.join(differences)}. {remedy}")
    samples = setting.task.source.samples
    telling = samples.telling_parts() if samples else {}
    if any(env.has(key, scored.value(key)) for env in trained for key in telling):
        notes.append(f"These channels are those of the env of {name}, so it may have been trained on them.")
    return notes


def _span(values: list[Any]) -> tuple[float, float] | None:
    """The lowest and the highest number in them. None unless all are numbers, or lists of them."""
    try:
        numbers = np.concatenate([np.asarray(value, float).ravel() for value in values])
    except (TypeError, ValueError):
        return None
    return None if np.isnan(numbers).any() else (float(numbers.min()), float(numbers.max()))


def _unmet_goal(kind: type[Task], name: str, trained: list[Any], scored: Any) -> str:
    """What training met in place of `scored`, if it never met that. Among several numbers, it met those between."""
    if any(_means_the_same(kind, name, value, scored) for value in trained):
        return ""
    if all(_means_the_same(kind, name, value, trained[0]) for value in trained):
        return f"{name}={show(trained[0])}"
    implied = kind.implied_values.get(name)
    met = _span([implied if value is None else value for value in trained])
    if met is None:
        return f"{name}={' or '.join(dict.fromkeys(map(show, trained)))}"
    asked = _span([implied if scored is None else scored])
    if asked and met[0] <= asked[0] and asked[1] <= met[1]:
        return ""
    return f"{name} from {met[0]:g} to {met[1]:g}"


def _trained_keywords(own: Mapping[str, Any], setting: Setting) -> dict[str, Any]:
    kept = {key: value for key, value in own.items() if key in setting.keywords}
    dropped = {key: value for key, value in own.items() if key not in kept}
    return _with_defaults(setting.env_id, {**own, **setting.task.keywords_in_place_of(dropped, kept)})


def other_goal_notes(name: str, member: Agent, setting: Setting) -> list[str]:
    """Our agents bring their other keywords with them, and get notes on unfamiliar channels."""
    task = setting.task
    own = member.config.settings if isinstance(member, TrainedAgent) else [member.env_keywords]
    trained = [_trained_keywords(keywords, setting) for keywords in own]
    scored = _with_defaults(setting.env_id, setting.keywords)
    ruled_out = task.keywords_ruled_out(scored)  # the note on the keyword that rules them out says it all
    verb = "trained" if isinstance(member, TrainedAgent) else "made"
    subject = "The pretrained agent" if isinstance(member, TrainedAgent) and member.is_pretrained else name
    notes = []
    for key in task.goal_keywords:
        instead = _unmet_goal(type(task), key, [keywords[key] for keywords in trained], scored[key])
        if instead and key not in ruled_out:
            notes.append(f"{subject} was {verb} for {instead}, and is scored with {key}={show(scored[key])}.")
    return notes
