"""Input checks. Every message names the value and what is allowed."""

import difflib
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from rsma_env._types import Array

MAX_ANTENNAS = 1024
MAX_USERS = 16
MAX_DB = 300.0
MAX_ENVS = 2**20
MAX_ENV_ANTENNAS = 2**25  # envs times antennas
MAX_BATCH = 2**27  # results of one call
MAX_SEED = 2**63 - 1


class InputError(ValueError):
    """A value, file or saved run that cannot be used. It is a `ValueError`, and its message names the cause."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""

    def __init__(self, message: str, extra: str = "") -> None:
        hint = (
            f" Install rsma-env[{extra}]: in a checkout with pip install '.[{extra}]',"
            f" or from the wheel with pip install 'FILE.whl[{extra}]'"
        )
        super().__init__(message + (hint if extra else ""))


def show(value: object) -> str:
    """A repr that fits on one line."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > 8:
            return f"an array of shape {value.shape}"
        value = value.tolist()
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 100
    return shortener.repr(value)


def suggestion(word: object, allowed: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(allowed), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise InputError(f"{name} must be one of {listed}, got {show(value)}.{suggestion(value, allowed)}")
    return value


def known_keys(
    what: str, given: Iterable[object], allowed: Collection[str], reasons: Mapping[Any, str] | None = None
) -> None:
    """`reasons` say why some keys that a user may well try are not allowed."""
    for key in given:
        if key not in allowed:
            if reasons and key in reasons:
                raise InputError(f"The {what} {show(key)} does not apply here. {reasons[key]}")
            listed = ", ".join(sorted(allowed)) or "none"
            raise InputError(f"Unknown {what} {show(key)}.{suggestion(key, allowed)} Allowed: {listed}.")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {show(value)}.")
    return bool(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    is_whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not is_whole or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {show(value)}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    is_real = isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
    if not is_real or not math.isfinite(value) or not low <= value <= high:
        raise InputError(f"{name} must be a finite number from {low:g} to {high:g}, got {show(value)}.")
    return float(value)


def span(name: str, value: object, low: float, high: float) -> tuple[float, float]:
    """A number or a (low, high) pair, as a pair."""
    ends = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(ends, list | tuple):
        ends = (ends, ends)
    if len(ends) != 2 or number(name, ends[0], low, high) > number(name, ends[1], low, high):
        raise InputError(f"{name} must be a number or a pair (low, high) with low <= high, got {show(value)}.")
    return float(ends[0]), float(ends[1])


def numeric_array(name: str, value: object, kinds: str = "fiu") -> Array:
    """`kinds` holds NumPy's letters for the dtypes allowed: float, int, unsigned, and perhaps bool or complex."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        array = np.asarray(None)
    has_gaps = isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)
    if array.dtype.kind not in kinds or has_gaps:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must be a regular array of {wanted}, got {show(value)}.")
    return array


def bounded_array(name: str, value: object, low: float, high: float) -> Array:
    """A float64 copy of `value`, all of it within [low, high]."""
    array = numeric_array(name, value).astype(np.float64)
    if not array.ndim and low <= float(array) <= high:  # ten times quicker than the arrays' way
        return array
    inside = (array >= low) & (array <= high)
    if not inside.all():
        raise InputError(f"{name} must be finite and from {low:g} to {high:g}, got {array[~inside].flat[0]}.")
    return array


def channel_array(name: str, value: object, any_users: bool = False) -> Array:
    """`value` as an array shaped (..., users, antennas). Its entries are not inspected."""
    array = numeric_array(name, value, "fiuc")
    if array.ndim < 2 or (array.shape[-2] < 1 if any_users else array.shape[-2] != 2):
        wanted = "(..., users, antennas)" if any_users else "(..., 2 users, antennas)"
        raise InputError(f"{name} must be shaped {wanted}, got shape {array.shape}.")
    integer(f"The number of antennas (the last axis of {name})", array.shape[-1], 1, MAX_ANTENNAS)
    return array


def finite_channels(name: str, array: Array) -> None:
    bad = ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{name} must be finite, got {array[index]} at index {index} ({np.count_nonzero(bad)} in all)."
        )


def link_snr_db(
    snr_db: object, tx_power_dbm: object, noise_power_dbm: object, default_dbm: tuple[float, float] | None = None
) -> float | None:
    """The SNR that powers in dBm stand for, or None if they are not in use."""
    powers = {"tx_power_dbm": tx_power_dbm, "noise_power_dbm": noise_power_dbm}
    given = [name for name, value in powers.items() if value is not None]
    if snr_db is not None and given:
        raise InputError(f"Give either snr_db or {given[0]}, not both: snr_db is transmit minus noise power.")
    if snr_db is not None or not (given or default_dbm):
        return None
    if len(given) == 1 and not default_dbm:
        raise InputError(f"tx_power_dbm and noise_power_dbm go together, but only {given[0]} was given.")
    if default_dbm:
        default_transmit, default_noise = default_dbm
        tx_power_dbm = default_transmit if tx_power_dbm is None else tx_power_dbm
        noise_power_dbm = default_noise if noise_power_dbm is None else noise_power_dbm
    transmit = number("tx_power_dbm", tx_power_dbm, -MAX_DB, MAX_DB)
    noise = number("noise_power_dbm", noise_power_dbm, -MAX_DB, MAX_DB)
    return number("tx_power_dbm - noise_power_dbm", transmit - noise, -MAX_DB, MAX_DB)
