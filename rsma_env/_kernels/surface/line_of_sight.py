"""Rician hops between half-wavelength linear arrays."""

import math

from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._kernels.multi_user.linear import scaled
from rsma_env._types import Array


@scalar
def _next_element(sine: float) -> complex:
    """The factor from one element of a steering vector to the next."""
    return complex(math.cos(math.pi * sine), math.sin(math.pi * sine))


@scalar
def _add_steering(first: complex, factor: complex, spread: float, scatter: Array) -> None:
    entry = first
    for n in range(len(scatter)):
        scatter[n] = entry + scaled(scatter[n], spread)
        entry *= factor


@borrowing_kernel
def add_line_of_sight(sines: Array, k_factor: float, amplitude: float, incident: Array, reflected: Array) -> None:
    """Turn CN(0, 1) scatter into the two hops, in place. `amplitude` scales the second.

    `sines` (n, 2 + users) are those of the angles: at the base station, at the surface towards it, and to each user.
    """
    steady = math.sqrt(k_factor / (k_factor + 1.0))
    spread = math.sqrt(1.0 / (k_factor + 1.0))
    for i in range(len(sines)):
        next_antenna = _next_element(sines[i, 0])
        next_element = _next_element(sines[i, 1])
        first = complex(steady, 0.0)
        for n in range(incident.shape[1]):
            _add_steering(first, next_antenna, spread, incident[i, n])
            first *= next_element
        for k in range(reflected.shape[1]):
            first = complex(amplitude * steady, 0.0)
            _add_steering(first, _next_element(sines[i, 2 + k]), amplitude * spread, reflected[i, k])
