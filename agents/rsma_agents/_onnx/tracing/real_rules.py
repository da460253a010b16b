"""NumPy's functions on real arrays, as ONNX operators. NumPy itself says which shape and dtype a result has."""

import math
import operator
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rsma_agents._onnx.libraries import onnx_library
from rsma_agents._onnx.tracing.arrays import REAL_RULES, Operand, Real, UntraceableError, astype, rule
from rsma_agents._onnx.tracing.graph import INPUT, Graph

_ELEMENTWISE = {
    np.add: "Add",
    np.subtract: "Sub",
    np.multiply: "Mul",
    np.divide: "Div",
    np.negative: "Neg",
    np.power: "Pow",
    np.sqrt: "Sqrt",
    np.exp: "Exp",
    np.log: "Log",
    np.tanh: "Tanh",
    np.maximum: "Max",
    np.minimum: "Min",
}
_COMPARISONS = {np.greater: "Greater", np.less: "Less", np.less_equal: "LessOrEqual", np.equal: "Equal"}


def _example(operand: Operand) -> Operand:
    return np.ones(operand.shape, operand.dtype) if isinstance(operand, Real) else operand


def _graph_of(operands: Sequence[Operand]) -> Graph:
    return next(one.graph for one in operands if isinstance(one, Real))


def _input(graph: Graph, operand: Operand, dtype: DTypeLike, ndim: int) -> str:
    """Its name, with that dtype. It gets `ndim` axes behind the batch, so that it broadcasts as in NumPy."""
    if not isinstance(operand, Real):
        return graph.constant(np.asarray(operand, dtype))
    padding = (1,) * (ndim - operand.ndim)
    return str(operand.astype(dtype).reshape(*padding, *operand.shape).name)


def _for_each_row(graph: Graph, operand: Operand) -> Real:
    """A constant is repeated over the batch."""
    if isinstance(operand, Real):
        return operand
    batch = graph.add("Gather", graph.add("Shape", INPUT), graph.integers(0))
    shape = graph.add("Concat", batch, graph.integers(*operand.shape), axis=0)
    return Real(graph, graph.add("Expand", graph.constant(operand), shape), operand.shape, operand.dtype)


def _behind_batch(axis: int, ndim: int) -> int:
    return axis % ndim + 1


# Moving numbers


@rule(REAL_RULES, astype)
def _cast(array: Real, dtype: DTypeLike) -> Real:
    if array.dtype == np.dtype(dtype):
        return Real(array.graph, array.name, array.shape, dtype)
    kind = onnx_library().helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    return Real(array.graph, array.graph.add("Cast", array.name, to=kind), array.shape, dtype)


@rule(REAL_RULES, np.reshape)
def _reshape(array: Real, shape: tuple[int, ...]) -> Real:
    graph = array.graph
    shape = _example(array).reshape(shape).shape
    name = array.name if shape == array.shape else graph.add("Reshape", array.name, graph.integers(-1, *shape))
    return Real(graph, name, shape, array.dtype)


@rule(REAL_RULES, np.swapaxes)
def _swapaxes(array: Real, first: int, second: int) -> Real:
    axes = list(range(1, array.ndim + 1))
    axes[first], axes[second] = axes[second], axes[first]
    name = array.graph.add("Transpose", array.name, perm=(0, *axes))
    return Real(array.graph, name, _example(array).swapaxes(first, second).shape, array.dtype)


def _picked(function: Any, array: Real, *arguments: Any, **options: Any) -> Operand:
    """For a function that only picks entries. NumPy picks among their places, and the graph gathers those."""
    places = np.asarray(function(np.arange(array.size).reshape(array.shape), *arguments, **options), np.int64)
    if not places.size:
        return np.zeros(places.shape, array.dtype)
    if np.array_equal(places.ravel(), np.arange(array.size)):
        return array.reshape(*places.shape)
    graph = array.graph
    name = graph.add("Gather", array.reshape(-1).name, graph.constant(places), axis=1)
    return Real(graph, name, places.shape, array.dtype)


_PICKING = (operator.getitem, np.diagonal, np.moveaxis, np.transpose, np.broadcast_to)
REAL_RULES |= {function: partial(_picked, function) for function in _PICKING}


@rule(REAL_RULES, np.broadcast_arrays)
def _broadcast_arrays(*operands: Operand) -> list[Operand]:
    shape = np.broadcast_shapes(*(np.shape(_example(one)) for one in operands))
    return [np.broadcast_to(one, shape) for one in operands]


@rule(REAL_RULES, np.split)
def _split(array: Real, sections: int, axis: int) -> list[Operand]:
    return [_picked(np.take, array, part, axis) for part in np.split(np.arange(array.shape[axis]), sections)]


@rule(REAL_RULES, np.concatenate)
def _concatenate(arrays: Sequence[Operand], axis: int = 0, dtype: DTypeLike | None = None) -> Real:
    graph = _graph_of(arrays)
    like = np.concatenate([_example(one) for one in arrays], axis, dtype=dtype)
    names = [_for_each_row(graph, astype(one, like.dtype)).name for one in arrays if one.size]
    return Real(graph, graph.add("Concat", *names, axis=_behind_batch(axis, like.ndim)), like.shape, like.dtype)


@rule(REAL_RULES, np.stack)
def _stack(arrays: Sequence[Operand], axis: int = 0, dtype: DTypeLike | None = None) -> Real:
    shape = np.expand_dims(_example(arrays[0]), axis).shape
    return _concatenate([one.reshape(*shape) for one in arrays], axis, dtype)


@rule(REAL_RULES, np.take_along_axis)
def _take_along_axis(array: Real, indices: Real, axis: int) -> Real:
    shape = np.take_along_axis(_example(array), np.zeros(indices.shape, np.int64), axis).shape
    spread = indices + np.zeros(shape, np.int64)
    name = array.graph.add("GatherElements", array.name, spread.name, axis=_behind_batch(axis, array.ndim))
    return Real(array.graph, name, shape, array.dtype)


@rule(REAL_RULES, np.full_like)
def _full_like(array: Real, fill_value: float, shape: tuple[int, ...] | None = None) -> Real:
    return _for_each_row(array.graph, np.full(shape or array.shape, fill_value, array.dtype))


REAL_RULES[np.zeros_like] = partial(_full_like, fill_value=0.0)


# Arithmetic


def _elementwise(ufunc: np.ufunc, *operands: Operand) -> Real:
    graph = _graph_of(operands)
    examples = [_example(one) for one in operands]
    like = ufunc(*examples)
    dtype = np.result_type(*examples) if ufunc in _COMPARISONS else like.dtype
    inputs = [_input(graph, one, dtype, like.ndim) for one in operands]
    return Real(graph, graph.add((_ELEMENTWISE | _COMPARISONS)[ufunc], *inputs), like.shape, like.dtype)


REAL_RULES |= {ufunc: partial(_elementwise, ufunc) for ufunc in _ELEMENTWISE | _COMPARISONS}


@rule(REAL_RULES, np.maximum)
def _maximum(first: Operand, second: Operand) -> Real:
    """Importers make a layer of a ReLU."""
    if isinstance(second, float) and second == 0.0 and first.dtype == np.float32:
        return Real(first.graph, first.graph.add("Relu", first.name), first.shape, first.dtype)
    return _elementwise(np.maximum, first, second)


@rule(REAL_RULES, np.power)
def _power(base: Operand, exponent: Operand) -> Operand:
    return base * base if isinstance(exponent, int) and exponent == 2 else _elementwise(np.power, base, exponent)


@rule(REAL_RULES, np.log1p)
def _log1p(array: Real) -> Operand:
    """The quotient makes up for what the sum with 1 has rounded away."""
    rounded = 1.0 + array
    return np.where(rounded - 1.0 == 0.0, array, np.log(rounded) * (array / (rounded - 1.0)))


@rule(REAL_RULES, np.log10)
def _log10(array: Real) -> Operand:
    return np.log(array) / math.log(10.0)


@rule(REAL_RULES, np.left_shift)
def _left_shift(number: Operand, bits: Operand) -> Operand:
    return astype(number * 2.0 ** astype(bits, np.float64), np.int64)


@rule(REAL_RULES, np.clip)
def _clip(array: Real, low: float | None, high: float | None) -> Operand:
    if low is None:
        return _elementwise(np.minimum, array, high)
    if high is None:
        return _maximum(array, low)
    graph = array.graph
    limits = [graph.constant(np.array(limit, array.dtype)) for limit in (low, high)]
    return Real(graph, graph.add("Clip", array.name, *limits), array.shape, array.dtype)


@rule(REAL_RULES, np.where)
def _where(condition: Operand, chosen: Operand, otherwise: Operand) -> Real:
    graph = _graph_of([condition, chosen, otherwise])
    like = np.asarray(np.where(_example(condition), _example(chosen), _example(otherwise)))
    choices = [_input(graph, one, like.dtype, like.ndim) for one in (chosen, otherwise)]
    name = graph.add("Where", _input(graph, condition, bool, like.ndim), *choices)
    return Real(graph, name, like.shape, like.dtype)


@rule(REAL_RULES, np.sum)
def _sum(array: Real, axis: int, keepdims: bool = False) -> Real:
    graph = array.graph
    like = _example(array).sum(axis, keepdims=keepdims)
    axes = graph.integers(_behind_batch(axis, array.ndim))
    name = graph.add("ReduceSum", array.astype(like.dtype).name, axes, keepdims=int(keepdims))
    return Real(graph, name, like.shape, like.dtype)


@rule(REAL_RULES, np.mean)
def _mean(array: Real, axis: int, keepdims: bool = False) -> Operand:
    return _sum(array, axis, keepdims) / array.shape[axis]


def _extreme(reduction: str, array: Real, axis: int) -> Real:
    name = array.graph.add(reduction, array.name, axes=(_behind_batch(axis, array.ndim),), keepdims=0)
    return Real(array.graph, name, _example(array).max(axis).shape, array.dtype)


REAL_RULES |= dict.fromkeys([np.max, np.amax], partial(_extreme, "ReduceMax"))
REAL_RULES |= dict.fromkeys([np.min, np.amin], partial(_extreme, "ReduceMin"))


@rule(REAL_RULES, np.any)
def _any(array: Real, axis: int) -> Operand:
    return (array == 0.0).sum(axis) < array.shape[axis]


@rule(REAL_RULES, np.einsum)
def _einsum(subscripts: str, *arrays: Operand) -> Operand:
    """As a broadcast product and its sums, since few importers know the operator. `subscripts` needs its arrow."""
    given, _, kept = subscripts.partition("->")
    summed = sorted(set(given) - {",", *kept})
    letters = [*kept, *summed]
    factors = []
    for own, array in zip(given.split(","), arrays, strict=True):
        in_order = "".join(letter for letter in letters if letter in own)
        arranged = _picked(partial(np.einsum, f"{own}->{in_order}"), array)
        factors.append(arranged[tuple(slice(None) if letter in own else None for letter in letters)])
    product = reduce(np.multiply, factors)
    for _ in summed:
        product = product.sum(-1)
    return product


@rule(REAL_RULES, np.matmul)
def _matmul(left: Operand, right: Operand) -> Operand:
    like = _example(left) @ _example(right)
    if like.dtype.kind != "f":  # few runtimes multiply matrices of integers
        return astype(astype(left, np.float64) @ astype(right, np.float64), like.dtype)
    is_layer = isinstance(right, np.ndarray) and right.ndim == 2
    if not is_layer and min(left.ndim, right.ndim) < 2:
        raise UntraceableError("this product with a vector")
    graph = _graph_of([left, right])
    inputs = [_input(graph, one, like.dtype, like.ndim) for one in (left, right)]
    return Real(graph, graph.add("MatMul", *inputs), like.shape, like.dtype)


@rule(REAL_RULES, np.argsort)
def _argsort(array: Real, axis: int, kind: str = "stable") -> Operand:
    """By counting, for each entry, those that come before it. Runtimes' own sorts break ties as they like."""
    entries = astype(array.swapaxes(axis, -1), np.float64)
    places = np.arange(entries.shape[-1], dtype=np.float64)
    others = entries[..., None, :]
    own = entries[..., None]
    is_before = np.where(others == own, 1.0 * (places < places[:, None]), astype(others < own, np.float64))
    ranks = is_before.sum(-1)
    order = np.where(ranks[..., None, :] == places[:, None], places, 0.0).sum(-1)
    return astype(order, np.int64).swapaxes(axis, -1)
