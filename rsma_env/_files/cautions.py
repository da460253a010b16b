"""Signs that a file was read in a way that its writer did not mean."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.axes import Axis, Layout, declared_names, preset_of, resolve, shape_of, written
from rsma_env._files.uplink import about_uplink
from rsma_env._files.variables import Variable
from rsma_env._files.wording import summary
from rsma_env._types import Array

_WIDEBAND_NOISE_DBM = -105.0  # thermal noise in 1 MHz, with a noise figure of 9 dB
_PATH_POWER_RATIO = 10.0  # paths differ by more, and the steps in time of one channel seldom do
_ENOUGH_ENTRIES = 8  # in a step, for its mean power to be more than chance
_IN_AN_UPLINK = {"antenna": "user_antenna", "user": "receiver"}  # what a file's tx_antenna and user then are


def _oddness_of_sizes(axes: Sequence[Axis]) -> float:
    """Low for few users, a power of two of antennas, and more samples than antennas.

    Unlike the ranking of readings, it takes no order of axes for likelier than another: the caller has given that.
    """
    samples, users, antennas = shape_of(axes)
    is_power_of_two = antennas.bit_count() == 1
    cost = 20.0 if antennas == 1 else 0.15 * math.log2(antennas) + 0.7 * (not is_power_of_two)
    cost += 1.0 * (antennas > 16 and antennas % 8 > 0)
    if preset_of(axes):  # ray tracers have any number of users
        return cost
    if users == 1:
        cost += 1.5 if any(axis.name == "user" for axis in axes) else 2.5
    else:
        cost += 0.6 * math.log2(users / 2) + 0.5 * (users > antennas)
    return cost + 1.0 * (1 < samples < antennas)


def _about_reversal(variable: Variable, layout: Layout, axes: list[Axis]) -> list[str]:
    try:
        other = resolve(layout[::-1], variable)
    except InputError:
        return []
    if preset_of(axes):
        margin = 10.0  # only a reading with one antenna is that much odder
    elif axes[0].name == "antenna" and variable.source == "unmarked":
        margin = 0.2  # antennas come first in MATLAB's habit and seldom in NumPy's, so less evidence will do
    else:
        margin = 0.75
    if _oddness_of_sizes(other) + margin >= _oddness_of_sizes(axes):
        return []

    if variable.source == "octave":
        cause = "Octave's files are read in the order that Octave shows."
    else:
        cause = "MATLAB's h5write, Octave and Julia store the axes in reverse."
    option = written(layout[::-1])
    return [
        f"{variable} gives {summary(*shape_of(axes))}. {cause} For {summary(*shape_of(other))}, "
        f"pass axes='{option}' (--axes {option})."
    ]


def _about_declared_names(variable: Variable, axes: list[Axis]) -> list[str]:
    names = [axis.name for axis in axes]
    declared = declared_names(variable)
    for own, given in zip(declared, names, strict=False):
        if own in ("user", "antenna") and given not in (own, _IN_AN_UPLINK[own]):
            return [f"{variable} names its axes {','.join(declared)}, but is read as {','.join(names)}."]
    return []


def _about_real_values(variable: Variable, axes: list[Axis]) -> list[str]:
    as_users = ",".join(axis.name for axis in axes)
    as_parts = as_users.replace("user", "reim")
    return [
        f"all values are real, and the axis of two in {variable.shape} is taken as two users. If it holds the real "
        f"and imaginary parts, pass axes='{as_parts}' (--axes {as_parts} --pair-positions); if users, "
        f"axes='{as_users}'."
    ]


def _about_order(variable: Variable, layout: Layout | None, axes: list[Axis]) -> list[str]:
    if declared_names(variable):
        return _about_declared_names(variable, axes)
    if layout is None and variable.dtype.kind != "c" and not variable.axis_names:
        return _about_real_values(variable, axes)
    if layout and variable.source in ("unmarked", "octave"):
        return _about_reversal(variable, layout, axes)
    return []


def about_axes(variable: Variable, layout: Layout | None, axes: list[Axis]) -> list[str]:
    """`layout` is what the caller asked for, if anything, and `axes` what came of it."""
    uplink = about_uplink(variable, layout, axes)
    has_several_handsets = any(axis.name == "transmitter" and axis.size != 1 for axis in axes)
    if uplink and has_several_handsets:  # which explains the shape better than reversed axes do
        return uplink
    return uplink + _about_order(variable, layout, axes)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))


def _sign_in_names(path: Path, variable: Variable, others: Sequence[str]) -> str:
    words = _words(variable.name)
    file_says_so = "cir" in _words(path.stem) and not words & {"cfr", "freq"}
    if "cir" in words or file_says_so:
        return "its name says so"
    if "a" in words and any("tau" in _words(name) for name in others):
        return "it is saved beside the delays tau"
    return ""


def _sign_in_values(stored: Array, axes: list[Axis]) -> str:
    """An impulse response has its paths where a frequency response has time, the last axis but one."""
    *_, time, frequency = (axis for axis in axes if axis.name != "reim")
    if time.size == 1:
        return ""
    if time.name == "time" and frequency.size == 1:
        return f"it has {time.size} entries for time and one for frequency"

    steps = np.moveaxis(stored.reshape([axis.size or 0 for axis in axes]), axes.index(time), 0)
    with np.errstate(all="ignore"):
        powers = np.array([np.square(np.abs(step), dtype=np.float64).mean() for step in steps])
        is_uneven = steps[0].size >= _ENOUGH_ENTRIES and powers.max() > _PATH_POWER_RATIO * powers.min()
    return f"its power varies by over 10 dB along {time.name}" if is_uneven else ""


def about_paths(path: Path, variable: Variable, others: Sequence[str], stored: Array, axes: list[Axis]) -> list[str]:
    """`others` names the file's variables."""
    preset = preset_of(axes)
    if not preset or preset.tool == "deepmimo":
        return []
    sign = _sign_in_names(path, variable, others) or _sign_in_values(stored, axes)
    if not sign:
        return []
    return [
        f"{variable} looks like Sionna's cir, an impulse response: {sign}. Each of its paths would count as a "
        "channel of its own. Save the frequency response (cfr) instead."
    ]


def about_noise(subcarriers: int, noise_power_dbm: object) -> str:
    if subcarriers < 2 or not isinstance(noise_power_dbm, int | float) or noise_power_dbm <= _WIDEBAND_NOISE_DBM:
        return ""
    return (
        f"DeepMIMO's gains are for one subcarrier, so the noise must be too, but {noise_power_dbm:g} dBm looks like "
        "that of a whole band. If it is, subtract 10 log10 of the number of subcarriers: "
        f"{10 * np.log10(subcarriers):.1f} dB for the {subcarriers} in this file, and more if they are a selection."
    )
