"""Kernels under NUMBA_DISABLE_JIT=1.

Compiled code gives inf or NaN where Python's `math` and Python's own numbers raise, and the closed forms count on
that. So here a kernel computes with NumPy's numbers.
"""

import math
from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_SAME_NAMES = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "hypot")
_OTHER_NAMES = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2, "pow": np.float_power}
_QUIET_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _SAME_NAMES} | _OTHER_NAMES)


def _as_numpy(value: Any) -> Any:
    """`value` with NumPy's numbers in place of Python's, also inside tuples."""
    if type(value) is float:
        return np.float64(value)
    if type(value) is complex:
        return np.complex128(value)
    if type(value) is tuple:
        return tuple(map(_as_numpy, value))
    if isinstance(value, tuple):  # a NamedTuple
        return type(value)(*map(_as_numpy, value))
    return value


def as_plain_python(function: Function) -> Function:
    """`function` on NumPy's numbers. It also replaces `math` in the function's module."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _QUIET_MATH

    @wraps(function)
    def quiet(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_numpy(function(*_as_numpy(arguments), **keywords))

    return cast(Function, quiet)
