"""Arrays that hold no numbers, and hand every NumPy call to a rule that records it.

The traced lines see one observation. In the graph, every value has the batch as a further axis in front, so all the
shapes that the lines meet are fixed, and no row of a batch can affect another.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from rsma_agents._onnx.tracing.graph import Graph

Operand = Any  # a traced array, a NumPy array or a number
Rule = Callable[..., Operand]

# By the NumPy function that they stand for. The second hold if any argument is complex.
REAL_RULES: dict[object, Rule] = {}
COMPLEX_RULES: dict[object, Rule] = {}


class UntraceableError(TypeError):
    """The lines do something that no rule records."""


def rule(table: dict[object, Rule], *functions: object) -> Callable[[Rule], Rule]:
    def register(recorder: Rule) -> Rule:
        table.update(dict.fromkeys(functions, recorder))
        return recorder

    return register


def _is_complex(argument: object) -> bool:
    if isinstance(argument, list | tuple):
        return any(map(_is_complex, argument))
    if isinstance(argument, Traced | np.ndarray):
        return argument.dtype.kind == "c"
    return isinstance(argument, complex)


def _apply(function: Any, *arguments: Any, **options: Any) -> Operand:
    rules = COMPLEX_RULES if _is_complex(arguments) else REAL_RULES
    if function not in rules:
        raise UntraceableError(f"{function.__name__} of {'complex' if rules is COMPLEX_RULES else 'real'} arrays")
    return rules[function](*arguments, **options)


def astype(array: Operand, dtype: DTypeLike) -> Operand:
    """The method as a function, which NumPy 1 lacks."""
    return _apply(astype, array, dtype) if isinstance(array, Traced) else np.asarray(array).astype(dtype)


def _method(function: Any) -> Rule:
    return lambda self, *arguments, **options: _apply(function, self, *arguments, **options)


class Traced(NDArrayOperatorsMixin):
    """Slices are copies, so writing into one leaves its source as it was."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    __getitem__ = _method(operator.getitem)
    any = _method(np.any)
    clip = _method(np.clip)
    conj = _method(np.conjugate)
    max = _method(np.max)
    mean = _method(np.mean)
    sum = _method(np.sum)
    swapaxes = _method(np.swapaxes)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def T(self) -> Operand:
        return _apply(np.transpose, self)

    def astype(self, dtype: DTypeLike, copy: bool = True) -> Operand:
        return astype(self, dtype)

    def copy(self) -> Operand:
        return astype(self, self.dtype)

    def reshape(self, *shape: int) -> Operand:
        return _apply(np.reshape, self, shape)

    def __setitem__(self, key: Any, values: Operand) -> None:
        new = astype(values, self.dtype)
        places = np.arange(self.size).reshape(self.shape)
        places[key] = self.size + np.arange(new.size).reshape(new.shape)
        self._become(np.concatenate([self.reshape(-1), new.reshape(-1)])[places])

    def _become(self, other: Operand) -> None:
        vars(self).update(vars(astype(other, self.dtype)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Operand:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or isinstance(out, np.ndarray):
            raise UntraceableError(f"this use of {ufunc.__name__}")
        result = _apply(ufunc, *inputs)
        if out is None:
            return result
        out._become(result)
        return out

    def __array_function__(self, function: Any, types: object, arguments: Any, options: Mapping[str, Any]) -> Operand:
        return _apply(function, *arguments, **options)

    def __array__(self, *_: object, **__: object) -> Any:
        raise UntraceableError("a copy into a plain array")

    def __bool__(self) -> bool:
        raise UntraceableError("a branch on the observation")


class Real(Traced):
    """One value of the graph."""

    def __init__(self, graph: Graph, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.graph = graph
        self.name = name
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def view(self, dtype: DTypeLike) -> "Complex":
        """Neighbours along the last axis as real and imaginary parts."""
        pairs = Complex(self[..., 0::2], self[..., 1::2])
        if pairs.dtype != np.dtype(dtype):
            raise UntraceableError(f"a view of {self.dtype} as {dtype}")
        return pairs


class Complex(Traced):
    """Two values of the graph, since ONNX's operators take no complex numbers."""

    def __init__(self, real: Real, imag: Real) -> None:
        self.real = real
        self.imag = imag
        self.shape = real.shape
        self.dtype = np.result_type(real.dtype, np.complex64)
