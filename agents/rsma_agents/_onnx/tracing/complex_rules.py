"""NumPy's functions on complex arrays, by those on their real and imaginary parts."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rsma_agents._onnx.tracing.arrays import COMPLEX_RULES, Complex, Operand, Real, UntraceableError, astype, rule


def _is_real(operand: Operand) -> bool:
    return isinstance(operand, Real) or not (isinstance(operand, Complex) or np.iscomplexobj(operand))


def _parts(operand: Operand) -> tuple[Operand, Operand]:
    return (operand, np.zeros_like(operand)) if isinstance(operand, Real) else (operand.real, operand.imag)


def _on_each_part(function: Any, array: Complex, *arguments: Any, **options: Any) -> Complex:
    return Complex(function(array.real, *arguments, **options), function(array.imag, *arguments, **options))


_LINEAR = (operator.getitem, np.diagonal, np.moveaxis, np.reshape, np.swapaxes, np.sum, np.zeros_like)
COMPLEX_RULES |= {function: partial(_on_each_part, function) for function in _LINEAR}


@rule(COMPLEX_RULES, astype)
def _cast(array: Complex, dtype: DTypeLike) -> Complex:
    if np.dtype(dtype).kind != "c":
        raise UntraceableError(f"a cast of complex numbers to {dtype}")
    return _on_each_part(astype, array, np.zeros(0, dtype).real.dtype)


@rule(COMPLEX_RULES, np.concatenate)
def _concatenate(arrays: Sequence[Operand], axis: int = 0) -> Complex:
    parts: list[Operand] = [np.concatenate(part, axis) for part in zip(*map(_parts, arrays), strict=True)]
    return Complex(*parts)


@rule(COMPLEX_RULES, np.ones_like)
def _ones_like(array: Complex) -> Operand:
    return np.zeros_like(array) + 1.0


@rule(COMPLEX_RULES, np.conjugate)
def _conjugate(array: Complex) -> Complex:
    return Complex(array.real, -array.imag)


def _sum_or_difference(ufunc: np.ufunc, first: Operand, second: Operand) -> Complex:
    real, imag = map(ufunc, _parts(first), _parts(second))
    return Complex(real, imag)


def _product(times: np.ufunc, first: Operand, second: Operand) -> Complex:
    if _is_real(first):
        return Complex(times(first, second.real), times(first, second.imag))
    if _is_real(second):
        return Complex(times(first.real, second), times(first.imag, second))
    real = times(first.real, second.real) - times(first.imag, second.imag)
    imag = times(first.real, second.imag) + times(first.imag, second.real)
    return Complex(real, imag)


COMPLEX_RULES |= {ufunc: partial(_sum_or_difference, ufunc) for ufunc in (np.add, np.subtract)}
COMPLEX_RULES |= {ufunc: partial(_product, ufunc) for ufunc in (np.multiply, np.matmul)}


@rule(COMPLEX_RULES, np.divide)
def _divide(array: Complex, divisor: Operand) -> Complex:
    if not _is_real(divisor):
        raise UntraceableError("a division by complex numbers")
    return _on_each_part(np.divide, array, divisor)


@rule(COMPLEX_RULES, np.linalg.inv)
def _inverse(matrices: Complex) -> Operand:
    """Gauss-Jordan elimination, unrolled. Only for Hermitian positive definite matrices, which need no pivoting."""
    inverse = matrices.astype(np.complex128)
    for k, unit in enumerate(np.eye(matrices.shape[-1])):
        others = 1.0 - unit
        pivot = inverse.real[..., k, k, None]
        column = inverse[..., :, k] * others - unit
        row = (inverse[..., k, :] * others + unit) / pivot
        inverse = inverse * np.outer(others, others) - column[..., :, None] * row[..., None, :]
    return inverse.astype(matrices.dtype)
