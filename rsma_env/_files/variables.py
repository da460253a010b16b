"""The arrays that a file offers, and the choice of one."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rsma_env._checks import InputError, suggestion
from rsma_env._types import Array

GIB = 2**30
_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_POLAR = re.compile(r"(^|[\W_])(mag|magnitude|abs|amp|amplitude|phase|angle|arg)($|[\W_])", re.IGNORECASE)
_MOST_LISTED = 20


@dataclass(frozen=True)
class Variable:
    """A numeric array that has not been read yet."""

    name: str
    shape: tuple[int, ...]  # as the tool that wrote it shows it
    dtype: np.dtype
    read: Callable[[], Array]
    axis_names: tuple[str | None, ...] | None = None  # where the file names its axes, as a table's header can

    @property
    def complex_dtype(self) -> np.dtype:
        return np.dtype(np.complex64 if np.can_cast(self.dtype, np.complex64) else np.complex128)

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}" if self.name else f"The array {self.shape}"


def check_size(what: object, size: float, max_bytes: float) -> None:
    if size > max_bytes:
        raise InputError(
            f"{what} needs {size / GIB:.3g} GiB, above the limit of {max_bytes / GIB:.3g} GiB. "
            "Raise it with max_gib (--max-gib)."
        )


def _read_parts(real: Variable, imaginary: Variable, dtype: np.dtype) -> Array:
    whole = real.read().astype(dtype)
    whole.imag = imaginary.read()
    return whole


def _joined(real: Variable, imaginary: Variable) -> Variable | None:
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        return None
    dtype = np.result_type(real.complex_dtype, imaginary.complex_dtype)
    return Variable(f"{real.name},{imaginary.name}", real.shape, dtype, partial(_read_parts, real, imaginary, dtype))


def _join_parts(variables: Sequence[Variable]) -> list[Variable]:
    """Replace pairs such as H_re and H_im, or Hr and Hi, by one complex variable."""
    by_name, joined, used = {variable.name.lower(): variable for variable in variables}, [], set()
    for name, variable in by_name.items():
        for real, imaginary in _PART_NAMES:
            for match in re.finditer(real, name):
                partner = by_name.get(name[: match.start()] + imaginary + name[match.end() :])
                if partner and variable.name not in used and (pair := _joined(variable, partner)):
                    joined.append(pair)
                    used |= {variable.name, partner.name}
    whole = joined + [variable for variable in variables if variable.name not in used]
    return sorted(whole, key=lambda variable: -math.prod(variable.shape))  # a long listing is cut, so largest first


def _listing(variables: Sequence[Variable]) -> str:
    more = f" and {len(variables) - _MOST_LISTED} more" if len(variables) > _MOST_LISTED else ""
    return "; ".join(map(str, variables[:_MOST_LISTED])) + more


def _named(variables: Sequence[Variable], name: str) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    if found := by_name.get(name) or by_name.get(name.lstrip("/")):
        return found
    parts = [part.strip() for part in name.split(",")]
    if len(parts) == 2 and all(part in by_name for part in parts):
        real, imaginary = (by_name[part] for part in parts)
        if _POLAR.search(name):
            raise InputError(f"{name!r} looks like magnitude and phase. Save real and imaginary parts instead.")
        if whole := _joined(real, imaginary):
            return whole
        raise InputError(f"{real} and {imaginary} are not two real arrays of one shape.")
    if list(by_name) == [""]:
        raise InputError(f"It holds one array with no name, so leave out variable={name!r}.")
    offered = _join_parts(variables)
    raise InputError(f"It has no numeric array {name!r}.{suggestion(name, by_name)} It has: {_listing(offered)}.")


def choose(variables: Sequence[Variable], name: str | None, fits: Callable[[Variable], bool]) -> Variable:
    """The variable called `name`, or else the only one that could hold the channels."""
    if not variables:
        raise InputError("It holds no numeric array. Pickled objects are never loaded.")
    if name is not None:
        return _named(variables, name)
    offered = _join_parts(variables)
    tables = [variable for variable in offered if math.prod(variable.shape) > max(variable.shape, default=1)]
    candidates = [variable for variable in tables if fits(variable)] or tables or offered
    if len(candidates) > 1:
        raise InputError(
            f"Several variables could be the channels: {_listing(candidates)}. "
            "Name one with variable= (--variable), or a real and an imaginary part with a comma between them."
        )
    return candidates[0]
