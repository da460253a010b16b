"""The arrays that a file offers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rsma_env._checks import InputError
from rsma_env._types import Array

GIB = 2**30


class UndecidedError(InputError):
    """The file may be sound, but the caller must say how to read it."""


@dataclass(frozen=True)
class Variable:
    """A numeric array that has not been read yet."""

    name: str
    shape: tuple[int, ...]  # as the tool that wrote it shows it
    dtype: np.dtype
    read: Callable[[], Array]
    axis_names: tuple[str | None, ...] | None = None  # where the file names its axes, as a table's header can
    source: str = ""  # "matlab", "octave" (its HDF5), or "unmarked" where the writer may have reversed the axes
    dimensions: tuple[str, ...] = ()  # NetCDF's names for the axes, which need not be ours
    is_stack: bool = False  # its last axis counts cells or variables
    flaw: str = ""  # why a stack cannot be read
    is_fallback: bool = False  # a table without its header, which stands in a comment
    read_all: Callable[[Sequence["Variable"], Array], None] | None = None  # fills a stack in one request
    doubt: str = ""  # a warning for whoever reads it
    unit: str = ""  # as a table's row of units states it
    row_labels: bytes = b""  # equal for two sheets whose rows belong together
    packed_zero: complex = 0j  # what packing into integers with an offset has made of 0

    @property
    def is_numeric(self) -> bool:
        """The others only hold the place of a cell, so that a stack cannot skip it unnoticed."""
        return self.dtype.kind in "fiuc"

    @property
    def from_matlab(self) -> bool:
        return self.source in ("matlab", "octave")

    @property
    def complex_dtype(self) -> np.dtype:
        return np.dtype(np.complex64 if np.can_cast(self.dtype, np.complex64) else np.complex128)

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}" if self.name else f"The array {self.shape}"


def unit_mismatch(variables: Sequence[Variable]) -> str:
    """Why they cannot form one array, if they state different units."""
    by_unit = {variable.unit: variable for variable in variables if variable.unit}
    if len(by_unit) < 2:
        return ""
    stated = " and ".join(f"{variable.name!r} is in {unit!r}" for unit, variable in by_unit.items())
    return f"{stated}. Save them in one linear unit."


def row_mismatch(variables: Sequence[Variable]) -> str:
    """The sign that these sheets' rows do not belong together, if there is one."""
    first = variables[0]
    other = next((variable for variable in variables if variable.row_labels != first.row_labels), None)
    if other is None:
        return ""
    return f"{first.name!r} and {other.name!r} have blank rows in different places, or differ in their index columns"


def too_large(what: object, size: float, max_bytes: float) -> InputError:
    return InputError(
        f"{what} needs {size / GIB:.3g} GiB, above the limit of {max_bytes / GIB:.3g} GiB. "
        "Raise it with max_gib (--max-gib)."
    )


def check_size(what: object, size: float, max_bytes: float) -> None:
    if size > max_bytes:
        raise too_large(what, size, max_bytes)


@contextmanager
def damage_reported() -> Iterator[None]:
    """NumPy, zipfile and openpyxl meet damage with a dozen kinds of exception, and with warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or repr(error)
        raise InputError(f"It is truncated or damaged ({cause}).") from None
