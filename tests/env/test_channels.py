"""Each fading model's statistics against theory."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import rsma_env
from reference import rayleigh
from rsma_env import Cell, InputError, Nakagami, Pair, Rayleigh, Rician
from rsma_env._channels.grouping import pair_up

ENV = "RSMA-PowerSplit-v0"


def slots(count=20_000, steps=0, **keywords):
    envs = gym.make_vec(ENV, count, episode_length=steps + 1, **keywords)
    envs.reset(seed=0)
    history = [envs.slot]
    for _ in range(steps):
        envs.step(np.zeros(count))
        history.append(envs.slot)
    return history if steps else history[0]


def follows(values, distribution):
    return stats.kstest(values.ravel(), distribution.cdf).pvalue > 0.001


@dataclass
class Doubled:
    gain: float = 2.0

    def sample(self, rng, count, num_antennas):
        return np.full((count, 2, num_antennas), self.gain) * np.exp(1j * rng.random((count, 2, num_antennas)))


def test_the_default_distribution():
    slot = slots()
    h = slot["channels"]
    assert follows(slot["snr_db"], stats.uniform(0, 30))
    assert follows(slot["weak_user_db"], stats.uniform(-10, 10))
    assert follows(abs(h[:, 0]) ** 2, stats.expon())
    assert follows(abs(h[:, 1]) ** 2 / 10 ** (slot["weak_user_db"][:, None] / 10), stats.expon())
    assert follows(np.angle(h), stats.uniform(-np.pi, 2 * np.pi))


@pytest.mark.parametrize("k", [0.5, 8])
def test_rician(k):
    h = slots(channel={"model": "rician", "k_factor": k, "angles_deg": [30, -10]}, num_antennas=4, weak_user_db=0)[
        "channels"
    ]
    assert follows(abs(h), stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))))
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians([30, -10])), np.arange(4)))
    np.testing.assert_allclose(h.mean(0), np.sqrt(k / (k + 1)) * steering, atol=0.02)


@pytest.mark.parametrize("m", [0.5, 3])
def test_nakagami(m):
    h = slots(5000, channel=Nakagami(m), weak_user_db=0)["channels"]
    assert follows(abs(h), stats.nakagami(m))
    assert follows(np.angle(h), stats.uniform(-np.pi, 2 * np.pi))


def test_correlation_is_a_kronecker_product():
    h = slots(channel=Rayleigh(antenna_correlation=0.7, user_correlation=0.4), num_antennas=3, weak_user_db=0)[
        "channels"
    ]
    expected = np.kron([[1, 0.4], [0.4, 1]], 0.7 ** abs(np.subtract.outer(range(3), range(3))))
    np.testing.assert_allclose(np.cov(h.reshape(-1, 6).T), expected, atol=0.03)


def test_cell():
    def loss_db(**options):
        return -10 * np.log10((abs(slots(2000, channel=Cell(**options), num_antennas=1024)["channels"]) ** 2).mean(-1))

    distance = 1000 * 10 ** ((loss_db(shadowing_db=0) - 128.1) / 37.6)
    assert follows(distance**2, stats.uniform(35**2, 500**2 - 35**2))
    assert follows(loss_db(radius_m=100, min_distance_m=100), stats.norm(128.1 - 37.6, 8))
    assert slots(1, channel="cell")["snr_db"] == 124
    assert slots(1, channel="cell", tx_power_dbm=20)["snr_db"] == 114


def test_the_papers_pair():
    h = slots(1, channel=Pair(gamma_db=-6, theta_deg=60))["channels"][0]
    np.testing.assert_allclose(h.conj() * 2**0.5, [[1, 1], 10**-0.3 * np.exp([0, 1j * np.pi / 3])])


def test_ageing_follows_jakes_and_keeps_the_line_of_sight():
    coefficient = j0(2 * np.pi * 20 * 2e9 / 299_792_458 * 1e-3)
    history = slots(steps=3, channel=Rayleigh(speed_mps=20, carrier_hz=2e9), weak_user_db=-3)
    for lag, slot in enumerate(history):
        correlation = (slot["channels"] * history[0]["channels"].conj()).mean((0, 2))
        np.testing.assert_allclose(correlation, coefficient**lag * np.array([1, 10**-0.3]), atol=0.015)
    first, second = (slot["channels"] for slot in slots(steps=1, channel=Rician(k_factor=3), weak_user_db=0))
    assert (first * second.conj()).mean() == pytest.approx(0.75, abs=0.015)


@pytest.mark.parametrize("channel", [Doubled(3), {"model": f"{__name__}:Doubled", "gain": 3}])
def test_a_users_model_is_used_as_it_is(channel):
    np.testing.assert_allclose(abs(slots(4, channel=channel, num_antennas=5)["channels"]), np.full((4, 2, 5), 3))


def test_a_subclass_of_a_built_in_model_is_asked_for_its_samples():
    class Mine(Rayleigh):
        def sample(self, rng, count, num_antennas):
            return np.sign(super().sample(rng, count, num_antennas).real)

    assert (abs(slots(4, channel=Mine())["channels"]) == 1).all()


def test_arrays_and_files_keep_their_values(tmp_path):
    h = rayleigh(0, 6, 3)
    np.save(tmp_path / "h.npy", h)
    for channel in h, h.tolist(), tmp_path / "h.npy", {"file": str(tmp_path / "h.npy")}:
        assert {row.tobytes() for row in slots(200, channel=channel)["channels"]} == {row.tobytes() for row in h}


def test_pairs_come_from_the_seed_and_use_no_channel_twice():
    h = rayleigh(0, 9, 2, users=5)
    pairs = pair_up(h, pair_seed=1)
    sample, user = pairs.members.transpose(2, 0, 1)
    np.testing.assert_array_equal(pairs.channels, h[sample, user])
    assert (sample[:, 0] == sample[:, 1]).all()
    assert len(np.unique(pairs.members.reshape(-1, 2), axis=0)) == 9 * 4
    np.testing.assert_array_equal(pair_up(h, pair_seed=1).channels, pairs.channels)
    assert not np.array_equal(pair_up(h, pair_seed=2).channels, pairs.channels)
    assert len(np.unique(pair_up(h[:, :1], pair_positions=True).members[..., 0])) == 8
    with pytest.raises(InputError, match="--pair-positions"):
        pair_up(h[:, :1])


def test_positions_are_split_before_they_are_paired():
    pairs = pair_up(np.arange(41.0).reshape(41, 1, 1), pair_positions=True)
    first, last = pairs.part(0, 16).channels, pairs.part(16, 20).channels
    assert (first.shape, last.shape) == ((16, 2, 1), (4, 2, 1))
    assert first.max() < last.min()
    assert abs(first[:, 0] - first[:, 1]).max() > 10


def test_suspicious_data_gets_a_warning(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 9, 3).real)
    with pytest.warns(UserWarning, match="all values are real"):
        gym.make(ENV, channel=tmp_path / "h.npy")
    with pytest.warns(UserWarning, match="much worse than it suggests"):
        gym.make("RSMA-ImperfectCSIT-v0", channel=rayleigh(0, 99) * np.logspace(0, -1.5, 99)[:, None, None])


def test_physical_gains_need_physical_powers():
    h = rayleigh(0, 50) * 1e-5
    with pytest.warns(UserWarning, match="tx_power_dbm.*normalize"):
        gym.make(ENV, channel=h)
    env = gym.make(ENV, channel=h, tx_power_dbm=30, noise_power_dbm=-90, observation="csi")
    observation, _ = env.reset(seed=0)
    assert 0.1 < abs(observation[:-1]).max() < 10
    assert env.step([0.5])[1] == pytest.approx(rsma_env.mmf_rate(env.unwrapped.slot["channels"] * 1e5, 0.5, 20))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel": "ricean"}, "Did you mean 'rician'"),
        ({"channel": {"model": "rician", "k": 1}}, "Unknown rician option 'k'"),
        ({"channel": {"model": "nakagami", "m": 0.1}}, "m must be.*0.5"),
        ({"channel": {"model": "subprocess:Popen", "args": "true"}}, "must be a class with a method sample"),
        ({"channel": {"file": "h.npy", "axis": "user"}}, "Did you mean 'axes'"),
        ({"channel": Doubled(np.nan)}, "Doubled.sample must be finite"),
        ({"channel": Rician}, "must be an instance"),
        ({"channel": np.ones((4, 2, 3)), "num_antennas": 2}, "the channels have 3"),
        ({"channel": 5}, "channel must be a model"),
        ({"tx_power_dbm": 30}, "go together"),
        ({"channel": "cell", "tx_power_dbm": 30, "snr_db": 10}, "not both"),
    ],
)
def test_bad_channels_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ENV, **keywords)


@pytest.mark.parametrize("antennas", [2, 5])
def test_wide_channels_have_the_stated_imbalances_and_angles(antennas):
    h = rsma_env.Wide(imbalance_db=6, angle_spread=2).sample(np.random.default_rng(0), 20_000, antennas, 3)
    gains = (abs(h) ** 2).sum(-1)
    overlap = abs((h[:, :2] * h[:, 2:].conj()).sum(-1)) ** 2 / gains[:, :2]
    np.testing.assert_allclose(gains[:, 2], 1)
    assert follows(10 * np.log10(gains[:, :2]), stats.expon(scale=6))
    assert follows(np.log((1 - overlap) / overlap), stats.logistic(scale=2))
    assert follows(np.angle(h), stats.uniform(-np.pi, 2 * np.pi))


def test_wide_channels_refuse_an_estimate():
    with pytest.raises(InputError, match="no mean gain"):
        gym.make("RSMA-ImperfectCSIT-v0", channel="wide").reset()
