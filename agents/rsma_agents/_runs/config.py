"""All that a run depends on."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

from rsma_agents._runs.as_trained import reopen_as_trained, reopen_links
from rsma_agents._runs.data import Overlap, data_keywords_of, find_overlap, telling_records
from rsma_agents._runs.fingerprints import holds_seen_samples
from rsma_agents._storage import despite_writers, parse_versioned, to_json
from rsma_env import ChannelSet, describe_channel, registered_tasks
from rsma_env._checks import InputError

RUN_FORMAT = "rsma-run"
RUN_VERSION = 1


def is_built_in_model(channel: object) -> bool:
    """Whether the keyword `channel` needs neither a file nor an import."""
    described = describe_channel(channel) or {}
    return "model" in described and ":" not in str(described["model"])


@dataclass(frozen=True)
class RunConfig:
    """A run's config.json: all that the run depends on. It is written once, before training.

    Attributes:
        env_id: the env that it trains on.
        env_keywords: that env's keywords, as plain data.
        algorithm: as in `train`.
        seed: as in `train`.
        recipe: the hyperparameters, with all changes.
        data: a channel file's hashes and its split, or None. "links" has each of several files'.
        versions: of the libraries, by name.
        command: the command line that started it, if one did.
        task_module: the module that registers a user's task. It is named in messages, and never imported.
        parent: the run that this one went on from, or None: its "source", "kind" ("extend" or "start_from"),
            "weights_sha256", the "steps" and "checkpoints" that are carried over, and the "data" of it and of its own
            ancestors.
    """

    env_id: str
    env_keywords: dict[str, Any]
    algorithm: str
    seed: int
    recipe: dict[str, Any]
    data: dict[str, Any] | None
    versions: dict[str, str]
    command: str | None
    task_module: str | None = None
    parent: dict[str, Any] | None = None

    def to_json(self) -> str:
        """The text of config.json, with its format's version."""
        return to_json({"format": RUN_FORMAT, "format_version": RUN_VERSION, **asdict(self)})

    @property
    def size_keywords(self) -> list[dict[str, Any]]:
        """What each of the recipe's `sizes` changes in the env's keywords."""
        return [
            dict(size) if isinstance(size, Mapping) else {"num_users": size[0], "num_antennas": size[1]}
            for size in self.recipe.get("sizes", ())
        ]

    @property
    def settings(self) -> list[dict[str, Any]]:
        """Each distinct set of env keywords that training played: the run's, with one of `size_keywords` on top."""
        played = self.size_keywords
        steps = self.recipe.get("steps")
        batch_size = self.recipe.get("batch_size")
        if isinstance(steps, int) and isinstance(batch_size, int) and batch_size > 0:
            batches = math.ceil(steps / batch_size)
            played = played[:batches]  # a short run ends before each has had its turn
        distinct = {repr(changes): changes for changes in played or [{}]}
        return [self.env_keywords | changes for changes in distinct.values()]

    def require_task(self) -> None:
        """Refuse to go on unless the user has imported the run's task."""
        if self.env_id not in registered_tasks():
            module = self.task_module if self.task_module not in (None, "__main__") else "YOUR_MODULE"
            raise InputError(
                f"This run is of the task {self.env_id}, which is not registered, and opening a run imports nothing. "
                f"If you trust the module, pass --env {module}:{self.env_id}, or import {module} first."
            )

    def reopen(self, notes: list[str]) -> tuple[ChannelSet, dict[str, Any]]:
        """The samples of the run's channel file, and the options that read them.

        Args:
            notes: gets a sentence if those options are not the saved ones.

        Raises:
            InputError: if the file has changed.
        """
        samples, readings = self.reopen_by_keyword(notes)
        return samples, readings.get("channel", {})

    def reopen_by_keyword(self, notes: list[str]) -> tuple[ChannelSet, dict[str, dict[str, Any]]]:
        """As `reopen`, with the same `notes`, and with the options of each keyword that names a file."""
        data = self.data or {}
        if "links" not in data:
            samples, reading = reopen_as_trained(self.env_keywords["channel"], data, notes)
            return samples, {"channel": reading}
        readings = {name: self.env_keywords[name] for name in data_keywords_of(data) if name in self.env_keywords}
        return reopen_links(self.env_id, self.env_keywords, data), readings

    @property
    def seen_data(self) -> list[dict[str, Any]]:
        """The `data` of every file that went into the agent."""
        seen = []
        if self.data:
            seen += telling_records(self.data)
        if self.parent:
            seen += self.parent.get("data", [])
        return seen

    def has_seen(self, samples: ChannelSet) -> bool:
        """Whether `samples` seem to hold channels that the run was trained on."""
        return any(holds_seen_samples(part, data) for _, part, data in self._beside_seen_data(samples))

    def _beside_seen_data(self, samples: ChannelSet) -> Iterator[tuple[str, ChannelSet, dict[str, Any]]]:
        """Each of `seen_data`, after its keyword and that part of `samples`."""
        parts = samples.telling_parts() if self.seen_data else {}
        for data in self.seen_data:
            name = data.get("keyword", "channel")
            if name in parts:
                yield name, parts[name], data

    def overlaps(self, samples: ChannelSet, hashes: Mapping[str, Any]) -> list[Overlap]:
        """What `samples` share with each of `seen_data`. `hashes` has their "sha256" and "pairs_sha256", as `data`."""
        each = hashes.get("links", {"channel": hashes})
        found = (find_overlap(part, each[name], data) for name, part, data in self._beside_seen_data(samples))
        return [overlap for overlap in found if overlap]


def _is_of_type(value: object, annotation: Any) -> bool:
    """`isinstance`, for annotations such as `dict[str, Any] | None` too. A dict's entries are not looked at."""
    if isinstance(annotation, UnionType):
        return any(_is_of_type(value, option) for option in get_args(annotation))
    return isinstance(value, get_origin(annotation) or annotation)


def config_from(path: Path) -> RunConfig:
    return config_from_text(despite_writers(path.read_bytes), path)


def config_from_text(content: str | bytes, path: Path | str) -> RunConfig:
    """`path` says in messages where the content comes from."""
    document = parse_versioned(content, path, RUN_FORMAT, RUN_VERSION)
    values = {}
    for field in fields(RunConfig):
        value = document.get(field.name, field.default)
        if not _is_of_type(value, field.type):
            raise InputError(f"{path} has no valid entry {field.name!r}.")
        values[field.name] = value
    return RunConfig(**values)
