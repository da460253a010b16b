"""NetCDF's conventions for packed and missing values, the same for NetCDF-3, NetCDF-4 and other HDF5 files.

A stored number is missing if it is a fill value or outside the valid range. It then becomes NaN. Any other is
multiplied by `scale_factor`, and `add_offset` is added.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rsma_env._checks import InputError, show
from rsma_env._files.variables import Variable
from rsma_env._types import Array

Attributes = Mapping[str, list[float] | str]

# What the NetCDF library leaves where nothing was written, by kind and bytes.
_DEFAULT_FILLS = {
    "i1": -127, "i2": -32767, "i4": -2147483647, "i8": -9223372036854775806,
    "u1": 255, "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614,
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
_NEARLY_HALF = 0.499
_NAMES_FOR_PARTS = {"_pfnc_complex", "ri", "iq", "real_imag", "cplx", "part", "parts"}


@dataclass(frozen=True)
class _Encoding:
    """How one variable's numbers are stored."""

    meant_dtype: np.dtype  # the stored type, with the sign that _Unsigned gives it
    scale: float
    offset: float
    markers: list[float]  # the declared values that stand for no data
    default_fill: float | None
    bounds: tuple[float, float]  # the valid range

    @property
    def is_packed(self) -> bool:
        return self.scale != 1 or self.offset != 0


def _parsed(text: str) -> list[float] | None:
    """Some writers store every attribute as text."""
    try:
        return [float(word) for word in re.findall(r"[^\s,;\[\]]+", text)]
    except ValueError:
        return None


def _numbers(attributes: Attributes, name: str, default: list[float]) -> list[float]:
    """The attribute, which must have as many numbers as `default`."""
    value = attributes.get(name, default)
    numbers = _parsed(value) if isinstance(value, str) else value
    if numbers is None or len(numbers) != len(default):
        expected = "one real number" if len(default) == 1 else "two real numbers"
        raise InputError(f"its {name} must be {expected}, but is {show(value)}")
    return numbers


def _markers(attributes: Attributes) -> list[float]:
    markers: list[float] = []
    for name in ("_FillValue", "missing_value"):
        value = attributes.get(name, [])
        numbers = _parsed(value) if isinstance(value, str) else value
        markers += numbers or []  # a word such as "none" marks nothing
    return markers


def _meant_dtype(stored: np.dtype, attributes: Attributes) -> np.dtype:
    """NetCDF-3 has signed integers only, so an attribute says which are meant as unsigned."""
    is_unsigned = str(attributes.get("_Unsigned", "")).lower()
    if stored.kind not in "iu" or is_unsigned not in ("true", "false"):
        return stored
    kind = "u" if is_unsigned == "true" else "i"
    return np.dtype(f"{kind}{stored.itemsize}").newbyteorder(stored.byteorder)


def _as_meant(number: float, stored: np.dtype, meant: np.dtype) -> float:
    """An attribute's number as it would be read among the data: rounded like them, or with their sign."""
    if stored.kind in "fc":
        with np.errstate(over="ignore"):
            return float(np.finfo(stored).dtype.type(number))
    limits = np.iinfo(stored)
    if stored.kind != meant.kind and isinstance(number, int) and limits.min <= number <= limits.max:
        return np.array([number], stored).view(meant).item()
    return number


def _encoding(stored: np.dtype, attributes: Attributes, is_netcdf: bool) -> _Encoding:
    meant = _meant_dtype(stored, attributes)
    as_meant = partial(_as_meant, stored=stored, meant=meant)
    [scale] = _numbers(attributes, "scale_factor", [1.0])
    [offset] = _numbers(attributes, "add_offset", [0.0])
    if scale == 0 or not math.isfinite(scale) or not math.isfinite(offset):
        raise InputError(f"a scale_factor of {scale:g} and an add_offset of {offset:g} would erase its values")
    if offset and stored.kind == "c":
        raise InputError("its add_offset may be meant for both parts of a complex number, or for the real one")
    [low] = _numbers(attributes, "valid_min", [-math.inf])
    [high] = _numbers(attributes, "valid_max", [math.inf])
    low, high = _numbers(attributes, "valid_range", [low, high])
    default_fill = None
    if is_netcdf and "_FillValue" not in attributes:
        default_fill = _DEFAULT_FILLS.get(f"{stored.kind}{stored.itemsize}")
    return _Encoding(
        meant_dtype=meant,
        scale=scale,
        offset=offset,
        markers=[as_meant(marker) for marker in _markers(attributes)],
        default_fill=None if default_fill is None else as_meant(default_fill),
        bounds=(as_meant(low), as_meant(high)),
    )


def _unwritten(packed: Array, default_fill: float) -> Array:
    """Bytes have no value to spare for a default fill, so among them only whole records of it count."""
    found = packed == default_fill
    if packed.itemsize > 1:
        return found
    record_axes = tuple(range(1, packed.ndim))
    is_long_enough = math.prod(packed.shape[1:]) > 1
    return found.all(axis=record_axes, keepdims=True) & is_long_enough


def _outside(values: Array, bounds: tuple[float, float]) -> Array:
    low, high = bounds
    outside = (values.real < low) | (values.real > high)
    if np.iscomplexobj(values):
        outside |= (values.imag < low) | (values.imag > high)
    return outside


def _marked(packed: Array, marker: float) -> Array:
    """Either part of a complex number can be missing. A part of 0 is an ordinary value, unless both are."""
    if marker == 0 or not np.iscomplexobj(packed):
        return np.asarray(packed == marker)
    return np.asarray((packed.real == marker) | (packed.imag == marker))


def _invalid(packed: Array, unpacked: Array, missing: Array, encoding: _Encoding) -> Array:
    """The valid range is in packed units by the conventions. Yet writers who give it as floats often mean the others.

    There, it holds in unpacked units if most values that are not `missing` would otherwise be invalid.
    """
    by_convention = _outside(packed, encoding.bounds)
    has_float_bound = any(isinstance(bound, float) and math.isfinite(bound) for bound in encoding.bounds)
    if not (encoding.is_packed and packed.dtype.kind in "iu" and has_float_bound):
        return by_convention
    half_of_present = np.count_nonzero(~missing) / 2
    for outside in by_convention, _outside(unpacked, encoding.bounds):
        if np.count_nonzero(outside & ~missing) <= half_of_present:
            return outside
    return by_convention


def _read(stored: Variable, encoding: _Encoding, dtype: np.dtype) -> Array:
    raw = stored.read()
    packed = raw.view(encoding.meant_dtype.newbyteorder(raw.dtype.byteorder))
    missing = np.zeros(packed.shape, bool)
    with np.errstate(over="ignore", invalid="ignore"):  # a fill value may overflow, and is then replaced
        for marker in encoding.markers:
            missing |= _marked(packed, marker)
        if encoding.default_fill is not None:
            missing |= _unwritten(packed, encoding.default_fill)
        unpacked = packed
        if encoding.is_packed:
            unpacked = packed.astype(np.result_type(dtype, np.float64))
            unpacked *= encoding.scale
            unpacked += encoding.offset
        missing |= _invalid(packed, unpacked, missing, encoding)
        values = unpacked.astype(dtype, copy=False)
    values[missing] = np.nan
    return values


def _decoded_dtype(stored: np.dtype, encoding: _Encoding, netcdf_version: int) -> np.dtype:
    if stored.kind in "iu" and (encoding.is_packed or netcdf_version == 3):
        return np.dtype(np.float64)
    return np.result_type(stored, np.float32)


def _packed_zero(encoding: _Encoding) -> complex:
    """What 0 has become in both parts. Where it lies midway between two integers, neither stands for it."""
    if encoding.meant_dtype.kind not in "iu":
        return 0j
    nearest = float(np.round(-encoding.offset / encoding.scale)) * encoding.scale + encoding.offset
    if abs(nearest) > _NEARLY_HALF * abs(encoding.scale):
        return 0j
    return complex(nearest, nearest)


def _with_parts_named(variable: Variable) -> Variable:
    """NetCDF has no complex numbers, so writers add a dimension for the two parts. It must not count as samples."""
    dimensions = tuple(
        "reim" if length == 2 and name.lower() in _NAMES_FOR_PARTS and variable.dtype.kind != "c" else name
        for name, length in zip(variable.dimensions, variable.shape, strict=False)
    )
    return replace(variable, dimensions=dimensions)


def decoded(stored: Variable, attributes: Attributes, netcdf_version: int) -> Variable:
    """The variable with the values that its writer meant. `netcdf_version` is 3, 4, or 0 for any other format."""
    if not attributes and not netcdf_version:
        return stored
    stored = _with_parts_named(stored)
    try:
        encoding = _encoding(stored.dtype, attributes, is_netcdf=bool(netcdf_version))
    except InputError as error:
        return replace(stored, flaw=f"{stored} cannot be decoded: {error}.")
    dtype = _decoded_dtype(stored.dtype, encoding, netcdf_version)
    read = partial(_read, stored, encoding, dtype)
    return replace(stored, dtype=dtype, read=read, read_all=None, packed_zero=_packed_zero(encoding))
