"""The uplink's two kinds of action, each with its way to the streams and back."""

from dataclasses import dataclass

import numpy as np

from rsma_env._kernels.uplink.decoding import NUMBERS_A_USER, read_actions, write_actions
from rsma_env._model.uplink import Streams, empty_streams, streams_of_splits
from rsma_env._tasks.uplink.observations import strongest_first
from rsma_env._types import Array

_USER_NUMBERS = ("power", "split", "first priority", "second priority")


def _of_users(actions: Array, users: Array) -> Array:
    """The numbers of these users, (count, users), in that order."""
    by_user = actions.reshape(*users.shape, NUMBERS_A_USER)
    return by_user[np.arange(len(users))[:, None], users].reshape(actions.shape)


@dataclass(frozen=True)
class StreamsAction:
    """Four numbers for each user."""

    users: int
    by_gain: bool  # the action lists the users from the strongest down

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"user {k + 1}'s {name}" for k in range(self.users) for name in _USER_NUMBERS)

    @property
    def team(self) -> dict[str, range]:
        return {f"user_{k}": range(NUMBERS_A_USER * k, NUMBERS_A_USER * (k + 1)) for k in range(self.users)}

    def in_channel_order(self, minors: Array, actions: Array) -> Array:
        if not self.by_gain:
            return actions
        return _of_users(actions, np.argsort(strongest_first(minors), axis=1))

    def streams(self, minors: Array, actions: Array) -> Streams:
        streams = empty_streams(minors)
        read_actions(minors, self.in_channel_order(minors, actions), *streams)
        return streams

    def actions(self, minors: Array, streams: Streams) -> Array:
        actions = np.empty((len(minors), NUMBERS_A_USER * self.users))
        write_actions(minors, *streams, actions)
        return _of_users(actions, strongest_first(minors)) if self.by_gain else actions


class SplitAction:
    """t, the share of the first user's power that is decoded after the second user."""

    names = ("t",)

    @property
    def team(self) -> dict[str, range]:
        """The second user has nothing to choose."""
        return {"user_0": range(1)}

    def in_channel_order(self, minors: Array, actions: Array) -> Array:
        return actions

    def streams(self, minors: Array, actions: Array) -> Streams:
        return streams_of_splits(actions[:, 0])
