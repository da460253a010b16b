"""A guess of the inverse curvature in precoders and phases, on which L-BFGS improves.

For the precoders it is the fast solver's guess, which is kept in the span of the users' channels, so that many antennas
cost little. Along a phase the objective is about |pull|·cos(phase), so one number serves all elements.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, scalar, subroutine
from rsma_env._kernels.multi_user.curvature import LOAD_ROWS, guess_curvature, noise_load_of
from rsma_env._kernels.multi_user.gradient import entry_at, unspent_at
from rsma_env._kernels.multi_user.linear import inner, reduce_to_span, scaled
from rsma_env._kernels.multi_user.problem import Goal
from rsma_env._types import Array

_PHASE_STRIDE = 0.2  # of a Newton step for one phase alone. Longer ones break the nulls towards other users


class Curvature(NamedTuple):
    order: Array  # 0, 1, 2, …
    basis: Array  # (size, antennas), of the users' span
    channels: Array  # in that basis
    precoders: Array
    inverse: Array  # real, with a block for each stream
    loads: Array
    block: Array
    vectors: Array  # (2, size): a stream's part of a direction in the basis, and its product with the block


@subroutine
def new_curvature(users: int, antennas: int) -> Curvature:
    size = min(users, antennas)
    unknowns = 2 * size * (users + 1) + 1
    return Curvature(
        order=np.arange(users),
        basis=np.zeros((size, antennas), np.complex128),
        channels=np.zeros((users, size), np.complex128),
        precoders=np.zeros((users + 1, size), np.complex128),
        inverse=np.zeros((unknowns, unknowns)),
        loads=np.zeros((LOAD_ROWS, users)),
        block=np.zeros((size, size), np.complex128),
        vectors=np.zeros((2, size), np.complex128),
    )


@borrowing_subroutine
def guess_for_precoders(channels: Array, precoders: Array, goal: Goal, guess: Curvature) -> None:
    reduce_to_span(channels, guess.order, 1.0, guess.basis, guess.channels)
    for stream in range(len(precoders)):
        for b in range(len(guess.basis)):
            guess.precoders[stream, b] = inner(guess.basis, b, precoders, stream)
    guess_curvature(guess.channels, guess.precoders, goal, guess.loads, guess.block, guess.inverse)


@scalar
def guess_for_phases(pulls: Array) -> float:
    total = 0.0
    for pull in pulls:
        total += math.sqrt(abs2(pull))
    return _PHASE_STRIDE * len(pulls) / total if total > 0.0 else 0.0


@scalar
def _multiply_stream(guess: Curvature, stream: int, outside: float, direction: Array) -> None:
    """By the stream's block inside the span, and by `outside` across it."""
    size, antennas = guess.basis.shape
    first = stream * antennas
    for b in range(size):
        total = 0j
        for a in range(antennas):
            total += guess.basis[b, a].conjugate() * entry_at(direction, first + a)
        guess.vectors[0, b] = total

    corner = 2 * size * stream
    for b in range(size):
        total = scaled(guess.vectors[0, b], -outside)
        row = corner + 2 * b
        for c in range(size):
            column = corner + 2 * c
            total += complex(guess.inverse[row, column], guess.inverse[row + 1, column]) * guess.vectors[0, c]
        guess.vectors[1, b] = total

    for a in range(antennas):
        total = scaled(entry_at(direction, first + a), outside)
        for b in range(size):
            total += guess.vectors[1, b] * guess.basis[b, a]
        direction[2 * (first + a)] = total.real
        direction[2 * (first + a) + 1] = total.imag


@borrowing_subroutine
def multiply(guess: Curvature, for_phases: float, goal: Goal, first_phase: int, direction: Array) -> None:
    """In place."""
    size, antennas = guess.basis.shape
    outside = 1.0 / noise_load_of(guess.loads)
    for stream in range(goal.last - goal.first):
        _multiply_stream(guess, stream, outside, direction)
    if goal.link.idle < 1.0:
        direction[unspent_at(goal, antennas)] *= guess.inverse[unspent_at(goal, size), unspent_at(goal, size)]
    for i in range(first_phase, len(direction)):
        direction[i] *= for_phases
