"""The choice of one variable."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rsma_env._checks import InputError, suggestion
from rsma_env._files.stacks import Catalogue, is_cell, stack, whole_name
from rsma_env._files.variables import UndecidedError, Variable, row_mismatch, unit_mismatch
from rsma_env._types import Array

_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_POLAR = re.compile(r"(^|[\W_])(mag|magnitude|abs|amp|amplitude|phase|angle|arg)($|[\W_])", re.IGNORECASE)
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[{(]*[\]})])")
_MOST_LISTED = 20


def _read_parts(real: Variable, imaginary: Variable, dtype: np.dtype) -> Array:
    whole = real.read().astype(dtype)
    whole.imag = imaginary.read()
    return whole


def _flaw_of_parts(real: Variable, imaginary: Variable) -> str:
    if real.flaw or imaginary.flaw:
        return real.flaw or imaginary.flaw
    if real.dimensions != imaginary.dimensions and sorted(real.dimensions) == sorted(imaginary.dimensions):
        return f"{real} and {imaginary} have the axes {', '.join(real.dimensions)} in different orders."
    mismatch = row_mismatch([real, imaginary])
    if mismatch:
        return f"{mismatch}, so their rows cannot be joined. Write NaN in the cells of a missing row."
    return unit_mismatch([real, imaginary])


def _joined(real: Variable, imaginary: Variable) -> Variable | None:
    if real.shape != imaginary.shape or "c" in (real.dtype.kind, imaginary.dtype.kind):
        return None
    dtype = np.result_type(real.complex_dtype, imaginary.complex_dtype)
    return replace(
        real,
        name=f"{real.name},{imaginary.name}",
        dtype=dtype,
        read=partial(_read_parts, real, imaginary, dtype),
        axis_names=None,
        flaw=_flaw_of_parts(real, imaginary),
        read_all=None,
        doubt=real.doubt or imaginary.doubt,
        packed_zero=complex(real.packed_zero.real, imaginary.packed_zero.real),
    )


def _names_of_imaginary_part(name: str) -> Iterator[str]:
    """What it could be called, if `name` is a real part: h_im for h_re."""
    for real, imaginary in _PART_NAMES:
        for match in re.finditer(real, name):
            yield name[: match.start()] + imaginary + name[match.end() :]


def _join_parts(variables: Sequence[Variable]) -> list[Variable]:
    """Replace pairs such as H_re and H_im, or Hr and Hi, by one complex variable."""
    by_name = {variable.name.lower(): variable for variable in variables}
    joined = []
    used: set[str] = set()
    for name, real in by_name.items():
        partners = [by_name[other] for other in _names_of_imaginary_part(name) if other in by_name]
        for imaginary in partners:
            pair = _joined(real, imaginary)
            if pair and real.name not in used:
                joined.append(pair)
                used |= {real.name, imaginary.name}
    whole = joined + [variable for variable in variables if variable.name not in used]
    return sorted(whole, key=lambda variable: -math.prod(variable.shape))  # a long listing is cut, so largest first


def _listing(variables: Sequence[Variable]) -> str:
    more = f" and {len(variables) - _MOST_LISTED} more" if len(variables) > _MOST_LISTED else ""
    return "; ".join(map(str, variables[:_MOST_LISTED])) + more


def _without_cells_of_stacks(variables: Sequence[Variable]) -> list[Variable]:
    stacked = {whole_name(variable.name) for variable in variables if variable.is_stack}
    return [variable for variable in variables if variable.is_stack or whole_name(variable.name) not in stacked]


def _offered(catalogue: Catalogue) -> list[Variable]:
    return _join_parts([*catalogue.stacks(), *catalogue.arrays.values()])


def overview(variables: Sequence[Variable]) -> list[Variable]:
    """What to show of a file, the largest first. A stack stands for its cells."""
    return _without_cells_of_stacks(_offered(Catalogue([one for one in variables if not one.is_fallback])))


def _single(catalogue: Catalogue, name: str) -> Variable:
    """An array, cells such as H{:}, or a list such as [h1,h2]."""
    found = catalogue.find(name)
    if found:
        return found
    is_list = name.startswith("[") and name.endswith("]")
    members = re.findall(r"[^\s,;]+", name[1:-1]) if is_list else []
    if not members:
        raise _not_found(catalogue, name)
    return stack(name, members, [_single(catalogue, member) for member in members])


def _not_found(catalogue: Catalogue, name: str) -> InputError:
    if list(catalogue.arrays) == [""]:
        return InputError(f"It holds one array with no name, so leave out variable={name!r}.")
    offered = _without_cells_of_stacks(_offered(catalogue))
    inside = [one.name for one in offered if re.match(rf"{re.escape(name)}[{{(.]", one.name)]
    hint = f" Did you mean {inside[0]!r}?" if inside else suggestion(name, [one.name for one in offered[:1000]])
    return InputError(f"It has no numeric array {name!r}.{hint} It has: {_listing(offered)}.")


def _named(catalogue: Catalogue, name: str) -> Variable:
    """What `_single` finds, or a real and an imaginary part as re,im."""
    if name in catalogue.arrays:
        return catalogue.arrays[name]
    parts = [part.strip() for part in _COMMA_OUTSIDE_BRACKETS.split(name)]
    if len(parts) == 1:
        return _single(catalogue, parts[0])

    as_stack = f"For one variable for each user, write '[{name}]'."
    if len(parts) > 2:
        raise InputError(f"{name!r} names more than a real and an imaginary part. {as_stack}")
    real, imaginary = (_single(catalogue, part) for part in parts)
    if real.flaw or imaginary.flaw:
        raise InputError(real.flaw or imaginary.flaw)
    if _POLAR.search(name):
        raise InputError(f"{name!r} looks like magnitude and phase. Save real and imaginary parts instead.")
    whole = _joined(real, imaginary)
    if whole:
        return whole
    raise InputError(f"{real} and {imaginary} are not two real arrays of one shape. {as_stack}")


def is_table(variable: Variable) -> bool:
    """It has two or more axes that are longer than 1."""
    return math.prod(variable.shape) > max(variable.shape, default=1)


def _hint_of_stack(candidates: Sequence[Variable], offered: Sequence[Variable]) -> str:
    """Where the candidates are cells, the name that takes them all."""
    of_cells = {whole_name(variable.name) for variable in candidates if is_cell(variable.name)}
    stacks = [one for one in offered if one.is_stack and not one.flaw and whole_name(one.name) in of_cells]
    if not stacks or stacks[0] in candidates:
        return ""
    return f" {stacks[0]} is all the cells at once."


def _only_candidate(catalogue: Catalogue, fits: Callable[[Variable], bool]) -> Variable:
    offered = _offered(catalogue)
    tables = [variable for variable in offered if is_table(variable)]
    fitting = [variable for variable in tables if fits(variable)]
    vectors = [variable for variable in offered if math.prod(variable.shape) > 1]
    candidates = _without_cells_of_stacks(fitting or tables or vectors or offered)
    if len(candidates) > 1:
        hint = _hint_of_stack(candidates, offered)
        raise UndecidedError(
            f"Several variables could be the channels: {_listing(candidates)}. Name one with variable= (--variable), "
            f"a real and an imaginary part as 're,im', or one for each user as '[h1,h2]'.{hint}"
        )
    return candidates[0]


def choose(variables: Sequence[Variable], name: str | None, fits: Callable[[Variable], bool]) -> Variable:
    """The variable called `name`, or else the only one that could hold the channels."""
    catalogue = Catalogue(variables)
    if not catalogue.arrays:
        raise InputError("It holds no numeric array. Pickled objects are never loaded.")
    chosen = _only_candidate(catalogue, fits) if name is None else _named(catalogue, name)
    if chosen.flaw:
        raise InputError(chosen.flaw)
    if min(chosen.shape, default=0) < 1:
        raise InputError(f"{chosen} holds no channels.")
    return chosen
