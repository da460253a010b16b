"""What the network reads in the observation "csi" of RSMA-RIS-v0, of any size."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rsma_agents._tasks.multi_user.shared_network import graph_of
from rsma_env import Task, aligned_phases, make_task
from rsma_env import _checks as checks
from rsma_env._types import Array

_SIZE_COLUMNS = 2  # log₂(users / 4) and log₂(antennas / 4)
_MISFIT = (
    "This agent takes the observation 'csi' of RSMA-RIS-v0, which ends with log₂(users / 4) and log₂(antennas / 4)"
)


class Sizes(NamedTuple):
    users: int
    antennas: int
    elements: int

    @property
    def link_shapes(self) -> list[tuple[int, int]]:
        """Of the direct, the incident and the reflected link."""
        return [(self.users, self.antennas), (self.elements, self.antennas), (self.users, self.elements)]

    @property
    def link_entries(self) -> int:
        return sum(rows * columns for rows, columns in self.link_shapes)


def sizes_of(observations: Array) -> Sizes:
    count, size = observations.shape
    ends = observations[:, -_SIZE_COLUMNS:]
    if not count or size < _SIZE_COLUMNS or (ends != ends[0]).any():
        raise checks.InputError(f"{_MISFIT}. A batch needs at least one row, and the same sizes in all rows.")

    stated = 4.0 * 2.0 ** ends[0].clip(-20.0, 20.0)
    users, antennas = (round(float(number)) for number in stated)
    if 2 <= users <= checks.MAX_USERS and antennas >= 1 and np.allclose(stated, [users, antennas], rtol=1e-4):
        others = 2 * users * antennas + 1 + (2 * users + 1) + _SIZE_COLUMNS  # the direct link, the SNR and the goal
        elements, rest = divmod(size - others, 2 * (users + antennas))
        if elements >= 1 and not rest:
            return Sizes(users, antennas, elements)
    raise checks.InputError(f"{_MISFIT}. None has {size} numbers and ends with {ends[0, 0]:g} and {ends[0, 1]:g}.")


class Seen(NamedTuple):
    """The links are complex64, and scaled so that no phases give a user a channel longer than 1."""

    direct: Array  # (count, users, antennas)
    incident: Array  # (count, elements, antennas)
    reflected: Array  # (count, users, elements)
    peak_gains: Array  # (count, users): the SNR that a channel of length 1 stands for
    aligned_phases: Array  # (count, elements)
    goal: Array  # the weights, the minimum rates and the objective, as observed


def _or_one(scales: Array) -> Array:
    return np.where(scales > 0.0, scales, 1.0)


def read(observations: Array) -> Seen:
    sizes = sizes_of(observations)
    links = []
    start = 0
    for rows, columns in sizes.link_shapes:
        parts = np.array(observations[:, start : start + 2 * rows * columns], np.float64, order="C")
        links.append(parts.view(np.complex128).reshape(-1, rows, columns))
        start += parts.shape[1]
    direct, incident, reflected = links
    budgets = 10.0 ** observations[:, start, None].astype(np.float64).clip(max=checks.MAX_DB)

    lit = np.linalg.norm(incident, axis=2, keepdims=True)
    reach = np.linalg.norm(direct, axis=2, keepdims=True) + np.abs(reflected) @ lit
    return Seen(
        direct=(direct / _or_one(reach)).astype(np.complex64),
        incident=(incident / _or_one(lit)).astype(np.complex64),
        reflected=(reflected * lit.swapaxes(1, 2) / _or_one(reach)).astype(np.complex64),
        peak_gains=budgets * reach[..., 0] ** 2,
        aligned_phases=aligned_phases(direct, incident, reflected).astype(np.float32),
        goal=observations[:, start + 1 : -_SIZE_COLUMNS],
    )


@cache
def _multi_user_task(users: int) -> Task:
    return make_task("RSMA-MultiUser-v0", num_users=users)


def users_graph(seen: Seen, channels: Array) -> tuple[Array, Array]:
    """The nodes and edges that the multi-user network would meet on these scaled channels."""
    count, users, _ = channels.shape
    encoder = _multi_user_task(users).encoder  # its features are the same for any number of antennas
    slots = {"channels": np.sqrt(seen.peak_gains)[..., None] * channels, "snr_db": np.zeros(count)}
    encoder.prepare(slots)
    no_errors = np.zeros((count, users), np.float32)
    return graph_of(np.concatenate([encoder.observe(slots), no_errors, seen.goal], axis=1))
