"""A run's own channels, where the options that it saved no longer lead to them."""

import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rsma_agents._storage import file_hash
from rsma_env import ChannelSet, InputError, inspect_file, open_channel, task_keywords, task_type

_MOST_TRIED = 20  # variables of a file

FileOptions = dict[str, Any]  # the keyword "channel" of a run that was trained on a file


def _changes_to_try(channel: FileOptions) -> Iterator[FileOptions]:
    variables = inspect_file(channel["file"], max_gib=channel.get("max_gib", 4.0)).variables
    if "variable" not in channel:
        names = [name for name in variables if name]
        for name in names[:_MOST_TRIED]:
            yield {"variable": name}
            octave_datasets = [f"{part}/value" for part in name.split(",")]  # as Octave stores them
            yield {"variable": ",".join(octave_datasets)}
    axes = channel.get("axes")
    if axes:
        axis_names = axes.split(",") if isinstance(axes, str) else axes
        yield {"axes": ",".join(reversed(axis_names))}


def _reopen(channel: FileOptions, data: Mapping[str, Any]) -> ChannelSet:
    samples = open_channel(channel, data.get("users", 2))
    if not isinstance(samples, ChannelSet) or samples.digest() != data["pairs_sha256"]:
        raise InputError(f"{channel['file']} has changed since the run started, so its split no longer holds.")
    return samples


def _reopen_as_saved(channel: FileOptions, data: Mapping[str, Any]) -> ChannelSet | None:
    """None if the file is unchanged, but these options do not give the run's pairs."""
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            samples = _reopen(channel, data)
    except InputError:
        if not Path(channel["file"]).is_file() or file_hash(channel["file"]) != data["sha256"]:
            raise
        return None
    for warning in raised:  # only now are they known to be about the run's own reading
        warnings.warn(warning.message, stacklevel=3)
    return samples


def reopen_links(env_id: str, keywords: Mapping[str, Any], data: Mapping[str, Any]) -> ChannelSet:
    """The samples of a run whose task read them from several keywords."""
    defaults = {name: keyword.default for name, keyword in task_keywords(env_id).items()}
    samples = task_type(env_id).open_data_keywords(defaults | dict(keywords))
    if samples is not None and samples.digest() == data["pairs_sha256"]:
        return samples
    found = {} if samples is None else {name: link.digest() for name, link in samples.as_keywords().items()}
    changed = [name for name, link in data["links"].items() if found.get(name) != link["pairs_sha256"]]
    where = ", ".join(f"{name} in {keywords.get(name, {}).get('file')}" for name in changed or data["links"])
    raise InputError(f"The data has changed since the run started, so its split no longer holds: {where}.")


def reopen_as_trained(
    channel: FileOptions, data: Mapping[str, Any], notes: list[str]
) -> tuple[ChannelSet, FileOptions]:
    """The pairs, and the options that read them. The run's hash of its pairs decides, so nothing is guessed."""
    samples = _reopen_as_saved(channel, data)
    if samples is not None:
        return samples, channel

    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would be about readings that are then dropped
        for change in _changes_to_try(channel):
            try:
                samples = _reopen(channel | change, data)
            except InputError:
                continue
            flags = " ".join(f"--{key} {shlex.quote(value)}" for key, value in change.items())
            notes.append(f"The run's file is read as in training, which takes {flags}. Check that this was meant.")
            return samples, channel | change
    raise InputError(
        f"{channel['file']} is unchanged, but the run's options no longer give the pairs that it was trained on. "
        "Pass --channel FILE with the --variable and --axes that `rsma inspect FILE` offers."
    )
