"""How the network sets the phases: it steers a short ascent from the aligned ones.

The ascent climbs a proxy that needs no precoders. With the users' channels scaled to rows X of length about 1, and
R = XXᴴ, that is

    − log Σ w_k·d_k·[(R + diag d)⁻¹]_kk  +  Σ a_k·R_kk  +  ½ Σ b_k·b_j·|R_kj|²

The first term parts the users, the second adds gain, and the third lines users up for the common stream. Before each
round, a network that is shared over the users chooses d, w, a and b, the size of the steps and their momentum. No
weight belongs to an element, so it plays any number of them. Training and playing run the same lines.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from rsma_agents._tasks.multi_user.proposal import squares
from rsma_agents._tasks.multi_user.shared_network import ArrayOrTensor, forward
from rsma_agents._tasks.surface.seen import Seen, users_graph
from rsma_env._types import Array

# Saved weights depend on all of these, and on the numbers in `_chosen_aim`.
ROUNDS = 4
STEPS_IN_A_ROUND = 6
SURFACE_FEATURES = 4
_FIRST_STEP = 0.4  # in radians, before the network's factor
_LAST_STEP = 0.08
_SCHEDULE_SCALE = 5.0  # so that the schedule learns as quickly as the layers
_CALM = 0.1  # the part of the pull along an element's present turn that shortens the steps near a peak
_LEAST_DAMPING = 1e-4  # above the rounding of float32, when the users outnumber the antennas
_TINY = 1e-12


class _Aim(NamedTuple):
    """What the network chose for a round. All are (count, users, 1), but for the last two, which are (count, 1)."""

    damping: ArrayOrTensor  # d
    parting: ArrayOrTensor  # w
    gain: ArrayOrTensor  # a
    overlap: ArrayOrTensor  # b
    log_step: ArrayOrTensor
    momentum_logit: ArrayOrTensor


def as_array(values: ArrayOrTensor) -> Array:
    """What a network sees has no gradient."""
    return values if isinstance(values, np.ndarray) else values.detach().numpy()


def _steering_outputs(
    weights: Mapping[str, ArrayOrTensor], nodes: Array, edges: Array, library: ModuleType
) -> ArrayOrTensor:
    """Sums in float32 round differently with the batch's size, and in play the ascent would magnify that."""
    if library is np:
        return forward(weights, nodes.astype(np.float64), edges.astype(np.float64), np).astype(np.float32)
    return forward(weights, library.asarray(nodes), library.asarray(edges), library)


def _chosen_aim(outputs: ArrayOrTensor, gains: ArrayOrTensor, library: ModuleType) -> _Aim:
    """The middle of the outputs' range is close to the trace of the MMSE matrix at equal powers."""
    count, users, _ = gains.shape
    numbers = 2.0 * outputs - 1.0
    of_users = numbers[:, 1:-1].reshape(count, users, -1, 1)
    return _Aim(
        damping=users / gains * library.exp(-4.0 * of_users[:, :, 0]) + _LEAST_DAMPING,
        parting=library.exp(3.0 * of_users[:, :, 1]),
        gain=0.03 * library.exp(5.0 * of_users[:, :, 2]),
        overlap=0.1 * library.exp(3.0 * of_users[:, :, 3]),
        log_step=1.5 * numbers[:, :1],
        momentum_logit=0.8 + 2.0 * numbers[:, -1:],
    )


class Ascent:
    """One batch's phases, and the channels that they make. `library` is numpy or torch."""

    def __init__(self, seen: Seen, library: ModuleType) -> None:
        self._seen = seen
        self._library = library
        self._direct = library.asarray(seen.direct)
        self._incident = library.asarray(seen.incident)
        self._reflected = library.asarray(seen.reflected)
        self._way_back = library.asarray(seen.incident.conj().swapaxes(1, 2).copy())
        self._identity = library.asarray(np.eye(seen.direct.shape[1], dtype=np.float32))
        self._direct_gains = squares(seen.direct).sum(2)
        self._scattered_gains = squares(seen.reflected).sum(2)  # the surface's, at random phases
        self.move_to(library.asarray(seen.aligned_phases))

    def move_to(self, phases: ArrayOrTensor) -> None:
        turns = self._library.cos(phases) + 1j * self._library.sin(phases)
        self.phases = phases
        self._turned = self._reflected * turns[:, None]
        self.channels = self._direct + self._turned @ self._incident

    def _aim(self, weights: Mapping[str, ArrayOrTensor], gains: Array, progress: float) -> _Aim:
        library = self._library
        nodes, edges = users_graph(self._seen, as_array(self.channels))
        of_surface = (
            -np.log10(gains),  # how far the user is from its peak
            np.log10(self._scattered_gains / gains + 1e-4) + 1.0,
            np.log10(self._direct_gains / gains + 1e-2) + 0.5,
            np.full_like(gains, 2.0 * progress - 1.0),
        )
        nodes = np.concatenate([np.stack(of_surface, axis=2).clip(-6.0, 6.0), nodes], axis=2)
        outputs = _steering_outputs(weights, nodes, edges, library)
        true_gains = (gains * self._seen.peak_gains).clip(_TINY, 1.0 / _TINY).astype(np.float32)
        return _chosen_aim(outputs, library.asarray(true_gains[..., None]), library)

    def _direction(self, aim: _Aim, scales: ArrayOrTensor) -> ArrayOrTensor:
        """The proxy's slope for each phase, with a root mean square of at most 1."""
        rows = self.channels * scales
        gram = rows @ rows.conj().swapaxes(1, 2)
        inverse = self._library.linalg.inv(gram + aim.damping * self._identity)
        costs = aim.parting * aim.damping
        total_error = (costs * self._identity * inverse.real).sum((1, 2))[:, None, None]
        mixing = inverse @ (costs / total_error * inverse)
        mixing = mixing + aim.gain * self._identity + aim.overlap * aim.overlap.swapaxes(1, 2) * gram

        wishes = (scales * mixing) @ rows  # the gradient for each user's channel
        pulls = ((wishes @ self._way_back) * self._turned.conj()).sum(1)
        mean_square = (pulls.imag**2 + _CALM * pulls.real**2).mean(1)[:, None]
        return pulls.imag * (mean_square + _TINY) ** -0.5

    def climb(
        self,
        weights: Mapping[str, ArrayOrTensor],
        schedule: ArrayOrTensor,
        watch: Callable[[ArrayOrTensor], None] | None = None,
    ) -> None:
        """All rounds.

        Args:
            schedule: (rounds · steps, 2), what each step adds to the logarithm of its size and to its momentum's logit.
            watch: called with all that one step hands to the next.
        """
        library = self._library
        usual_steps = np.linspace(_FIRST_STEP, _LAST_STEP, len(schedule)).tolist()
        changes = _SCHEDULE_SCALE * schedule
        velocity = library.zeros_like(self.phases)
        for number in range(ROUNDS):
            gains = squares(as_array(self.channels)).sum(2) + _TINY
            scales = library.asarray(gains[..., None] ** -0.5)
            aim = self._aim(weights, gains, number / (ROUNDS - 1))
            for step in range(number * STEPS_IN_A_ROUND, (number + 1) * STEPS_IN_A_ROUND):
                size = usual_steps[step] * library.exp(aim.log_step + changes[step, 0])
                momentum = 1.0 / (1.0 + library.exp(-aim.momentum_logit - changes[step, 1]))
                velocity = momentum * velocity + size * self._direction(aim, scales)
                self.move_to(self.phases + velocity)
                if watch:
                    watch(velocity)
                    watch(self.phases)
