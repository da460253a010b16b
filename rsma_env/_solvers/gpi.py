"""Generalised power iteration for the max-min rate, after Kim, Choi, Park and Kim.

Stack the precoders in one vector f. Each rate is then the logarithm of a ratio of two quadratic forms in f. With both
minima (over the users' rates, and over their common rates) smoothed by LogSumExp, a stationary point solves
E(f)·f = λ·F(f)·f, where E sums the numerators' matrices and F the denominators'. So the method repeats f ← F⁻¹Ef.

The common rate enters with a multiplier γ that is not known beforehand. Several values of it run side by side, along
the first axis of the arrays here.
"""

from functools import partial

import numpy as np

from rsma_env._model.allocation import fair_shares
from rsma_env._model.objective import Objective
from rsma_env._solvers.iteration import CONVERGED, Result, Stopping, best_of_starts, scheme_rate
from rsma_env._types import Array

_TEMPERATURE = 0.1  # in bit/s/Hz. A lower one is closer to the true minimum, and its weights swing more
_MULTIPLIERS = 12  # more come closer to the right γ, and each costs a run

# The share of the way to F⁻¹Ef that a step goes. Long steps arrive sooner, and short ones do not oscillate.
_FIRST_STEP = 0.5
_SHRINK = 0.5  # after a move that reverses the last one
_GROW = 1.1  # after any other


def _softmin(values: Array) -> tuple[Array, Array]:
    """LogSumExp's smooth minimum over the last axis, and its weights."""
    lowest = values.min(-1, keepdims=True)
    weights = np.exp((lowest - values) / _TEMPERATURE)
    total = weights.sum(-1, keepdims=True)
    minimum = lowest - _TEMPERATURE * np.log(total)
    return minimum[..., 0], weights / total


def _quadratic_forms(channels: Array, precoders: Array) -> tuple[Array, Array, Array]:
    """For each user, noise plus: the other private streams, all private streams, all streams."""
    received = np.abs(channels.conj() @ precoders.transpose(0, 2, 1)) ** 2
    users = len(channels)
    interference = 1.0 + (received[..., :-1] * (1.0 - np.eye(users))).sum(-1)
    private = 1.0 + received[..., :-1].sum(-1)
    return interference, private, private + received[..., -1]


def _blocks(outer: Array, *terms: tuple[Array, Array]) -> Array:
    """The matrix of a weighted sum of quadratic forms, as a block for each stream: (γ, streams, antennas, antennas).

    `outer` is h·hᴴ for each user. A term is a weight for each user's form, and a mask of the streams in that form.
    """
    coefficients = sum(weights[..., None] * streams for weights, streams in terms)
    signal = np.einsum("guk,uab->gkab", coefficients, outer)
    # As ‖f‖ = 1, the unit noise of a form is fᴴ·I·f.
    noise = np.sum([weights.sum(-1) for weights, _ in terms], axis=0)
    return signal + noise[:, None, None, None] * np.eye(outer.shape[-1])


def _power_step(channels: Array, precoders: Array, multipliers: Array) -> Array:
    """F⁻¹Ef, normalised, for each multiplier γ."""
    interference, private, total = _quadratic_forms(channels, precoders)
    private_rates = np.log2(private / interference)
    common_rate, common_weights = _softmin(np.log2(total / private))
    shares = fair_shares(np.column_stack([private_rates, common_rate.clip(min=0.0)]))
    _, private_weights = _softmin(private_rates + shares)
    common_weights = common_weights * multipliers[:, None]

    users = len(channels)
    in_total = np.ones(users + 1)
    in_private = np.append(np.ones(users), 0.0)
    in_interference = in_private - np.eye(users, users + 1)
    outer = channels[:, :, None] * channels[:, None, :].conj()
    numerator = _blocks(outer, (private_weights / private, in_private), (common_weights / total, in_total))
    denominator = _blocks(
        outer, (private_weights / interference, in_interference), (common_weights / private, in_private)
    )
    return _normalised(np.linalg.solve(denominator, numerator @ precoders[..., None])[..., 0])


def _normalised(precoders: Array) -> Array:
    return precoders / np.linalg.norm(precoders, axis=(1, 2), keepdims=True)


def _adapted(steps: Array, move: Array, last_move: Array) -> Array:
    """At this temperature the softmin weights can flip from one user to the other in every iteration."""
    reverses = (move.conj() * last_move).real.sum((1, 2), keepdims=True) < 0.0
    return np.where(reverses, _SHRINK * steps, np.minimum(_GROW * steps, 1.0))


def _iterate(channels: Array, stopping: Stopping, start: Array) -> Result:
    """Iterates for all multipliers at once, and keeps the best precoders that any of them passed."""
    # The multiplier of the common rate is 1/users when all users share it, and at most 1.
    multipliers = np.linspace(0.8 / len(channels), 1.0, _MULTIPLIERS)
    precoders = np.repeat(start[None], _MULTIPLIERS, axis=0)
    rates = scheme_rate(channels, precoders, "rsma")
    steps = np.full((_MULTIPLIERS, 1, 1), _FIRST_STEP)
    last_move = np.zeros_like(precoders)
    has_settled = np.zeros(_MULTIPLIERS, dtype=bool)
    winner = 0  # the multiplier that passed the best precoders
    best = precoders[winner]
    best_rate = rates[winner]
    for _ in range(stopping.max_iterations):
        try:
            move = _power_step(channels, precoders, multipliers) - precoders
        except np.linalg.LinAlgError as error:
            return Result(best, f"failed: {error}")
        steps = _adapted(steps, move, last_move)
        precoders = _normalised(precoders + steps * move)
        last_move = move

        last_rates = rates
        rates = scheme_rate(channels, precoders, "rsma")
        if rates.max() > best_rate:
            winner = int(rates.argmax())
            best = precoders[winner]
            best_rate = rates[winner]
        is_steady = np.array([stopping.is_met(before, after) for before, after in zip(last_rates, rates, strict=True)])
        has_settled |= is_steady
        if has_settled.all() and is_steady[winner]:
            break
    return Result(best, CONVERGED if has_settled[winner] else stopping.exhausted)


def solve_gpi(channels: Array, stopping: Stopping) -> Result:
    max_min = Objective.repeated("max_min", 1, len(channels))
    return best_of_starts(partial(_iterate, channels, stopping), channels, "rsma", max_min)
