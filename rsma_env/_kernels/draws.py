"""Turning standard random numbers into channels."""

import math

import numpy as np

from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import borrowing_kernel, few, kernel
from rsma_env._types import Array


@kernel
def fill_normal(rng: np.random.Generator, spread: float, numbers: Array) -> None:
    """NumPy's own stream. numba's copy of its method has no branch on the sign, and is three times quicker."""
    for i in range(len(numbers)):
        numbers[i] = rng.standard_normal() * spread


@borrowing_kernel
def weaken_second_user(channels: Array, weak_user_db: Array) -> None:
    for i in range(len(channels)):
        amplitude = from_db(0.5 * weak_user_db[i])
        for a in range(channels.shape[2]):
            channels[i, 1, a] = complex(channels[i, 1, a].real * amplitude, channels[i, 1, a].imag * amplitude)


@borrowing_kernel
def weaken_users(channels: Array, user_gain_db: Array) -> None:
    for i in range(len(channels)):
        for user in range(few(channels.shape[1])):
            amplitude = from_db(0.5 * user_gain_db[i, user])
            for a in range(few(channels.shape[2])):
                channels[i, user, a] *= amplitude


@borrowing_kernel
def blend(noise: Array, channels: Array, weights: Array, variances: Array) -> None:
    """Turn CN(0, 1) `noise` into weight·channel + CN(0, variance), with a variance for each user."""
    for i in range(len(noise)):
        for user in range(noise.shape[1]):
            spread = math.sqrt(variances[i, user])
            for a in range(noise.shape[2]):
                noise[i, user, a] = weights[i] * channels[i, user, a] + spread * noise[i, user, a]
