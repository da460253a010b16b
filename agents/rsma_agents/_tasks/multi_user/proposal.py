"""What a proposed action would give each user on the ideal link, from the observation alone.

These lines use only what NumPy and torch have in common, and `library` is one of the two. The batch is the last axis,
since NumPy is slow on short rows: arrays are (count,), (users, count) or (users, users, count).
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from rsma_agents._tasks.multi_user.observed import Observed
from rsma_agents._tasks.multi_user.shared_network import ArrayOrTensor
from rsma_env._types import Array

# Of the structured action.
_LOADING_RANGE = 3.0
_POWER_RANGE = 4.0
_COMMON_CENTRE = 0.3

_COMMON_RADIUS = 0.65  # the box holds a common weight of this size at any phase
_LEAST_DAMPING = 1e-5  # above the rounding of float32 entries
_TINY = 1e-30


class Cell(NamedTuple):
    gains: ArrayOrTensor
    gram: ArrayOrTensor  # of the unit channels
    overlaps: ArrayOrTensor  # its squares, with a diagonal of 0
    identity: ArrayOrTensor  # (users, users, 1)
    minima: ArrayOrTensor
    is_sum_rate: bool


class Proposal(NamedTuple):
    """An action. All but `common_weights` lie in (−1, 1), from one face of the box to the other."""

    split: ArrayOrTensor
    loading: ArrayOrTensor
    power: ArrayOrTensor
    common_weights: ArrayOrTensor  # complex, at any scale
    spending: ArrayOrTensor | None  # None if the whole budget is sent


class Effects(NamedTuple):
    """Powers are over the noise, and rates are in nats."""

    inverse: ArrayOrTensor  # of the Gram matrix with the damping on its diagonal
    inverse_diagonal: ArrayOrTensor
    mean_square_error: ArrayOrTensor  # of the receiver in the dual uplink
    shares: ArrayOrTensor  # of the private power
    beam_gain: ArrayOrTensor  # the part of a user's gain that its own beam keeps
    leaks: ArrayOrTensor  # what the row's user hears of the column's stream
    disturbance: ArrayOrTensor  # noise and leaks
    common_weights: ArrayOrTensor  # those that give a unit beam
    reach: ArrayOrTensor  # the common beam's complex amplitude along each unit channel
    common_sinr: ArrayOrTensor
    private_rates: ArrayOrTensor


def squares(values: ArrayOrTensor) -> ArrayOrTensor:
    return values.real**2 + values.imag**2


def in_library(values: Array, library: ModuleType) -> ArrayOrTensor:
    """An export's traced arrays count as NumPy's, and must stay as they are."""
    return values if library is np else library.asarray(values)


def batch_last(values: Array, library: ModuleType) -> ArrayOrTensor:
    return in_library(np.moveaxis(values, 0, -1).copy(), library)


def cell_of(observed: Observed, is_sum_rate: bool, library: ModuleType) -> Cell:
    identity = np.eye(observed.gains.shape[1])[None]
    return Cell(
        gains=batch_last(observed.gains, library),
        gram=batch_last(observed.gram + identity, library),
        overlaps=batch_last(squares(observed.gram), library),
        identity=batch_last(identity, library),
        minima=batch_last(observed.minima * np.log(2.0), library),
        is_sum_rate=is_sum_rate,
    )


def _inverse(matrices: ArrayOrTensor, library: ModuleType) -> ArrayOrTensor:
    if library is not np:
        return library.linalg.inv(matrices.permute(2, 0, 1)).permute(1, 2, 0).contiguous()

    # Gauss-Jordan on the whole batch is several times quicker than LAPACK on each. A positive matrix needs no pivoting.
    inverse = matrices.copy()
    for user in range(len(inverse)):
        reciprocal = 1.0 / inverse[user, user].real
        column = inverse[:, user].copy()
        inverse[:, user] = 0.0
        inverse[user, user] = 1.0
        row = inverse[user] * reciprocal
        inverse -= column[:, None] * row
        inverse[user] = row
    return inverse


def effects_of(proposal: Proposal, cell: Cell, library: ModuleType) -> Effects:
    gains = cell.gains if proposal.spending is None else cell.gains * (0.5 + 0.5 * proposal.spending) + _TINY
    t = 0.5 + 0.5 * proposal.split
    weakness = 1.0 / gains
    total = weakness.sum(0)

    # With A the inverse and d the damping, beam k has the amplitude δ_ik − d_i·A_ik along unit channel i.
    central_damping = len(gains) * weakness if cell.is_sum_rate else total
    damping = central_damping * library.exp(-_LOADING_RANGE * proposal.loading) + _LEAST_DAMPING
    inverse = _inverse(cell.gram + cell.identity * damping, library)
    least_diagonal = 0.5 / (1.0 + damping)  # a Gram matrix gives twice this or more, but not all of the Box holds one
    diagonal = library.maximum(library.einsum("kkc->kc", inverse.real), least_diagonal)
    error = damping * diagonal
    crossing = squares(inverse) * (1.0 - cell.identity) * damping[:, None]
    squared_norms = (diagonal * (1.0 - error) - crossing.sum(0)).clip(_TINY, None)

    shares = library.exp(_POWER_RANGE * proposal.power)
    if not cell.is_sum_rate:
        shares = shares * weakness
    shares = shares / shares.sum(0)
    beam_gain = ((1.0 - error) ** 2 / squared_norms).clip(None, 1.0)
    own = t * shares * gains * beam_gain
    leaks = (gains * damping)[:, None] * crossing * (t * shares / squared_norms)
    disturbance = 1.0 + leaks.sum(1)

    mixture = proposal.common_weights * library.sqrt(weakness / total)
    reach = (cell.gram * mixture).sum(1)
    to_unit = 1.0 / library.sqrt((mixture.conj() * reach).real.sum(0).clip(_TINY, None))
    reach = reach * to_unit
    return Effects(
        inverse=inverse,
        inverse_diagonal=diagonal,
        mean_square_error=error,
        shares=shares,
        beam_gain=beam_gain,
        leaks=leaks,
        disturbance=disturbance,
        common_weights=proposal.common_weights * to_unit,
        reach=reach,
        common_sinr=(1.0 - t) * gains * squares(reach) / (disturbance + own),
        private_rates=library.log1p(own / disturbance),
    )


def action_of(proposal: Proposal, library: ModuleType) -> ArrayOrTensor:
    """The structured action in [0, 1], (count, 1 + 4·users), and then the share that is sent if there is one."""
    largest = library.sqrt(library.amax(squares(proposal.common_weights), 0) + _TINY)
    common = proposal.common_weights * (_COMMON_RADIUS / largest)
    numbers = library.stack([proposal.loading, proposal.power, common.real - _COMMON_CENTRE, common.imag], 1)
    parts = [proposal.split[None], numbers.reshape(-1, len(proposal.split))]
    if proposal.spending is not None:
        parts.append(proposal.spending[None])
    return 0.5 + 0.5 * library.concatenate(parts).T
