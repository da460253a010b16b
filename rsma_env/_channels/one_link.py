"""One of a surface's three links as it was given, before it is matched with the others."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.links import Hop, LinkSet
from rsma_env._channels.samples import ChannelSet
from rsma_env._files.axes import CHANNELS, INCIDENT, REFLECTED
from rsma_env._files.hops import load_hop
from rsma_env._files.load import Loaded, load_as_stored
from rsma_env._types import Array

MATRICES = {"channel": CHANNELS, "incident": INCIDENT, "reflected": REFLECTED}
_READING = ("variable", "axes", "max_gib")
_FLAGS = ("conjugate", "drop_nan", "drop_blocked", "normalize")
_NO_PAIRING = "A sample's users share its incident link, so users of different samples cannot be paired."
_ONE_FACTOR = (
    "Scaling one hop would change the surface's strength. Give it for the direct link, and the reflected one follows "
    "by the same factor. element_gain_db scales the surface alone."
)
_REFUSED = {
    "channel": {"pair_positions": _NO_PAIRING, "pair_seed": _NO_PAIRING},
    "reflected": {"pair_positions": _NO_PAIRING, "pair_seed": _NO_PAIRING, "normalize": _ONE_FACTOR},
    "incident": {"users": "That link has no users.", "normalize": _ONE_FACTOR},
}


@dataclass
class GivenLink:
    values: Array  # (samples, rows, columns). A copy of its own, unless it is `opened`
    options: Mapping[str, Any] = field(default_factory=dict)
    loaded: Loaded | None = None  # if it comes from a file
    opened: ChannelSet | None = None  # if it was given as such

    @property
    def origin(self) -> str:
        read = self.loaded.origin.removeprefix("Read ") if self.loaded else f"an array {self.values.shape}"
        return f"{read}, conjugated" if self.options.get("conjugate") else read


def _warn_of_doubts(name: str, file: object, loaded: Loaded) -> None:
    for caution in loaded.cautions:
        warnings.warn(f"{file}: {caution}", stacklevel=2)
    has_warned_of_parts = any("reim" in caution for caution in loaded.cautions)
    if loaded.channels.any() and not loaded.channels.imag.any() and not has_warned_of_parts:
        warnings.warn(
            f"{file}: all values of {name} are real. If the imaginary parts are in another variable or along an axis, "
            "name them with variable='re,im' or the axis 'reim'.",
            stacklevel=2,
        )


def _from_file(name: str, given: Mapping[str, Any]) -> GivenLink:
    if "file" not in given:
        raise checks.InputError(f"{name} is an array or a file, so it needs the key 'file', got {checks.show(given)}.")
    options = {key: value for key, value in given.items() if value is not None and value is not False}
    allowed = {"file", "users", *_READING, *_FLAGS} - _REFUSED[name].keys()
    checks.known_keys(f"option of {name}", options, allowed, _REFUSED[name])
    for flag in options.keys() & _FLAGS:
        checks.flag(f"{name}'s {flag}", options[flag])

    reading = {key: options[key] for key in _READING if key in options}
    try:
        if name == "channel":
            loaded = load_as_stored(given["file"], **reading)
        else:
            loaded = load_hop(given["file"], MATRICES[name], **reading)
    except checks.InputError as error:
        raise checks.InputError(f"{name}: {error}") from None
    _warn_of_doubts(name, given["file"], loaded)
    values = loaded.channels
    return GivenLink(values.conj() if options.get("conjugate") else values, options, loaded)


def _from_array(name: str, given: object) -> GivenLink:
    array = checks.numeric_array(f"{name} (if it is no file)", given, "fiuc")
    if array.ndim not in (2, 3) or not array.size:
        rows, columns = MATRICES[name]
        raise checks.InputError(f"{name} must be shaped (samples, {rows}s, {columns}s), got shape {array.shape}.")
    checks.finite_channels(name, array)
    return GivenLink(np.array(array, dtype=np.result_type(array, np.complex64), ndmin=3))


def given_link(name: str, given: object) -> GivenLink:
    """`name` is the link's keyword."""
    if isinstance(given, str | os.PathLike):
        return _from_file(name, {"file": given})
    if isinstance(given, Mapping):
        return _from_file(name, given)
    if not isinstance(given, ChannelSet):
        return _from_array(name, given)
    if isinstance(given, LinkSet):
        raise checks.InputError(f"{name} is one link. Give a set of all three as **links.as_keywords().")
    if given.members is not None:
        raise checks.InputError(
            f"{name} has been regrouped, so its rows no longer match the other links'. Give its file or array."
        )
    is_of_its_kind = isinstance(given, Hop) == (name != "channel")
    return GivenLink(given.channels, opened=given if is_of_its_kind else None)
