"""The channels that a surface makes, and how they change with its phases.

With the turns θ = exp(j·phases), user k's channel is direct[k] + Σ_n reflected[k, n]·θ_n·incident[n].
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, kernel, scalar
from rsma_env._kernels.multi_user.linear import copy_rows, scaled, squared_norm
from rsma_env._types import Array

ALIGNING_STEPS = 3  # they are part of the env's action map, so they cannot change


class Paths(NamedTuple):
    """One sample of the three links."""

    direct: Array  # (users, antennas)
    incident: Array  # (elements, antennas)
    reflected: Array  # (users, elements)


@scalar
def set_turns(phases: Array, turns: Array) -> None:
    for n in range(len(turns)):
        turns[n] = complex(math.cos(phases[n]), math.sin(phases[n]))


@borrowing_subroutine
def add_reflections(paths: Paths, turns: Array, channels: Array) -> None:
    users, antennas = channels.shape
    for n in range(len(turns)):
        for k in range(users):
            factor = paths.reflected[k, n] * turns[n]
            for a in range(antennas):
                channels[k, a] += factor * paths.incident[n, a]


@scalar
def compose(paths: Paths, turns: Array, channels: Array) -> None:
    copy_rows(paths.direct, channels)
    add_reflections(paths, turns, channels)


@borrowing_subroutine
def set_pulls(paths: Paths, wishes: Array, pulls: Array) -> None:
    """If an objective rises as the channels move along `wishes`, it rises as each turn moves along its pull."""
    users, antennas = wishes.shape
    for n in range(len(pulls)):
        pull = 0j
        for k in range(users):
            overlap = 0j
            for a in range(antennas):
                overlap += paths.incident[n, a].conjugate() * wishes[k, a]
            pull += paths.reflected[k, n].conjugate() * overlap
        pulls[n] = pull


@scalar
def phase_slope(turn: complex, pull: complex) -> float:
    return turn.real * pull.imag - turn.imag * pull.real


@kernel
def surface_channels(direct: Array, incident: Array, reflected: Array, phases: Array, channels: Array) -> None:
    turns = np.empty(phases.shape[1], np.complex128)
    for i in range(len(direct)):
        set_turns(phases[i], turns)
        compose(Paths(direct[i], incident[i], reflected[i]), turns, channels[i])


@scalar
def _set_first_channels(paths: Paths, channels: Array) -> None:
    """The direct ones. A user with none gets its reflection with no phase shift."""
    copy_rows(paths.direct, channels)
    for k in range(len(channels)):
        if squared_norm(channels, k) == 0.0:
            for n in range(len(paths.incident)):
                for a in range(channels.shape[1]):
                    channels[k, a] += paths.reflected[k, n] * paths.incident[n, a]


@scalar
def _to_gradient_of_logs(channels: Array) -> None:
    """From the channels to the gradient of Σ log‖h_k‖, in place."""
    for k in range(len(channels)):
        gain = squared_norm(channels, k)
        factor = 1.0 / gain if gain > 1e-300 else 0.0
        for a in range(channels.shape[1]):
            channels[k, a] = scaled(channels[k, a], factor)


@scalar
def _to_unit_modulus(turns: Array) -> None:
    for n in range(len(turns)):
        square = abs2(turns[n])
        turns[n] = scaled(turns[n], 1.0 / math.sqrt(square)) if 1e-300 < square < math.inf else 1.0


@kernel
def align(direct: Array, incident: Array, reflected: Array, phases: Array) -> None:
    """Fill `phases` by a few fixed-point steps up Σ log‖h_k‖². Each points every element along its pull."""
    turns = np.empty(phases.shape[1], np.complex128)
    channels = np.empty(direct.shape[1:], np.complex128)
    for i in range(len(direct)):
        paths = Paths(direct[i], incident[i], reflected[i])
        _set_first_channels(paths, channels)
        for step in range(ALIGNING_STEPS):
            if step:
                compose(paths, turns, channels)
            _to_gradient_of_logs(channels)
            set_pulls(paths, channels, turns)
            _to_unit_modulus(turns)
        for n in range(len(turns)):
            phases[i, n] = cmath.phase(turns[n])
