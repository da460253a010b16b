"""The forms that `channel=` takes, and their plain JSON equivalents."""

import dataclasses
import inspect
import os
import pkgutil
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.cell import Cell
from rsma_env._channels.fading import Nakagami, Rayleigh, Rician
from rsma_env._channels.grouping import about_grouping, group_size, pair_up
from rsma_env._channels.model import ChannelModel, Process
from rsma_env._channels.pair import Pair
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.wide import Wide

MODELS: dict[str, type] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "nakagami": Nakagami,
    "cell": Cell,
    "pair": Pair,
    "wide": Wide,
}

_IMPORT_PATH = re.compile(r"[A-Za-z_][\w.]+:[A-Za-z_]\w*")
_PAIRING_KEYS = ("pair_positions", "pair_seed")


def is_model_name(text: str) -> bool:
    return text.lower() in MODELS or bool(_IMPORT_PATH.fullmatch(text))


def as_mapping(channel: object) -> object:
    """A name or a path as {"model": ...} or {"file": ...}. A mapping is copied; objects and arrays pass through."""
    if channel is None:
        return {"model": "rayleigh"}
    if isinstance(channel, str) and is_model_name(channel):
        return {"model": channel}
    if isinstance(channel, str) and not Path(channel).suffix and not Path(channel).exists():
        raise checks.InputError(
            f"channel {channel!r} is neither a file nor a model.{checks.suggestion(channel, MODELS)} "
            f"Models: {', '.join(MODELS)}, or 'module:Class' for your own."
        )
    if isinstance(channel, str | os.PathLike):
        return {"file": channel}
    if isinstance(channel, Mapping) and ("model" in channel) == ("file" in channel):
        raise checks.InputError(f"channel needs either the key 'model' or 'file', got {checks.show(channel)}.")
    return dict(channel) if isinstance(channel, Mapping) else channel


def _model_class(name: object) -> type:
    if isinstance(name, str) and _IMPORT_PATH.fullmatch(name):
        return _imported_model(name)
    in_lower_case = name.lower() if isinstance(name, str) else name
    return MODELS[checks.choice("The channel model", in_lower_case, MODELS)]


def _imported_model(name: str) -> type:
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise checks.InputError(f"Cannot import the channel model {name!r}: {error}. Is it on PYTHONPATH?") from None
    # A saved run names its model, so nothing but a channel model may be called.
    if not isinstance(found, type) or not issubclass(found, ChannelModel):
        raise checks.InputError(f"{name!r} must be a class with a method sample(rng, count, num_antennas).")
    return found


def _build_model(model: object, **options: object) -> ChannelModel:
    model_class = _model_class(model)
    signature = inspect.signature(model_class)
    takes_any_option = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    if not takes_any_option:
        checks.known_keys(f"{model} option", options, signature.parameters)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise checks.InputError(f"The channel model {model!r}: {error}.") from None
    return model_class(**options)


def _from_file(
    num_users: int | None, usual_users: int, /, *, file: str | os.PathLike[str], **options: Any
) -> ChannelSet:
    # Not at the top, since most envs read no file and should start quickly.
    from rsma_env._files.load import load

    reading_keys = [key for key in inspect.signature(load).parameters if key != "path"]
    checks.known_keys("file option", options, [*reading_keys, *_PAIRING_KEYS, "drop_blocked"])
    drop_blocked = checks.flag("drop_blocked", options.pop("drop_blocked", False))
    pairing = {key: options.pop(key) for key in _PAIRING_KEYS if key in options}

    loaded = load(file, **options)
    has_warned_of_parts = any("reim" in caution for caution in loaded.cautions)
    if not loaded.channels.imag.any() and not has_warned_of_parts:
        warnings.warn(
            f"{file}: all values are real. If the imaginary parts are in another variable or along an axis, "
            "name them with variable='re,im' or the axis 'reim'.",
            stacklevel=2,
        )

    size = group_size(loaded.channels, num_users, usual_users, drop_blocked)
    samples = pair_up(loaded.channels, **pairing, size=size, drop_blocked=drop_blocked)
    samples.origin = loaded.origin + about_grouping(loaded.channels, len(samples), size, drop_blocked)
    samples.means_hw = loaded.means_hw and not options.get("conjugate")
    samples.subcarriers = 1 if options.get("normalize") else loaded.subcarriers
    return samples


def _from_array(channel: object, num_users: int | None, usual_users: int) -> ChannelSet:
    if not isinstance(channel, list | tuple) and not hasattr(channel, "__array__"):
        raise checks.InputError(
            f"channel must be a model ({', '.join(MODELS)}, or an object with a sample method), "
            f"an array or a file, got {checks.show(channel)}."
        )
    is_for_two_users = num_users == usual_users == 2
    array = checks.channel_array("channel", channel, any_users=not is_for_two_users)
    if array.ndim > 3 or not array.size:
        raise checks.InputError(f"channel must be shaped (samples, users, antennas), got shape {array.shape}.")
    checks.finite_channels("channel", array)
    array = np.array(array, dtype=np.result_type(array, np.complex64), ndmin=3)
    return pair_up(array, size=group_size(array, num_users, usual_users))


def open_channel(channel: object, num_users: int | None = 2, usual_users: int = 2) -> ChannelModel:
    """The model, or the `ChannelSet`, that the keyword `channel` stands for.

    Args:
        channel: None for Rayleigh fading; a model, its name or "module:Class"; an array (samples, users, antennas); a
            file; or a mapping with the key "model" or "file", and the options of that model or of `load_channels`.
        num_users: data with more users is cut into groups of so many. None keeps all of a sample's users together.
        usual_users: the size of the groups if that is None, and the data has one user or more than 16.
    """
    channel = as_mapping(channel)
    if isinstance(channel, dict) and "model" in channel:
        return _build_model(**channel)
    if isinstance(channel, dict):
        return _from_file(num_users, usual_users, **channel)
    if isinstance(channel, type):
        raise checks.InputError(f"channel must be an instance: write {channel.__name__}(), not the class.")
    return channel if isinstance(channel, ChannelModel) else _from_array(channel, num_users, usual_users)


def is_built_in(model: ChannelModel) -> TypeGuard[Process]:
    """A subclass with its own `sample` is a user's model: the episodes of its base would ignore that method."""
    return isinstance(model, Process) and type(model).sample.__module__.startswith("rsma_env.")


def _name_of(model_class: type) -> str:
    for name, known in MODELS.items():
        if known is model_class:
            return name
    return f"{model_class.__module__}:{model_class.__qualname__}"


def describe_channel(channel: object) -> dict[str, Any] | None:
    """The plain mapping that rebuilds `channel` in another process, or None if there is none, as for an array.

    `channel` is as in `open_channel`. The mapping has the key "model" or "file", and the options.
    """
    channel = as_mapping(channel)
    if isinstance(channel, dict):
        if "file" in channel:
            channel["file"] = str(Path(channel["file"]).expanduser().resolve())
        return channel
    if not dataclasses.is_dataclass(channel) or isinstance(channel, type):
        return None
    name = _name_of(type(channel))
    if not is_model_name(name):  # such as a class inside a function
        return None
    return {"model": name, **dataclasses.asdict(channel)}
