"""Precoders for any number of users from an agent's numbers."""

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.structured.beams import structured_rates
from rsma_env._kernels.structured.gram import measure_gram
from rsma_env._kernels.structured.outcomes import best_shares
from rsma_env._model.batch import refuse_gains
from rsma_env._model.objective import Objective
from rsma_env._types import Array, Slots


def gram_of(channels: Array, snr_db: Array) -> Slots:
    """The "gains", "scales" and "gram" of flat complex128 channels, as `measure_gram` defines them."""
    count, users, _ = channels.shape
    gains, scales = np.empty((count, users)), np.empty((count, users), np.complex128)
    gram = np.empty((count, users * users), np.complex128)
    if not measure_gram(channels, snr_db, gains, scales, gram):
        refuse_gains(channels)
    return {"gains": gains, "scales": scales, "gram": gram}


def structured_design(
    slots: Slots, known: str, actions: Array, balanced: bool, by_gain: bool = False, with_precoders: bool = False
) -> tuple[Array, Array]:
    """The streams' rates on the true channels, (count, users + 1), and the precoders if asked for.

    Args:
        known: the entry of the slots that the beams come from.
        balanced: the centre of the box evens the users out. Otherwise it gives them equal powers.
        by_gain: the action lists the users from the strongest down.
    """
    count, users, antennas = slots["channels"].shape
    rates = np.empty((count, users + 1))
    precoders = np.empty((count, users + 1, antennas * with_precoders), np.complex128)
    errors = slots["error_gains"] if "error_gains" in slots else np.zeros((count, users))
    structured_rates(
        slots[known], slots["channels"], slots["snr_db"], slots["gains"], errors, slots["scales"], slots["gram"],
        np.ascontiguousarray(actions), rates, precoders, balanced, by_gain,
    )  # fmt: skip
    return rates, precoders


def best_split(slots: Slots, known: str, judged_on: str, balanced: bool, objective: Objective) -> Array:
    """The best t, (count, 1), for the beams at the centre of the box. `objective` has one row, for all slots."""
    count, users, _ = slots["channels"].shape
    halves = structured_design(slots, known, np.full((count, 1), 0.5), balanced, with_precoders=True)[1]
    received = 2.0 * np.abs(slots[judged_on].conj() @ halves.swapaxes(1, 2)) ** 2
    private, is_own, t = received[..., :-1], np.eye(users), np.empty(count)
    heard = np.stack([(private * is_own).sum(-1), (private * (1.0 - is_own)).sum(-1), received[..., -1]], axis=-1)
    over_rows(best_shares, (heard, t), objective.weights[0], objective.minima[0], objective.sum_rate, grain=200)
    return t[:, None]


def scaled_precoders(actions: Array, users: int, snr_db: Array) -> Array:
    """From all real parts, then all imaginary parts. An action of zeros sends nothing."""
    peaks = np.abs(actions).max(1, keepdims=True)
    parts = actions / np.where(peaks > 0.0, peaks, 1.0)
    parts *= 10.0 ** (snr_db[:, None] / 20.0) / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1.0)
    real, imaginary = np.split(parts, 2, axis=1)
    return (real + 1j * imaginary).reshape(len(actions), users + 1, -1)
