"""BFGS on the smoothed objective, from one start."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.multi_user.linear import inner, invert_covariance
from rsma_env._kernels.multi_user.smoothing import TABLE_ROWS, Goal, evaluate
from rsma_env._types import Array

MAX_STEPS = 2000
_TOLERANCE = 1e-6  # relative
_FIRST_SOFTNESS = 0.6
_FIRST_CURVATURE = 2.5
_LANES = 8  # vectors are padded to a multiple of this, so that their loops have no scalar tail


class Workspace(NamedTuple):
    vectors: Array
    inverse: Array  # BFGS's estimate of the inverse curvature
    centres: Array
    prices: Array
    table: Array
    amplitudes: Array
    loads: Array
    block: Array


@subroutine
def workspace(samples: int, users: int, size: int, streams: int) -> Workspace:
    length = -(-2 * size * streams // _LANES) * _LANES
    return Workspace(
        np.zeros((8, length)),
        np.zeros((length, length)),
        np.zeros((samples, 2 * users)),
        np.zeros((samples, 2 * users)),
        np.zeros((TABLE_ROWS, users)),
        np.zeros((streams, users), np.complex128),
        np.zeros((3, samples * users)),
        np.zeros((size, size), np.complex128),
    )


@scalar
def _dot(left: Array, right: Array) -> float:
    a = b = c = d = 0.0
    for quarter in range(len(left) // 4):
        i = 4 * quarter
        a, b = a + left[i] * right[i], b + left[i + 1] * right[i + 1]
        c, d = c + left[i + 2] * right[i + 2], d + left[i + 3] * right[i + 3]
    return (a + b) + (c + d)


@subroutine
def _guess_curvature(samples: Array, precoders: Array, goal: Goal, work: Workspace) -> None:
    """Start BFGS from the curvature of WMMSE's bound. Without it, a high SNR takes many times the steps."""
    count, users, size = samples.shape
    links = samples.reshape(count * users, size)
    inverse, block, loads = work.inverse, work.block, work.loads
    price = _FIRST_CURVATURE / (count * users)
    noise_load = 0.0
    for link in range(len(links)):
        noise, own = 1.0, 0.0
        for stream in range(users):
            received = abs2(inner(links, link, precoders, stream))
            own += received if stream == link % users else 0.0
            noise += 0.0 if stream == link % users else received
        total = noise + own + abs2(inner(links, link, precoders, users))
        loads[0, link], loads[1, link] = noise, total
        noise_load += price * (total - noise) / (noise * total)
    for i in range(len(inverse)):
        for j in range(len(inverse)):
            inverse[i, j] = 0.0
    for stream in range(goal.first, goal.last):
        for link in range(len(links)):
            noise, total = loads[0, link], loads[1, link]
            wanted = stream == users or stream == link % users
            loads[2, link] = price / total if wanted else price * (total - noise) / (noise * total)
        invert_covariance(links, loads[2], noise_load, block)
        corner = 2 * size * (stream - goal.first)
        for a in range(size):
            for b in range(size):
                i, j = corner + 2 * a, corner + 2 * b
                inverse[i, j] = inverse[i + 1, j + 1] = block[a, b].real
                inverse[i + 1, j], inverse[i, j + 1] = block[a, b].imag, -block[a, b].imag


@subroutine
def _update_and_multiply(inverse: Array, left: Array, right: Array, vector: Array, product: Array) -> None:
    """Add left·rightᵀ and its transpose to `inverse`, and multiply by `vector` in the same pass over memory."""
    length = np.uint64(len(vector))  # unsigned, or the check for a negative index keeps the loop from vectorising
    for j in range(length):
        product[j] = 0.0
    for i in range(length):
        on_right, on_left, factor = left[i], right[i], vector[i]
        for j in range(length):
            entry = inverse[i, j] + (on_right * right[j] + on_left * left[j])
            inverse[i, j] = entry
            product[j] += factor * entry


@subroutine
def climb(
    samples: Array, weights: Array, minima: Array, goal: Goal, rival: float, precoders: Array, work: Workspace
) -> tuple[float, bool]:
    """Replace `precoders` (users + 1, size) of unit power by the best that the ascent passes.

    Returns their merit, and False if the steps ran out. It gives up once it is unlikely to beat the merit `rival`.
    """
    count, users, size = samples.shape
    vectors, inverse, centres, prices = work.vectors, work.inverse, work.centres, work.prices
    table, amplitudes = work.table, work.amplitudes
    point, trial, gradient, following = vectors[0], vectors[1], vectors[2], vectors[3]
    direction, product, move, correction = vectors[4], vectors[5], vectors[6], vectors[7]
    length = len(point)
    for i in range(length):
        point[i] = direction[i] = move[i] = correction[i] = 0.0
    for stream in range(goal.first, goal.last):
        for a in range(size):
            at = 2 * ((stream - goal.first) * size + a)
            point[at], point[at + 1] = precoders[stream, a].real, precoders[stream, a].imag
    for s in range(count):
        for k in range(users):
            centres[s, k] = weights[k] if goal.sum_rate else 1.0 / users
            centres[s, users + k] = 1.0 / users
    _guess_curvature(samples, precoders, goal, work)

    softness = _FIRST_SOFTNESS * goal.scale
    best, smooth, slope, step, pace, residual_before = -math.inf, 0.0, 0.0, 0.0, 0.0, math.inf
    moves = failures = 0
    for _ in range(MAX_STEPS):
        # A step of zero evaluates the point anew, after the centres have moved.
        for i in range(length):
            trial[i] = point[i] + step * direction[i]
        reached, merit, distance = evaluate(
            samples, weights, minima, goal, softness, centres, trial, following, prices, table, amplitudes
        )
        if merit > best:
            best, shrink = merit, 1.0 / math.sqrt(_dot(trial, trial))
            for stream in range(goal.first, goal.last):
                for a in range(size):
                    at = 2 * ((stream - goal.first) * size + a)
                    precoders[stream, a] = complex(trial[at] * shrink, trial[at + 1] * shrink)
        if step > 0.0 and not reached >= smooth + 1e-4 * step * slope:
            failures += 1
            if failures > 20:
                return best, True
            fraction = 0.5 * step * slope / (smooth + step * slope - reached)
            step *= fraction if fraction > 0.1 else 0.1
            continue

        _update_and_multiply(inverse, move, correction, following, product)
        for i in range(length):
            move[i], point[i] = step * direction[i], trial[i]
            trial[i], correction[i] = gradient[i] - following[i], direction[i] - product[i]
            gradient[i] = following[i]
        bend = _dot(move, trial)
        if bend > 1e-6 * step * slope and step > 0.0:
            per_bend = 1.0 / bend
            along = 0.5 * (1.0 + _dot(trial, correction) * per_bend)
            for i in range(length):
                correction[i] = (along * move[i] - correction[i]) * per_bend
        else:
            for i in range(length):
                correction[i] = 0.0
        on_move, on_correction = _dot(correction, gradient), _dot(move, gradient)
        for i in range(length):
            direction[i] = product[i] + on_move * move[i] + on_correction * correction[i]
        slope = _dot(direction, gradient)
        if step > 0.0:
            pace += 0.5 * (reached - smooth - pace)
            moves += 1
        smooth, failures, step = reached, 0, min(1.0, 2.0 * step) if step > 0.0 else 1.0

        tolerance, residual = _TOLERANCE * abs(smooth), softness * math.sqrt(distance)
        promise = max(slope, pace)
        if moves >= 3.0 + goal.patience / 6.0 and smooth + goal.patience * promise < rival + 2e-4 * abs(rival):
            return best, True
        settled = smooth - best <= 10.0 * tolerance or residual <= 1e-10 * goal.scale
        if settled and (promise <= tolerance or not slope > 1e-6 * tolerance):
            return best, True
        if not slope > 0.15 * softness * distance or (slope <= 1e-3 * tolerance and not settled):
            for s in range(count):
                for k in range(2 * users):
                    centres[s, k] = prices[s, k]
            softness = max(softness * (0.5 if residual > 0.5 * residual_before else 0.9), 1e-9 * goal.scale)
            residual_before, step = residual, 0.0
    return best, False
