"""The shapes and dtypes of a task's slots and actions. Kernels check no index, so nothing else may reach them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._types import Array, Slots

_REAL = np.dtype(np.float64)
_ANTENNA_ENTRIES = ("channels", "estimate")


class _Entry(NamedTuple):
    row_shape: tuple[int, ...]
    dtype: np.dtype


def _converted(name: str, values: object, dtype: np.dtype) -> Array:
    """With that dtype and in C order. Other numbers are converted, unless that would change what they mean."""
    if type(values) is np.ndarray and values.dtype == dtype and values.flags.carray:
        return values
    array = checks.numeric_array(name, values, "fiubc")
    is_whole = array.dtype.kind == "f" and dtype.kind == "i" and np.array_equal(array, np.rint(array))
    if not (is_whole or np.can_cast(array.dtype, dtype, "same_kind")):
        raise InputError(f"{name} must hold numbers of the type {dtype}, got {array.dtype}.")
    return np.array(array, dtype=dtype, order="C")


def row_count(slots: Slots) -> int:
    return len(next(iter(slots.values())))


def require_entries(slots: Slots, names: Iterable[str]) -> None:
    for name in names:
        if name not in slots:
            raise InputError(f"slots lack {name!r}. Make them with the task's begin and advance.") from None


def checked_actions(actions: object, count: int, size: int) -> Array:
    array = _converted("actions", actions, _REAL)
    if array.shape == (count, size):
        return array
    if size == 1 and array.shape == (count,):
        return array.reshape(count, 1)
    raise InputError(f"actions must have shape {(count, size)}, with one row for each slot, got {array.shape}.")


def checked_rows(rows: object, count: int, available: int) -> Array:
    """The numbers of `count` samples, from their numbers, a mask or a slice."""
    given = np.arange(*rows.indices(available), dtype=np.int64) if isinstance(rows, slice) else rows
    numbers = checks.numeric_array("rows", given, "fiub")
    if numbers.dtype == bool and numbers.shape == (available,):
        numbers = np.flatnonzero(numbers)
    is_list = numbers.shape == (count,) and numbers.dtype.kind in "iu"
    if not is_list or not ((-available <= numbers) & (numbers < available)).all():
        raise InputError(f"rows must be {count:,} whole numbers below {available:,}, got {checks.show(rows)}.")
    return numbers


def checked_observations(observations: object, size: int, may_be_wider: bool) -> Array:
    array = checks.numeric_array("observations", observations)
    if array.ndim != 2 or array.shape[1] < size or (array.shape[1] > size and not may_be_wider):
        raise InputError(f"observations must have shape (count, {size}), got {array.shape}.")
    checks.finite_channels("observations", array)
    return array


@dataclass(frozen=True)
class Layout:
    """Of the entries that it does not name, only the rows are counted.

    Attributes:
        required: entries whose absence would pass in silence. Others may be missing until something reads them.
        has_any_antennas: as for slots that were read back from features, which keep no more antennas than users.
    """

    entries: Mapping[str, _Entry] = field(default_factory=dict)
    required: frozenset[str] = frozenset()
    has_any_antennas: bool = False

    @classmethod
    def like(cls, slots: Slots, required: Iterable[str], has_any_antennas: bool = False) -> "Layout":
        entries = {name: _Entry(values.shape[1:], values.dtype) for name, values in slots.items()}
        return cls(entries, frozenset(required), has_any_antennas)

    def fits(self, slots: Any) -> bool:
        """Quickly, whether these need neither an error nor a conversion. False only means that `checked` must look."""
        entries = self.entries
        try:
            count = len(slots["snr_db"])
            for name, values in slots.items():
                if type(values) is not np.ndarray or len(values) != count:
                    return False
                if name in entries and ((values.shape[1:], values.dtype) != entries[name] or not values.flags.carray):
                    return False
        except (TypeError, LookupError):
            return False
        return not self.required or slots.keys() >= self.required

    def checked(self, slots: Any) -> Slots:
        if self.fits(slots):
            return slots
        if not isinstance(slots, dict | Mapping) or not slots:
            raise InputError(f"slots must be a dict of arrays, as `begin` gives it, got {checks.show(slots)}.")
        arrays = {name: self._array(name, values) for name, values in slots.items()}
        require_entries(arrays, sorted(self.required))

        lead = "snr_db" if "snr_db" in arrays else next(iter(arrays))
        rows = arrays[lead].shape[:1]
        for name, array in arrays.items():
            shape = array.shape
            if not shape or shape[:1] != rows:
                raise InputError(
                    f"Each entry of slots must have one row for each slot, but {name!r} has shape {shape} and "
                    f"{lead!r} has shape {arrays[lead].shape}."
                )
            if name in self.entries and shape[1:] != self._row_shape(name, arrays):
                raise InputError(
                    f"slots[{name!r}] must have shape {rows + self._row_shape(name, arrays)}, got {shape}."
                )
        return arrays

    def _array(self, name: str, values: object) -> Array:
        if name in self.entries:
            return _converted(f"slots[{name!r}]", values, self.entries[name].dtype)
        return values if type(values) is np.ndarray else checks.numeric_array(f"slots[{name!r}]", values, "fiubcUO")

    def _row_shape(self, name: str, arrays: Slots) -> tuple[int, ...]:
        usual = self.entries[name].row_shape
        if not self.has_any_antennas or name not in _ANTENNA_ENTRIES:
            return usual
        shape = arrays.get("channels", arrays[name]).shape
        return (usual[0], shape[2]) if len(shape) == 3 and shape[2] > 0 else usual


ANY_ENTRIES = Layout()
