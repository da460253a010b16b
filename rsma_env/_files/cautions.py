"""Signs that a file was read in a way that its writer did not mean."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.axes import Axis, Layout, declared_names, preset_of, resolve, shape_of, written
from rsma_env._files.blocked import is_heard
from rsma_env._files.uplink import about_uplink
from rsma_env._files.variables import Variable
from rsma_env._files.wording import counted, summary
from rsma_env._types import Array

_WIDEBAND_NOISE_DBM = -105.0  # thermal noise in 1 MHz, with a noise figure of 9 dB
_PATH_POWER_RATIO, _ENOUGH_ENTRIES = 10.0, 8
_UPLINK_RENAMINGS = (("antenna", "user_antenna"), ("user", "receiver"))


def _oddness_of_sizes(axes: Sequence[Axis]) -> float:
    """Low for few users, a power of two of antennas, and more samples than antennas.

    Unlike the ranking of readings, it takes no order of axes for likelier than another: the caller has given that.
    """
    samples, users, antennas = shape_of(axes)
    cost = 20.0 if antennas == 1 else 0.15 * math.log2(antennas) + 0.7 * (antennas.bit_count() > 1)
    cost += 1.0 * (antennas > 16 and antennas % 8 > 0)
    if preset_of(axes):  # ray tracers have any number of users
        return cost
    if users == 1:
        cost += 1.5 if any(axis.name == "user" for axis in axes) else 2.5
    else:
        cost += 0.6 * math.log2(users / 2) + 0.5 * (users > antennas)
    return cost + 1.0 * (1 < samples < antennas)


def _reversed_order(variable: Variable, layout: Layout, axes: list[Axis]) -> list[str]:
    try:
        other = resolve(layout[::-1], variable)
    except InputError:
        return []
    # Antennas come first in MATLAB's habit and seldom in NumPy's, so less evidence will do there.
    margin = 0.2 if axes[0].name == "antenna" and variable.source == "unmarked" else 0.75
    if _oddness_of_sizes(other) + (10.0 if preset_of(axes) else margin) >= _oddness_of_sizes(axes):
        return []
    cause = (
        "Octave's files are read in the order that Octave shows."
        if variable.source == "octave"
        else "MATLAB's h5write, Octave and Julia store the axes in reverse."
    )
    option = written(layout[::-1])
    return [
        f"{variable} gives {summary(*shape_of(axes))}. {cause} For {summary(*shape_of(other))}, "
        f"pass axes='{option}' (--axes {option})."
    ]


def about_axes(variable: Variable, layout: Layout | None, axes: list[Axis]) -> list[str]:
    uplink = about_uplink(variable, layout, axes)
    has_several_handsets = any(axis.name == "transmitter" and axis.size != 1 for axis in axes)
    if uplink and has_several_handsets:  # which explains the shape better than reversed axes do
        return uplink
    return uplink + _about_order(variable, layout, axes)


def _about_order(variable: Variable, layout: Layout | None, axes: list[Axis]) -> list[str]:
    names, declared = [axis.name for axis in axes], declared_names(variable)
    if declared:
        # A file's tx_antenna counts as "antenna", but in an uplink it is the user's.
        agrees = all(
            name == own or own not in ("user", "antenna") or (own, name) in _UPLINK_RENAMINGS
            for name, own in zip(names, declared, strict=False)
        )
        return [] if agrees else [f"{variable} names its axes {','.join(declared)}, but is read as {','.join(names)}."]
    if layout is None and variable.dtype.kind != "c" and not variable.axis_names:
        option = ",".join(names).replace("user", "reim")
        return [
            f"all values are real, and the axis of two in {variable.shape} is taken as two users. If it holds the real "
            f"and imaginary parts, pass axes='{option}' (--axes {option} --pair-positions); if users, "
            f"axes='{','.join(names)}'."
        ]
    return _reversed_order(variable, layout, axes) if layout and variable.source in ("unmarked", "octave") else []


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name.lower()))


def _sign_of_paths(path: Path, variable: Variable, others: Sequence[str], stored: Array, axes: list[Axis]) -> str:
    words = _words(variable.name)
    if "cir" in words or ("cir" in _words(path.stem) and not words & {"cfr", "freq"}):
        return "its name says so"
    if "a" in words and any("tau" in _words(name) for name in others):
        return "it is saved beside the delays tau"
    *_, steps, last = (i for i, axis in enumerate(axes) if axis.name != "reim")
    if axes[steps].size == 1:
        return ""
    if axes[steps].name == "time" and axes[last].size == 1:
        return f"it has {axes[steps].size} entries for time and one for frequency"
    slices = np.moveaxis(stored.reshape([axis.size or 0 for axis in axes]), steps, 0)
    with np.errstate(all="ignore"):
        powers = np.array([np.square(np.abs(one), dtype=np.float64).mean() for one in slices])
        is_uneven = slices[0].size >= _ENOUGH_ENTRIES and powers.max() > _PATH_POWER_RATIO * powers.min()
    return f"its power varies by over 10 dB along {axes[steps].name}" if is_uneven else ""


def about_paths(path: Path, variable: Variable, others: Sequence[str], stored: Array, axes: list[Axis]) -> list[str]:
    preset = preset_of(axes)
    if not preset or preset.tool == "deepmimo":
        return []
    sign = _sign_of_paths(path, variable, others, stored, axes)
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


def _about_blocked(channels: Array, groups: int, size: int) -> str:
    heard = is_heard(channels)
    blocked = np.count_nonzero(~heard)
    spare = np.count_nonzero(heard) - groups * size
    made = counted(groups, "pair") if size == 2 else f"{counted(groups, 'group')} of {size}"
    return (
        f" Left out as blocked (all zero): {blocked:,} of {counted(heard.size, 'user')}. "
        f"The others make {made}, with {spare:,} left over."
    )


def about_grouping(channels: Array, pairs: int, size: int, drop_blocked: bool) -> str:
    if drop_blocked:
        return _about_blocked(channels, pairs, size)
    samples, users, _ = channels.shape
    if users == size:
        return ""
    left = samples * users - size * pairs
    if size != 2:
        return f" Cut at random into {counted(pairs, 'group')} of {size}; left out: {counted(left, 'user')}."
    odd = "1 odd position" if users == 1 else f"{counted(left, 'odd user')}, one in each sample"
    return f" Paired at random into {counted(pairs, 'pair')}{f'; left out: {odd}' if left else ''}."
