"""The one reader of channel files."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._files import cautions
from rsma_env._files.axes import AxesError, Axis, Layout, arrange, fits, parse_axes, preset_of, resolve
from rsma_env._files.blocked import restore_blocked, unblocked_part
from rsma_env._files.choice import choose
from rsma_env._files.formats import format_of
from rsma_env._files.hints import saved_sizes
from rsma_env._files.readings import ask_for_axes
from rsma_env._files.variables import GIB, Variable, check_size
from rsma_env._files.wording import counted, summary
from rsma_env._types import Array


@dataclass
class Loaded:
    """Channels (samples, users, antennas), and how they were read."""

    channels: Array
    axes: list[Axis]
    origin: str
    cautions: list[str]

    @property
    def means_hw(self) -> bool:
        """The tool that wrote them means y = Hx."""
        return bool(preset_of(self.axes))

    @property
    def subcarriers(self) -> int:
        """How many the gains are known to be shared between."""
        preset = preset_of(self.axes)
        if not preset or preset.tool != "deepmimo":
            return 1
        return next(axis.size or 1 for axis in self.axes if axis.name == "subcarrier")


def pick_users(channels: Array, users: Sequence[int]) -> Array:
    if not isinstance(users, list | tuple | np.ndarray) or not len(users):
        raise InputError(f"users must be a list of indices such as (0, 2), got {checks.show(users)}.")
    picked = [checks.integer("Each of users", user, 0, channels.shape[1] - 1) for user in users]
    if len(set(picked)) < len(picked):
        raise InputError(f"users must differ from each other, got {picked}.")
    return channels.take(picked, axis=1)


def _finite_samples(channels: Array, drop_nan: bool) -> Array:
    finite = np.isfinite(channels).all(axis=(1, 2))
    if finite.all():
        return channels
    if drop_nan and finite.any():
        return channels[finite]
    remedy = " Drop them with drop_nan=True (--drop-nan)." if finite.any() else ""
    raise InputError(
        f"{np.count_nonzero(~finite)} of {len(channels)} samples hold NaN, infinity or an empty cell, "
        f"the first at index {finite.argmin()}.{remedy}"
    )


def scale_to_unit_gain(channels: Array) -> float:
    """In place, to a mean |h|² of 1 over the users that are not all zero. Returns what it divided by."""
    parts = channels.view(channels.real.dtype)
    peak = max(parts.max(), -parts.min())
    if peak == 0.0:
        raise InputError("All its channels are zero, so they cannot be normalised.")
    parts /= peak  # first, so that the squares can neither overflow nor vanish
    gains = np.einsum("sua,sua->su", parts, parts)
    mean_gain = gains.sum(dtype=np.float64) / np.count_nonzero(gains) / channels.shape[-1]
    parts /= math.sqrt(mean_gain)
    return float(peak) * math.sqrt(mean_gain)


def _as_headed(
    path: Path, variables: list[Variable], name: str | None, layout: Layout | None
) -> tuple[Variable, list[Axis]]:
    chosen = choose([one for one in variables if not one.is_fallback], name, partial(fits, layout))
    try:
        return chosen, resolve(layout, chosen)
    except AxesError as error:
        raise ask_for_axes(chosen, str(error), saved_sizes(path, variables)) from None


def _chosen_with_axes(
    path: Path, variables: list[Variable], name: str | None, layout: Layout | None
) -> tuple[Variable, list[Axis]]:
    """A comment above a table may be its header. If the axes do not fit it as such, it is only a comment."""
    try:
        return _as_headed(path, variables, name, layout)
    except InputError:
        if name is None and layout and variables and variables[-1].is_fallback:
            with suppress(InputError):
                return variables[-1], resolve(layout, variables[-1])
        raise


def describe_reading(variable: Variable, axes: list[Axis]) -> str:
    lengths = []
    for axis in axes:
        taken = "" if axis.index is None else f", taking index {axis.index}"
        lengths.append(f"{axis.name} ({axis.size}{taken})")
    what = variable if variable.name else f"the array {variable.shape}"
    return f"Read {what} as {', '.join(lengths)}"


def read_variable(
    path: Path, variables: list[Variable], name: str | None, layout: Layout | None, max_bytes: float
) -> Loaded:
    """It empties `variables`, since a table's matrix is not needed beside its rearranged copy."""
    chosen, axes = _chosen_with_axes(path, variables, name, layout)
    dtype = chosen.complex_dtype
    check_size(chosen, math.prod(chosen.shape) * dtype.itemsize, max_bytes)
    stored = chosen.read()

    doubts = cautions.about_axes(chosen, layout, axes)
    doubts += cautions.about_paths(path, chosen, [one.name for one in variables], stored, axes)
    if chosen.doubt:
        doubts.append(chosen.doubt)
    origin = describe_reading(chosen, axes)
    packed_zero = chosen.packed_zero
    variables.clear()
    del chosen
    channels = arrange(stored, axes, dtype)
    if packed_zero:
        restore_blocked(channels, packed_zero)
    return Loaded(channels, axes, origin, doubts)


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Errors inside get the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def opened(
    path: str | os.PathLike[str], variable: str | None, max_gib: float
) -> Iterator[tuple[Path, str, list[Variable], float]]:
    """The path, the format's title, the variables and the limit in bytes. Errors inside get the file's name."""
    if not isinstance(path, str | os.PathLike) or not isinstance(variable, str | None):
        raise InputError(f"path and variable must be text, got {checks.show(path)} and {checks.show(variable)}.")
    max_bytes = checks.number("max_gib", max_gib, 0.0, 1e6) * GIB
    file = Path(path).expanduser()
    with _naming(path):
        file_format = format_of(file)
        with file_format.open(file, max_bytes, variable) as variables:
            yield file, file_format.title, variables, max_bytes


def load_as_stored(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    max_gib: float = 4.0,
) -> Loaded:
    layout = None if axes is None else parse_axes(axes)
    with opened(path, variable, max_gib) as (file, _, variables, max_bytes):
        return read_variable(file, variables, variable, layout, max_bytes)


def load(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    users: Sequence[int] | None = None,
    conjugate: bool = False,
    normalize: bool = False,
    drop_nan: bool = False,
    max_gib: float = 4.0,
) -> Loaded:
    """As `load_channels`, with the account of what was read. Blocked users stay, for the caller to leave out."""
    for name, value in {"conjugate": conjugate, "normalize": normalize, "drop_nan": drop_nan}.items():
        checks.flag(name, value)
    loaded = load_as_stored(path, variable, axes, max_gib)
    with _naming(path):
        stored = len(loaded.channels)
        if users is not None:
            loaded.channels = pick_users(loaded.channels, users)
        loaded.channels = _finite_samples(loaded.channels, drop_nan)
        if conjugate:
            np.conjugate(loaded.channels, out=loaded.channels)
        if normalize:
            scale_to_unit_gain(loaded.channels)
    loaded.origin += f": {summary(*loaded.channels.shape)}."
    dropped = stored - len(loaded.channels)
    if dropped:
        loaded.origin += f" Dropped for NaN: {counted(dropped, 'sample')}."
    for caution in loaded.cautions:
        warnings.warn(f"{path}: {caution}", stacklevel=3)
    return loaded


def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    users: Sequence[int] | None = None,
    conjugate: bool = False,
    normalize: bool = False,
    drop_nan: bool = False,
    drop_blocked: bool = False,
    max_gib: float = 4.0,
) -> Array:
    """Read complex channels, shaped (samples, users, antennas), with their values as stored.

    It takes .npy, .npz, MATLAB v4 to v7.3, Octave text, HDF5, NetCDF, CSV, TSV and .xlsx, and raises `InputError`
    rather than guess. `inspect_file` shows what a file holds.

    Args:
        path: the file.
        variable: which array, such as "H", "data.H", "cells{2}", "group/H", or "H_re,H_im" for two parts.
            "H{:}", "runs(:).H" and "[h1,h2]" stack cells or variables on a new last axis.
        axes: a name for each axis, in the order that the writing tool shows: "antenna", "user", "reim" (real
            and imaginary part), and any name for the others, which fold into samples. "subcarrier=3" picks one
            index, and "user*antenna" is two axes packed in one. The presets are "deepmimo", "sionna" and
            "sionna-rt", and the same with "-uplink" for data in which the base station receives.
        users: keep only these users, counted from 0.
        conjugate: the data means h·w, where this package means hᴴw.
        normalize: scale everything by one factor, so that the mean of `|h|²` over non-zero users is 1.
        drop_nan: leave out samples with NaN or infinity instead of refusing them.
        drop_blocked: leave out the users who are all zero in every sample, and then the samples in which another
            is. The factor of `normalize` stays as it is without this.
        max_gib: refuse data that needs more memory than this, in GiB, before reading it.

    Example:
        >>> import rsma_env
        >>> channels = rsma_env.load_channels("campus.mat", "H", axes="antenna,user,sample")  # doctest: +SKIP
    """
    checks.flag("drop_blocked", drop_blocked)
    channels = load(
        path, variable, axes, users=users, conjugate=conjugate, normalize=normalize, drop_nan=drop_nan, max_gib=max_gib
    ).channels
    if not drop_blocked:
        return channels
    with _naming(path):
        return channels[np.ix_(*unblocked_part(channels))]
