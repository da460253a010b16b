"""The one reader of channel files."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._files import axes as axes_module
from rsma_env._files.isolated import open_isolated
from rsma_env._files.numpy_files import open_npy, open_npz
from rsma_env._files.table import open_table
from rsma_env._files.variables import GIB, Variable, check_size, choose
from rsma_env._types import Array

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class _Format(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    matches: Callable[[bytes], bool]
    open: Callable[[Path, float, str | None], AbstractContextManager[list[Variable]]]


def _is_text(start: bytes) -> bool:
    controls = sum(0 < byte < 9 or 14 <= byte < 26 for byte in start)
    return controls <= len(start) // 100 and not start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"\x80"))


_FORMATS = (
    _Format("a NumPy array", (".npy",), lambda start: start.startswith(b"\x93NUMPY"), open_npy),
    _Format("a zip archive", (".npz",), lambda start: start.startswith(b"PK\x03\x04"), open_npz),
    _Format(
        "MATLAB v7.3 data", (".mat",),
        lambda start: start.startswith(b"MATLAB") and start[512:].startswith(_HDF5_MAGIC),
        partial(open_isolated, "mat73"),
    ),
    _Format(
        "MATLAB data", (".mat",), lambda start: start[124:128] in (b"\0\1IM", b"\1\0MI"), partial(open_isolated, "mat")
    ),
    _Format(
        "HDF5", (".h5", ".hdf5", ".hdf"), lambda start: _HDF5_MAGIC in (start[:8], start[512:520], start[1024:1032]),
        partial(open_isolated, "hdf5"),
    ),
    _Format("text", (".csv", ".tsv", ".txt"), _is_text, open_table),
)  # fmt: skip


def _format_of(path: Path) -> _Format:
    if not path.is_file():
        raise InputError("It is not a regular file." if path.exists() else "There is no such file.")
    with path.open("rb") as file:
        start = file.read(2048)
    if not start:
        raise InputError("It is empty.")
    found = next((candidate for candidate in _FORMATS if candidate.matches(start)), None)
    if found is None:
        raise InputError("It is truncated, damaged, or none of: .npy, .npz, MATLAB v5 to v7.3, HDF5, CSV, TSV.")
    suffix = path.suffix.lower()
    if suffix not in found.suffixes and any(suffix in other.suffixes for other in _FORMATS):
        raise InputError(
            f"It is named {suffix} but looks like {found.title}. If it is whole, rename it to {found.suffixes[0]}."
        )
    return found


def _pick_users(channels: Array, users: Sequence[int]) -> Array:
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


def _normalize(channels: Array) -> None:
    parts = channels.view(channels.real.dtype)
    peak = max(parts.max(), -parts.min())
    if peak == 0.0:
        raise InputError("All its channels are zero, so they cannot be normalised.")
    parts /= peak  # first, so that the squares can neither overflow nor vanish
    gains = np.einsum("sua,sua->su", parts, parts)
    parts /= math.sqrt(gains.sum(dtype=np.float64) / np.count_nonzero(gains) / channels.shape[-1])


def _read(path: Path, name: str | None, layout: axes_module.Layout | None, max_bytes: float) -> Array:
    file_format = _format_of(path)
    with file_format.open(path, max_bytes, name) as variables:
        chosen = choose(variables, name, partial(axes_module.fits, layout))
        if min(chosen.shape, default=0) < 1:
            raise InputError(f"{chosen} holds no channels.")
        check_size(chosen, math.prod(chosen.shape) * chosen.complex_dtype.itemsize, max_bytes)
        axes = axes_module.resolve(layout, chosen, from_matlab=".mat" in file_format.suffixes)
        stored, dtype = chosen.read(), chosen.complex_dtype
    del variables, chosen  # a table's matrix is not needed beside its rearranged copy
    return axes_module.arrange(stored, axes, dtype)


def load_channels(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    users: Sequence[int] | None = None,
    conjugate: bool = False,
    normalize: bool = False,
    drop_nan: bool = False,
    max_gib: float = 4.0,
) -> Array:
    """Read complex channels, shaped (samples, users, antennas), with their values as stored.

    It takes .npy, .npz, MATLAB v5 to v7.3, HDF5, CSV and TSV, and raises `InputError` rather than guess.

    Args:
        variable: which array, such as "H", "data.H", "cells{2}", "group/H", or "H_re,H_im" for two parts.
        axes: a name for each axis, in the order that the writing tool shows: "antenna", "user", "reim" (real
            and imaginary part), and any name for the others, which fold into samples. "subcarrier=3" picks one
            index, and "user*antenna" is two axes packed in one. The presets are "deepmimo", "sionna" and
            "sionna-rt".
        users: keep only these users, counted from 0.
        conjugate: the data means h·w, where this package means hᴴw.
        normalize: scale everything by one factor, so that the mean of |h|² over non-zero users is 1.
        drop_nan: leave out samples with NaN or infinity instead of refusing them.
        max_gib: refuse data that needs more memory than this, before reading it.
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(variable, str | None):
        raise InputError(f"path and variable must be text, got {checks.show(path)} and {checks.show(variable)}.")
    for name, value in {"conjugate": conjugate, "normalize": normalize, "drop_nan": drop_nan}.items():
        checks.flag(name, value)
    max_bytes = checks.number("max_gib", max_gib, 0.0, 1e6) * GIB
    layout = None if axes is None else axes_module.parse_axes(axes)
    try:
        channels = _read(Path(path).expanduser(), variable, layout, max_bytes)
        channels = _finite_samples(channels if users is None else _pick_users(channels, users), drop_nan)
        if conjugate:
            np.conjugate(channels, out=channels)
        if normalize:
            _normalize(channels)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return channels
