"""From data with any number of users to the pairs, or larger groups, that a task serves."""

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.samples import ChannelSet, PositionPairs
from rsma_env._files.blocked import is_heard
from rsma_env._files.wording import counted
from rsma_env._types import Array


def group_size(channels: Array, num_users: int | None, usual_users: int, drop_blocked: bool = False) -> int:
    """Unless `num_users` says otherwise, a sample's users stay together if a task can serve so many."""
    if num_users:
        return num_users
    users = channels.shape[1]
    if not 2 <= users <= checks.MAX_USERS:
        return usual_users
    if drop_blocked:
        ever_heard = int(np.count_nonzero(is_heard(channels).any(axis=0)))
        return max(ever_heard, 2)
    return users


def _check_counts(samples: int, users: int, size: int, pair_positions: bool) -> None:
    if pair_positions:
        if users != 1 or samples < size:
            raise checks.InputError(
                f"pair_positions needs one user at {size} or more positions, but the data has {users} users "
                f"and {samples} samples."
            )
    elif users == 1:
        raise checks.InputError(
            f"The data has one user in each of its {samples:,} samples, and {size} are needed. Name the user axis "
            "in axes, or pair samples with each other with pair_positions=True (--pair-positions)."
        )
    elif users < size:
        raise checks.InputError(f"num_users is {size}, but the data has {users} users in each sample.")


def _whole_groups(queues: Array, is_wanted: Array, size: int) -> Array:
    """(groups, size): the wanted entries of each row of `queues`, in order, without those that fill no group."""
    place_in_queue = is_wanted.cumsum(axis=1)
    served = is_wanted.sum(axis=1, keepdims=True) // size * size
    return queues[is_wanted & (place_in_queue <= served)].reshape(-1, size)


def pair_up(
    channels: Array, pair_positions: bool = False, pair_seed: int = 0, size: int = 2, drop_blocked: bool = False
) -> ChannelSet:
    """`size` users for each row, from (samples, users, antennas). No channel is used twice.

    A group's users come from one sample, unless `pair_positions` groups the samples of a single user. They are
    shuffled if there are more than a group takes.
    """
    samples, users, _ = channels.shape
    rng = np.random.default_rng(checks.integer("pair_seed", pair_seed, 0, checks.MAX_SEED))
    _check_counts(samples, users, size, checks.flag("pair_positions", pair_positions))
    is_wanted = is_heard(channels) if drop_blocked else np.ones((samples, users), dtype=bool)
    if users == size and is_wanted.all():
        return ChannelSet(channels)

    # Each user of each sample has a number. A row of `queues` holds those that may share a group.
    queues = np.arange(samples * users, dtype=np.int64).reshape(samples, users)
    has_spare_users = np.count_nonzero(is_wanted.any(axis=0)) > size
    if pair_positions:
        queues = rng.permutation(queues.ravel())[None]
    elif has_spare_users:
        queues = rng.permuted(queues, axis=1)
    groups = _whole_groups(queues, is_wanted.ravel()[queues], size)
    if not len(groups):
        most = is_wanted.sum() if pair_positions else is_wanted.sum(axis=1).max()
        raise checks.InputError(
            f"drop_blocked leaves no group of {size} users: at most {most} that could share one are not blocked."
        )

    sample, user = np.divmod(groups, users)
    kind = PositionPairs if pair_positions else ChannelSet
    grouped = kind(channels[sample, user], members=np.stack([sample, user], axis=-1))
    grouped.is_shuffled = bool(pair_positions or has_spare_users)
    return grouped


def about_grouping(channels: Array, groups: int, size: int, drop_blocked: bool) -> str:
    """What to add to the account of how a file was read, once `channels` have made so many groups."""
    samples, users, _ = channels.shape
    made = counted(groups, "pair") if size == 2 else f"{counted(groups, 'group')} of {size}"
    left_out = samples * users - groups * size
    if drop_blocked:
        blocked = np.count_nonzero(~is_heard(channels))
        return (
            f" Left out as blocked (all zero): {blocked:,} of {counted(samples * users, 'user')}. "
            f"The others make {made}, with {left_out - blocked:,} left over."
        )
    if users == size:
        return ""
    if size != 2:
        return f" Cut at random into {made}; left out: {counted(left_out, 'user')}."
    if not left_out:
        return f" Paired at random into {made}."
    odd = "1 odd position" if users == 1 else f"{counted(left_out, 'odd user')}, one in each sample"
    return f" Paired at random into {made}; left out: {odd}."
