"""A run's own channels, where the options that it saved no longer lead to them."""

import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rsma_agents._storage import file_hash
from rsma_env import ChannelSet, InputError, inspect_file, open_channel

_MOST_TRIED = 20


def _other_options(channel: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    names = [name for name in inspect_file(channel["file"], max_gib=channel.get("max_gib", 4.0)).variables if name]
    for name in [] if "variable" in channel else names[:_MOST_TRIED]:
        yield {"variable": name}
        yield {"variable": ",".join(f"{part}/value" for part in name.split(","))}  # Octave's dataset, as it is stored
    if axes := channel.get("axes"):
        yield {"axes": ",".join((axes.split(",") if isinstance(axes, str) else axes)[::-1])}


def _reopen(channel: Any, data: Mapping[str, Any]) -> ChannelSet:
    samples = open_channel(channel, data.get("users", 2))
    if not isinstance(samples, ChannelSet) or samples.digest() != data["pairs_sha256"]:
        raise InputError(f"{channel['file']} has changed since the run started, so its split no longer holds.")
    return samples


def reopen_as_trained(channel: Any, data: Mapping[str, Any], notes: list[str]) -> tuple[ChannelSet, Any]:
    """The pairs, and the options that read them. The run's hash of its pairs decides, so nothing is guessed."""
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            samples = _reopen(channel, data)
    except InputError:
        if not Path(channel["file"]).is_file() or file_hash(channel["file"]) != data["sha256"]:
            raise
    else:
        for warning in raised:  # only now are they known to be about the run's own reading
            warnings.warn(warning.message, stacklevel=2)
        return samples, channel
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would be about readings that are then dropped
        for change in _other_options(channel):
            with suppress(InputError):
                samples = _reopen(channel | change, data)
                flags = " ".join(f"--{key} {shlex.quote(value)}" for key, value in change.items())
                notes.append(f"The run's file is read as in training, which takes {flags}. Check that this was meant.")
                return samples, channel | change
    raise InputError(
        f"{channel['file']} is unchanged, but the run's options no longer give the pairs that it was trained on. "
        "Pass --channel FILE with the --variable and --axes that `rsma inspect FILE` offers."
    )
