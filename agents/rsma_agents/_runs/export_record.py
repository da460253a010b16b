"""The metadata of an exported agent. It is data: reading it opens no other file and imports nothing."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsma_agents._runs.config import RunConfig, config_from_text, is_built_in_model
from rsma_agents._runs.folder import CURVE_COLUMNS
from rsma_agents._storage import to_json
from rsma_env import registered_tasks, task_type
from rsma_env._checks import InputError, show

EXPORT_VERSION = 1
_PREFIX = "rsma."
_PLAIN_ID = re.compile(r"\w[\w.-]*")  # "module:Id" would import the module
_PLAIN_WORD = re.compile(r"[\w+-]{0,100}")


@dataclass(frozen=True)
class ExportRecord:
    env_keywords: dict[str, Any]  # that it was exported for. Those of its training are in `config`
    action_names: list[str]
    example_observation: list[float]
    example_action: list[float]
    config: RunConfig
    curve: dict[str, list[float]]
    steps: int
    is_pretrained: bool

    def to_metadata(self) -> dict[str, str]:
        entries = {"format_version": str(EXPORT_VERSION), "env_id": self.config.env_id}
        for name, value in vars(self).items():
            text = value.to_json() if isinstance(value, RunConfig) else to_json(value)
            entries[name] = json.dumps(json.loads(text))  # on one line
        return {_PREFIX + name: text for name, text in entries.items()}


def outside_keywords(env_id: str, keywords: Mapping[str, Any]) -> set[str]:
    """Those that may lead to a file or a module."""
    of_data = {"channel", *(task_type(env_id).data_keywords if env_id in registered_tasks() else ())}
    names = set()
    for name, value in keywords.items():
        is_file_name = name in of_data and isinstance(value, str) and not _names_our_model(value)
        if is_file_name or _leads_outside(value):
            names.add(name)
    return names


def _names_our_model(word: str) -> bool:
    try:
        return is_built_in_model(word)
    except InputError:  # neither a model nor a file that exists
        return False


def _leads_outside(value: object) -> bool:
    """A task of a user's own may read any text as a path or a module, so only plain words are harmless."""
    if isinstance(value, dict):
        return "file" in value or _leads_outside(list(value.values()))
    if isinstance(value, list):
        return any(map(_leads_outside, value))
    return isinstance(value, str) and (not _PLAIN_WORD.fullmatch(value) or Path(value).is_file())


def _is_finite(document: object) -> bool:
    """Python's reader takes NaN, which no saved result may hold."""
    try:
        json.dumps(document, allow_nan=False)
    except ValueError:
        return False
    return True


def _is_numbers(value: object) -> bool:
    return isinstance(value, list) and all(type(one) in (int, float) for one in value)


def _is_size(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and len(value) == 2)


def _is_curve(value: object) -> bool:
    if not isinstance(value, dict) or set(value) != set(CURVE_COLUMNS):
        return False
    return all(map(_is_numbers, value.values())) and len(set(map(len, value.values()))) == 1


_CHECKS = {
    "env_keywords": lambda value: isinstance(value, dict),
    "action_names": lambda value: isinstance(value, list),
    "example_observation": _is_numbers,
    "example_action": _is_numbers,
    "curve": _is_curve,
    "steps": lambda value: isinstance(value, int),
    "is_pretrained": lambda value: isinstance(value, bool),
}


def _damaged(path: Path, metadata: Mapping[str, str], name: str) -> InputError:
    key = _PREFIX + name
    problem = f"an unusable {key}, {show(metadata[key])}" if key in metadata else f"no {key}"
    return InputError(f"The metadata of {path} has {problem}. Export the agent again.")


def _entry(path: Path, metadata: Mapping[str, str], name: str) -> Any:
    try:
        value = json.loads(metadata[_PREFIX + name])
    except (KeyError, ValueError, RecursionError):
        raise _damaged(path, metadata, name) from None
    if not _CHECKS[name](value) or not _is_finite(value):
        raise _damaged(path, metadata, name)
    return value


def _config(path: Path, metadata: Mapping[str, str]) -> RunConfig:
    config = config_from_text(metadata.get(f"{_PREFIX}config", ""), f"The {_PREFIX}config of {path}")
    if metadata.get(f"{_PREFIX}env_id") != config.env_id or not _PLAIN_ID.fullmatch(config.env_id):
        raise _damaged(path, metadata, "env_id")
    sizes = config.recipe.get("sizes", [])
    has_sizes = isinstance(sizes, list) and all(map(_is_size, sizes))
    if not has_sizes or not isinstance(config.recipe.get("steps"), int) or not _is_finite(vars(config)):
        raise _damaged(path, metadata, "config")
    return config


def record_from(path: Path, metadata: Mapping[str, str]) -> ExportRecord | None:
    """None for a file of another program."""
    if not any(str(key).startswith(_PREFIX) for key in metadata):
        return None
    version = metadata.get(f"{_PREFIX}format_version", "")
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(version)):
        raise _damaged(path, metadata, "format_version")
    if int(version) > EXPORT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads 1 to {EXPORT_VERSION}. Upgrade rsma-env."
        )
    entries = {name: _entry(path, metadata, name) for name in _CHECKS}
    return ExportRecord(config=_config(path, metadata), **entries)
