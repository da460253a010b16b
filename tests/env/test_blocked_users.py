"""`drop_blocked` leaves out all-zero users, and nobody else who could be served."""

import gymnasium as gym
import numpy as np
import pytest

from reference import rayleigh
from rsma_env import InputError, load_channels, open_channel

AXES = "sample,user,antenna"


def with_blocked(samples, users, share=0.3):
    is_blocked = np.random.default_rng(1).random((samples, users)) < share
    return rayleigh(0, samples, 3, users=users) * ~is_blocked[..., None]


@pytest.fixture
def saved(tmp_path):
    def save(channels, **options):
        np.save(tmp_path / "h.npy", channels)
        return {"file": tmp_path / "h.npy", "axes": AXES, "drop_blocked": True, **options}

    return save


@pytest.mark.parametrize(("users", "size"), [(2, 2), (4, 4), (5, 2), (9, 4), (40, 4)])
def test_each_sample_gives_as_many_groups_as_its_heard_users_fill(saved, users, size):
    h = with_blocked(60, users)
    heard = (abs(h).sum(-1) > 0).sum(1)
    groups = open_channel(saved(h), size)
    sample, user = groups.members.transpose(2, 0, 1)

    assert abs(groups.channels).sum(-1).min() > 0
    np.testing.assert_array_equal(groups.channels, h[sample, user])
    assert (sample == sample[:, :1]).all()
    np.testing.assert_array_equal(np.bincount(sample[:, 0], minlength=60), heard // size)
    assert len(np.unique(sample * users + user)) == sample.size
    assert f"blocked (all zero): {60 * users - heard.sum():,} of {60 * users:,} users" in groups.origin
    assert f"with {(heard % size).sum()} left over" in groups.origin


def test_users_keep_their_order_where_there_is_no_choice(saved):
    h = with_blocked(40, 4, share=0.1)
    h[:, 1] = 0
    expected = [sample[[0, 2, 3]] for sample in h if sample[[0, 2, 3], 0].all()]
    channel = saved(h)
    np.testing.assert_array_equal(open_channel(channel, num_users=None).channels, expected)
    np.testing.assert_array_equal(load_channels(channel["file"], axes=AXES, drop_blocked=True), expected)


def test_blocked_positions_are_left_out_before_pairing(saved):
    h = with_blocked(101, 1)
    pairs = open_channel(saved(h, pair_positions=True))
    assert len(pairs) == np.count_nonzero(h[:, 0, 0]) // 2
    assert pairs.zero_users == 0
    first_half = pairs.part(0, len(pairs) // 2).channels[..., 0].ravel()
    assert set(first_half) == set(h[np.sort(pairs.members[..., 0].ravel())[: len(first_half)], 0, 0])


@pytest.mark.parametrize(("users", "options"), [(2, {}), (7, {"pair_seed": 3}), (1, {"pair_positions": True})])
def test_it_changes_nothing_where_nobody_is_blocked(saved, users, options):
    channel = saved(rayleigh(0, 21, 3, users=users), **options)
    assert open_channel(channel).digest() == open_channel(channel | {"drop_blocked": False}).digest()


def test_an_env_serves_no_blocked_user(saved):
    channel = saved(with_blocked(10, 40))
    shares = []
    for drop_blocked in False, True:
        env = gym.make("RSMA-MultiUser-v0", channel=channel | {"drop_blocked": drop_blocked})
        groups = env.unwrapped.task.source.samples.channels
        assert groups.shape[1] == 4
        shares.append((groups[..., 0] == 0).any(1).mean())
    assert shares == [pytest.approx(1 - 0.7**4, abs=0.1), 0]


def test_leaving_nothing_is_an_error(saved):
    one_at_a_time = np.eye(3)[:, :, None] * (1 + 1j)
    with pytest.raises(InputError, match="no group of 2 users: at most 1"):
        open_channel(saved(one_at_a_time))
    with pytest.raises(InputError, match=r"h\.npy: Every sample has a blocked user"):
        load_channels(saved(one_at_a_time)["file"], axes=AXES, drop_blocked=True)
    with pytest.raises(InputError, match="All its channels are zero"):
        load_channels(saved(0 * one_at_a_time)["file"], axes=AXES, drop_blocked=True)
    with pytest.raises(InputError, match="drop_blocked must be True or False"):
        open_channel(saved(one_at_a_time, drop_blocked="no"))
