"""Blocked users: those whose channel is all zero, as ray tracers save a user that no path reaches."""

import numpy as np

from rsma_env._checks import InputError
from rsma_env._types import Array


def is_heard(channels: Array) -> Array:
    """(samples, users): whether each user is not blocked."""
    heard = np.asarray(channels.any(axis=-1))
    if not heard.any():
        raise InputError("All its channels are zero, so drop_blocked leaves none.")
    return heard


def restore_blocked(channels: Array, packed_zero: complex) -> None:
    """In place: users who hold nothing but what a file's packing has made of 0 become all zero again."""
    channels[(channels == packed_zero).all(axis=-1)] = 0


def unblocked_part(channels: Array) -> tuple[Array, Array]:
    """The indices of the samples and of the users that form an array with no blocked user.

    Users who are blocked in every sample go first, and then each sample in which another is.
    """
    heard = is_heard(channels)
    users = np.flatnonzero(heard.any(axis=0))
    samples = np.flatnonzero(heard[:, users].all(axis=1))
    if not len(samples):
        raise InputError(
            f"Every sample has a blocked user among its {len(users):,}, so drop_blocked leaves no whole sample. "
            "Keep fewer with users (--users), or have each sample's other users cut into smaller groups: "
            "num_users (--num-users) does that for an env, an evaluation and open_channel."
        )
    return samples, users
