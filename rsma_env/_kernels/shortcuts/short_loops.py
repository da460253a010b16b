"""`few`, which marks the short loops over users and antennas.

The compiler would unroll and vectorise each of them, and again in every caller. That is half of the time that it takes,
and a loop of four turns gains nothing by it.

This uses numba's documented extension API. It is guarded like a shortcut, since no result depends on it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from rsma_env._kernels.shortcuts import require_tested_numba

_FOR_SIZE = "optsize"  # as a C compiler's -Os


def few(count: int) -> int:
    """`count`, in a function that is to be compiled for size."""
    return count


@type_callable(few)
def _type_few(context: Any) -> Callable[[types.Type], Any]:
    return lambda count: types.int64


@lower_builtin(few, types.int64)
def _lower_few(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
    builder.function.attributes.add(_FOR_SIZE)
    return arguments[0]


def check() -> None:
    require_tested_numba()
    ir.FunctionAttributes().add(_FOR_SIZE)
