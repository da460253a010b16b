"""Generalised power iteration, after Kim, Choi, Park and Kim."""

from functools import partial

import numpy as np

from rsma_env._model.allocation import fair_shares
from rsma_env._model.objective import Objective
from rsma_env._solvers.iteration import CONVERGED, Stopping, best_of_starts, scheme_rate
from rsma_env._types import Array

_TEMPERATURE = 0.1
_MULTIPLIERS = 12
_FIRST_STEP = 0.5


def _softmin(values: Array) -> tuple[Array, Array]:
    """LogSumExp's smooth minimum over the last axis, and its weights."""
    lowest = values.min(-1, keepdims=True)
    weights = np.exp((lowest - values) / _TEMPERATURE)
    total = weights.sum(-1, keepdims=True)
    return (lowest - _TEMPERATURE * np.log(total))[..., 0], weights / total


def _quadratic_forms(channels: Array, precoders: Array) -> tuple[Array, Array, Array]:
    """For each user, noise plus: the other private streams, all private streams, all streams."""
    received = np.abs(channels.conj() @ precoders.transpose(0, 2, 1)) ** 2
    users = len(channels)
    interference = 1.0 + (received[..., :-1] * (1.0 - np.eye(users))).sum(-1)
    private = 1.0 + received[..., :-1].sum(-1)
    return interference, private, private + received[..., -1]


def _power_step(channels: Array, precoders: Array, multipliers: Array) -> Array:
    """F⁻¹Ef, normalised, for each multiplier γ. E and F are block diagonal, with a block for each stream."""
    users, antennas = channels.shape
    interference, private, total = _quadratic_forms(channels, precoders)
    private_rates = np.log2(private / interference)
    common_rate, common_weights = _softmin(np.log2(total / private))
    shares = fair_shares(np.column_stack([private_rates, common_rate.clip(min=0.0)]))
    private_weights = _softmin(private_rates + shares)[1]
    common_weights = common_weights * multipliers[:, None]

    in_private = np.append(np.ones(users), 0.0)
    in_interference = in_private - np.eye(users, users + 1)
    outer = channels[:, :, None] * channels[:, None, :].conj()

    def blocks(*terms: tuple[Array, Array]) -> Array:
        """Each term is a coefficient for each user and the streams that its quadratic form includes."""
        coefficients = sum(scale[..., None] * streams for scale, streams in terms)
        noise = np.sum([scale.sum(-1) for scale, _ in terms], axis=0)
        return np.einsum("guk,uab->gkab", coefficients, outer) + noise[:, None, None, None] * np.eye(antennas)

    numerator = blocks((private_weights / private, in_private), (common_weights / total, np.ones(users + 1)))
    denominator = blocks((private_weights / interference, in_interference), (common_weights / private, in_private))
    return _normalised(np.linalg.solve(denominator, numerator @ precoders[..., None])[..., 0])


def _normalised(precoders: Array) -> Array:
    return precoders / np.linalg.norm(precoders, axis=(1, 2), keepdims=True)


def _iterate(channels: Array, stopping: Stopping, start: Array) -> tuple[Array, str]:
    """Iterates for all multipliers at once, and keeps the best precoders that any of them passed."""
    # The multiplier of the common rate is 1/users when all users share it, and at most 1.
    multipliers = np.linspace(0.8 / len(channels), 1.0, _MULTIPLIERS)
    precoders = np.repeat(start[None], _MULTIPLIERS, axis=0)
    rates = scheme_rate(channels, precoders, "rsma")
    best, best_rate, winner = precoders[0], rates[0], 0
    settled = np.zeros(_MULTIPLIERS, dtype=bool)
    steps, last_move = np.full((_MULTIPLIERS, 1, 1), _FIRST_STEP), np.zeros_like(precoders)
    for _ in range(stopping.max_iterations):
        try:
            move = _power_step(channels, precoders, multipliers) - precoders
        except np.linalg.LinAlgError as error:
            return best, f"failed: {error}"
        # At this temperature the softmin weights can flip from one user to the other in every iteration.
        reverses = (move.conj() * last_move).real.sum((1, 2), keepdims=True) < 0.0
        steps = np.where(reverses, 0.5 * steps, np.minimum(1.1 * steps, 1.0))
        precoders, last_move = _normalised(precoders + steps * move), move
        before, rates = rates, scheme_rate(channels, precoders, "rsma")
        if rates.max() > best_rate:
            winner = int(rates.argmax())
            best, best_rate = precoders[winner], rates[winner]
        steady = np.array([stopping.is_met(*pair) for pair in zip(before, rates, strict=True)])
        settled |= steady
        if settled.all() and steady[winner]:
            break
    return best, CONVERGED if settled[winner] else stopping.exhausted


def solve_gpi(channels: Array, stopping: Stopping) -> tuple[Array, str]:
    max_min = Objective.repeated("max_min", 1, len(channels))
    return best_of_starts(partial(_iterate, channels, stopping), channels, "rsma", max_min)
