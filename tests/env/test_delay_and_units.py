from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from reference import rayleigh
from rsma_env import Cell, Rayleigh, Rician

CSIT = "RSMA-ImperfectCSIT-v0"
DELAY = {"speed_mps": 3, "delay_s": 2e-3}


def epsilon(carrier_hz):
    return 1 - j0(2 * np.pi * 3 * carrier_hz / 299_792_458 * 2e-3) ** 2


def first_slots(count=20_000, options=None, **keywords):
    envs = gym.make_vec(CSIT, count, **{"csit_error": DELAY} | keywords)
    envs.reset(seed=0, options=options)
    return envs.slot


def power(channels):
    return (abs(channels) ** 2).mean(axis=(0, 2))


@pytest.mark.parametrize("k", [1, 100])
def test_a_delay_errs_as_much_as_predicting_the_ageing_channel_does(k):
    channel = Rician(k_factor=k, angles_deg=(10, -40), speed_mps=3, slot_s=2e-3)
    envs = gym.make_vec(CSIT, 20_000, channel=channel, csit_error=DELAY, weak_user_db=-6, episode_length=3)
    envs.reset(seed=0)
    old = envs.slot["channels"]
    envs.step(np.zeros(20_000))
    slot, mean = envs.slot, old.mean(0)
    prediction = mean + np.sqrt(1 - epsilon(3.5e9)) * (old - mean)
    error = slot["channels"] - slot["estimate"]
    np.testing.assert_allclose(power(error), power(slot["channels"] - prediction), rtol=0.04)
    np.testing.assert_allclose(slot["csit_error"][0] * slot["variance"][0], power(error), rtol=0.04)
    assert abs(error.mean(0)).max() < 0.02 / np.sqrt(k + 1)  # the estimate keeps the line of sight


def test_given_channels_get_an_error_of_the_same_power():
    channel = Rician(k_factor=100)
    given = {"channels": channel.sample(np.random.default_rng(1), 20_000, 2)}
    slot = first_slots(options=given, channel=channel, weak_user_db=0)
    np.testing.assert_allclose(power(slot["channels"] - slot["estimate"]), epsilon(3.5e9) / 101, rtol=0.04)


def test_a_plain_error_is_still_of_the_whole_channel():
    slot = first_slots(channel=Rician(k_factor=100), csit_error=0.1, weak_user_db=0)
    np.testing.assert_allclose(power(slot["channels"] - slot["estimate"]), 0.1, rtol=0.04)


def test_a_delayed_rician_slot_replays():
    env, other = (gym.make(CSIT, channel=Rician(k_factor=10), csit_error=DELAY) for _ in range(2))
    observation, _ = env.reset(seed=0)
    np.testing.assert_array_equal(other.reset(seed=1, options=env.unwrapped.slot)[0], observation)
    assert other.step([0.3])[1:] == env.step([0.3])[1:]


@dataclass
class Mine:
    carrier_hz: float = 28e9

    def sample(self, rng, count, num_antennas):
        return rng.normal(size=(count, 2, num_antennas)) + 0j


@pytest.mark.parametrize("channel", [Rayleigh(carrier_hz=28e9), {"model": "rician", "carrier_hz": 28e9}, Mine()])
def test_a_delay_takes_the_channels_carrier(channel):
    assert first_slots(1, channel=channel)["csit_error"] == pytest.approx(0.853, abs=1e-3)


@pytest.mark.parametrize(
    ("channel", "name"),
    [
        (Rayleigh(carrier_hz=28e9), "carrier_hz"),
        (Rayleigh(speed_mps=3), "carrier_hz"),
        ({"model": "rayleigh", "carrier_hz": 3.5e9}, "carrier_hz"),
        (Rayleigh(speed_mps=30, carrier_hz=2e9), "speed_mps"),
    ],
)
def test_two_carriers_or_speeds_warn(channel, name):
    with pytest.warns(UserWarning, match=f"csit_error has {name}.*the channel has {name}"):
        slot = first_slots(1, channel=channel, csit_error=DELAY | {"carrier_hz": 2e9})
    assert slot["csit_error"] == pytest.approx(epsilon(2e9))


def test_a_cell_warns_that_its_loss_ignores_the_carrier():
    with pytest.warns(UserWarning, match=r"loss_at_1m_db.*38\.2"):
        Cell(carrier_hz=28e9)
    Cell(carrier_hz=28e9, loss_at_1m_db=38.2)
    Cell(**vars(Cell()))


@pytest.mark.parametrize("channel", [None, "rician", "pair", rayleigh(0, 9), Mine()])
def test_dbm_without_path_loss_warns(channel):
    with pytest.warns(UserWarning, match="124 dB and these channels have no path loss"):
        gym.make(CSIT, channel=channel, tx_power_dbm=30, noise_power_dbm=-94)
    gym.make(CSIT, channel=channel, tx_power_dbm=30, noise_power_dbm=10)


@pytest.mark.filterwarnings("default")
def test_solve_warns_of_dbm_without_path_loss(rsma):
    np.save("h.npy", rayleigh(0, 9))
    powers = "--tx-power-dbm", 30, "--noise-power-dbm", -94
    printed = rsma("solve", "h.npy", "--axes", "sample,user,antenna", "--method", "oracle", *powers)
    assert "no path loss" in printed.err
