"""The channels that are scored: opened once, and for data, without the part that training used."""

from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

from rsma_agents import Agent, TrainedAgent
from rsma_agents._internal import is_built_in
from rsma_agents._storage import file_hash
from rsma_env import ChannelModel, ChannelSet, describe_channel, open_channel, task_keywords, task_type
from rsma_env import _checks as checks


@dataclass(frozen=True)
class Channels:
    model: ChannelModel
    is_default: bool  # neither the caller nor an agent names any
    description: dict[str, Any] | None  # as JSON, which an array or a user's object has not
    reading_notes: tuple[str, ...] = ()
    matched: ChannelSet | None = None  # the samples, if the task's `data_keywords` hold some
    further: Mapping[str, dict[str, Any] | None] = field(default_factory=dict)  # their descriptions

    @property
    def samples(self) -> ChannelSet | None:
        return self.matched or (self.model if isinstance(self.model, ChannelSet) else None)

    @property
    def descriptions(self) -> dict[str, dict[str, Any] | None]:
        return {"channel": self.description, **self.further}


@dataclass(frozen=True)
class Data:
    """A file or an array, and the part of it that is scored."""

    whole: ChannelSet
    scored: ChannelSet
    hashes: Mapping[str, Any]
    overlaps: frozenset[str]  # the kinds of overlap with data that went into an agent

    @property
    def first_row(self) -> int:
        return len(self.whole) - len(self.scored)

    def record(self) -> dict[str, Any]:
        record = {**self.hashes, "pairs": len(self.whole), "scored": [self.first_row, len(self.whole)]}
        if self.whole.origin:
            record["origin"] = self.whole.origin
        return record | {"zero_users": self.scored.zero_users}


def _open(env_id: str, keywords: Mapping[str, Any]) -> ChannelModel:
    known = task_keywords(env_id)
    channel = keywords.get("channel")
    if channel is None:
        channel = known["channel"].default

    if "num_users" in known:
        users = keywords.get("num_users") and checks.integer("num_users", keywords["num_users"], 2, checks.MAX_USERS)
        model = open_channel(channel, users, known["num_users"].default)
    else:
        model = open_channel(channel)
    if model is channel and is_built_in(model) and is_dataclass(model):
        replace(model)  # type: ignore[type-var]  # made before the evaluation, so it warns again for the report
    return model


def describe_all(env_id: str, keywords: Mapping[str, Any]) -> dict[str, dict[str, Any] | None]:
    """Of `channel`, and of those of the task's `data_keywords` that are given."""
    further = [name for name in task_type(env_id).data_keywords if keywords.get(name) is not None]
    return {name: describe_channel(keywords.get(name)) for name in ("channel", *further)}


def _open_matched(env_id: str, keywords: Mapping[str, Any]) -> ChannelSet | None:
    known = task_keywords(env_id)
    checks.known_keys("keyword", keywords, known, task_type(env_id).refused_keywords)
    defaults = {name: keyword.default for name, keyword in known.items()}
    return task_type(env_id).open_data_keywords(defaults | dict(keywords))


def _beside_matched(env_id: str, keywords: Mapping[str, Any], matched: ChannelSet) -> Channels:
    """`channel` may be one of the matched links, or a model beside them."""
    further = describe_all(env_id, keywords)
    description = further.pop("channel")
    model = matched.as_keywords().get("channel") or _open(env_id, keywords)
    return Channels(model, keywords.get("channel") is None, description, matched=matched, further=further)


def open_channels(
    env_id: str, leaders: list[Agent], inherited: Mapping[str, Any], given: Mapping[str, Any]
) -> Channels:
    """A run's own file is read as in training, unless the caller chooses otherwise."""
    run = next((agent for agent in leaders if isinstance(agent, TrainedAgent)), None)
    keywords = {**inherited, **given}
    is_chosen = bool(given.keys() & {"channel", "num_users", *task_type(env_id).data_keywords})
    if run and run.config.data and run.may_reopen_training and not is_chosen:
        notes: list[str] = []
        samples, readings = run.config.reopen_by_keyword(notes)
        if "links" not in run.config.data:
            return Channels(samples, False, readings["channel"], tuple(notes))
        return _beside_matched(env_id, keywords, samples)

    matched = _open_matched(env_id, keywords)
    if matched:
        return _beside_matched(env_id, keywords, matched)
    channel = keywords.get("channel")
    description = describe_channel(channel)
    return Channels(_open(env_id, keywords), channel is None, description)


def _hashes(samples: ChannelSet, description: Mapping[str, Any] | None) -> dict[str, Any]:
    file = (description or {}).get("file")
    return {"sha256": file_hash(file) if file else None, "pairs_sha256": samples.digest()}


def split_data(channels: Channels, runs: list[TrainedAgent], all_samples: bool) -> Data | None:
    """None for a fading model."""
    samples = channels.samples
    if samples is None:
        return None
    hashes = _hashes(samples, channels.description)
    if channels.matched:
        links = samples.as_keywords()
        hashes["links"] = {name: _hashes(link, channels.descriptions.get(name)) for name, link in links.items()}

    distinct = {repr(run.config.seen_data): run.config for run in runs}  # seeds share their data
    overlaps = [one for config in distinct.values() for one in config.overlaps(samples, hashes)]
    kinds = frozenset(one.kind for one in overlaps)

    first_row = 0
    if "same" in kinds and not all_samples:
        first_row = max(one.test_start or 0 for one in overlaps)
    return Data(samples, samples.part(first_row, len(samples)), hashes, kinds)
