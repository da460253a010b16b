"""What the refining network sees. Factors and offsets bring each feature near 0, with a spread near 1.

Saved weights depend on every number here. The batch is the last axis, as in `proposal`.
"""

import math
from types import ModuleType

import numpy as np

from rsma_agents._tasks.multi_user.observed import GAIN_CENTRE, Observed
from rsma_agents._tasks.multi_user.proposal import Cell, Effects, Proposal, squares
from rsma_agents._tasks.multi_user.shared_network import ArrayOrTensor
from rsma_env._types import Array

FIXED_FEATURES = 9
FIXED_GOAL_FEATURES = 4  # the last ones, each 0 in the plain task
ROUND_FEATURES = 18
ROUND_GOAL_FEATURES = 2
EDGE_FEATURES = 8

_FAINT = 1e-9


def fixed_features(observed: Observed) -> Array:
    """(features, users, count): what no round changes."""
    gains = observed.gains.T.copy()
    users = len(gains)
    log_gains = np.log10(gains)
    weights = (observed.weights.T.copy() + 1.0).clip(_FAINT, None)
    overlaps = squares(observed.gram).sum(2).T / (users - 1)
    features = np.broadcast_arrays(
        0.6 * (log_gains - GAIN_CENTRE),
        2.0 * np.tanh(log_gains - log_gains.mean(0)),
        0.6 * np.log10((1.0 / gains).sum(0)) + 0.5,
        math.log(users / 4),
        3.0 * overlaps - 1.0,
        0.5 * observed.error_decades.T,
        2.0 * np.tanh(weights - 1.0),
        3.0 * (1.0 - weights / weights.max(0)),
        np.log1p(observed.minima.T.clip(0.0, None)),
    )
    return np.stack(features).clip(-4.0, 4.0)


def common_phases(effects: Effects, library: ModuleType) -> ArrayOrTensor:
    """The common beam's phase at each user. Features and moves are relative to it, so no phase needs learning."""
    return effects.reach * (1.0 / library.sqrt(squares(effects.reach) + 1e-3))


def _fair_level(private: ArrayOrTensor, common: ArrayOrTensor, library: ModuleType) -> ArrayOrTensor:
    """The max-min rate: the least, over the users, of the mean that they and all those below them can get."""
    is_below = private[None] <= private[:, None]
    return library.amin((common + (is_below * private).sum(1)) / is_below.sum(1), 0)


def round_features(
    proposal: Proposal, effects: Effects, phases: ArrayOrTensor, cell: Cell, library: ModuleType
) -> list[ArrayOrTensor]:
    """Each is (users, count). The best design levels rates, so their gaps come in a coarse and a fine scale."""
    private = effects.private_rates
    users = len(private)
    least_sinr = library.amin(effects.common_sinr, 0)
    common = library.log1p(least_sinr)
    if cell.is_sum_rate:
        level = (private.sum(0) + common) / users + _FAINT
    else:
        level = _fair_level(private, common, library) + _FAINT
    private_gap = private / level - 1.0
    common_gap = library.log((effects.common_sinr + _FAINT) / (least_sinr + _FAINT))

    turned_weights = effects.common_weights * phases.conj()
    for_each = library.zeros_like(private)
    return [
        library.tanh(private_gap),
        library.tanh(8.0 * private_gap),
        library.tanh(0.5 * common_gap),
        library.tanh(5.0 * common_gap),
        proposal.loading,
        proposal.power,
        for_each + proposal.split,
        library.tanh(turned_weights.real),
        library.tanh(turned_weights.imag),
        0.5 * library.log(effects.disturbance).clip(None, 8.0),
        0.4 * private.clip(None, 12.0) - 0.5,
        for_each + (3.0 * common / (users * level) - 1.0),
        3.0 * squares(effects.reach).clip(None, 1.0) - 1.0,
        0.4 * library.log(effects.beam_gain + 1e-3) + 0.5,
        2.0 * effects.mean_square_error - 1.0,
        library.sqrt(users * effects.shares) - 1.0,
        library.tanh((cell.minima - private).clip(0.0, None)),
        for_each if proposal.spending is None else for_each + proposal.spending,
    ]


def edge_features(effects: Effects, phases: ArrayOrTensor, cell: Cell, library: ModuleType) -> list[ArrayOrTensor]:
    """Each is (users, users, count), from the column's user to the row's."""
    gram = phases.conj()[:, None] * cell.gram * phases
    scaled_phases = phases * (1.0 / library.sqrt(effects.inverse_diagonal))
    correlations = scaled_phases.conj()[:, None] * effects.inverse * scaled_phases
    heard = effects.leaks * (2.0 / effects.disturbance)[:, None]
    mean = library.full_like(heard, 1.0 / len(phases))
    of_channels = [gram.real, gram.imag, correlations.real, correlations.imag, cell.overlaps]
    return [*of_channels, heard, heard.swapaxes(0, 1), mean]
