"""The pretrained multi-user agent on the test slots of `rsma eval`. `-s` prints the table of docs/results.md."""

import numpy as np
import pytest
import scipy.special

import rsma_eval
from reference import DATA, needs_data

pytestmark = pytest.mark.slow
ID = "RSMA-MultiUser-v0"
SUM_RATE = {"objective": "sum_rate"}
EACH_SNR = {"snr_points": [0, 5, 10, 15, 20, 25, 30]}  # some files hold a single channel


def share(name, **keywords):
    result = rsma_eval.evaluate(ID, **keywords)
    row = result.row("gradient")
    margin = "" if row["ratio_low"] is None else f" ±{50 * (row['ratio_high'] - row['ratio_low']):.2f}"
    rule = result.row("RZF with the best t")["ratio"]
    print(f"\n{name}: {result.setting['episodes']:,} slots, {100 * row['ratio']:.2f}{margin}, RZF {100 * rule:.1f}")
    return row["ratio"]


@pytest.mark.parametrize(
    ("keywords", "target"),
    [
        ({}, 0.995),
        ({"snr_db": -10}, 0.98),
        ({"snr_db": 45}, 0.97),
        ({"channel": "cell"}, 0.98),
        ({"num_users": 6}, 0.98),
        ({"num_users": 8, "num_antennas": 2}, 0.96),
        ({"num_users": 12, "num_antennas": 10}, 0.96),
        ({"num_users": 9, "num_antennas": 5}, 0.96),
        (SUM_RATE, 0.98),
        (SUM_RATE | {"num_users": 7, "num_antennas": 2, "episodes": 2000}, 0.95),
        (SUM_RATE | {"weights": [4, 3, 2, 1]}, 0.98),
        (SUM_RATE | {"weights": [2, 1, 1, 0.5]}, 0.97),
        ({"csit_error": 0.1}, 0.98),
        (SUM_RATE | {"csit_error": 0.1}, 0.97),
    ],
    ids=repr,
)
def test_it_holds_in_every_setting(keywords, target):
    assert share(keywords, **keywords) >= target


def satellite_channels(count):
    """Seven spot beams from a geostationary orbit, with one user in each, under rain. A user's phase is one."""
    rng = np.random.default_rng(0)
    centres = np.r_[0, 3**0.5 * np.exp(1j * np.pi / 3 * np.arange(6))]  # in half-power radii
    users = centres + np.sqrt(rng.random((count, 7))) * np.exp(2j * np.pi * rng.random((count, 7)))
    u = 2.07123 * abs(users[..., None] - centres)
    pattern = scipy.special.jv(1, u) / (2 * u) + 36 * scipy.special.jv(3, u) / u**3
    rain_db = rng.lognormal(-3.125, 1.591, (count, 7, 1))
    return abs(pattern) * 10 ** (-rain_db / 20) * np.exp(2j * np.pi * rng.random((count, 7, 1)))


def test_it_holds_on_a_satellites_beams():
    assert share("satellite", channel=satellite_channels(1000), num_users=7) >= 0.97


@needs_data
@pytest.mark.parametrize(
    ("file", "options", "users"),
    [
        (
            "channels/intel5300.mat",
            {"variable": "csi", "axes": "antenna,subcarrier,packet", "pair_positions": True, "normalize": True},
            4,
        ),
        ("channels/isac_cell.mat", {"variable": "H_total{1}", "axes": "antenna,user"}, 4),
        ("channels/isac_cell.mat", {"variable": "H_total{3}", "axes": "antenna,user"}, 4),
        ("channels/miso_2cell.mat", {"variable": "channel", "axes": "rx,antenna,user,station=0", "conjugate": True}, 4),
        ("luo_mao/channels_1_0.3.mat", {"axes": "antenna,user,sample"}, 2),
        ("sum_rate/rsma22_test.mat", {"variable": "channel_bs_user_complex", "axes": "antenna,user,sample"}, 2),
        (
            "sum_rate/weighted_sum_qos.npz",
            {"variable": "channels", "axes": "sample,user,antenna", "normalize": True},
            3,
        ),
    ],
)
def test_it_holds_on_public_files(file, options, users):
    channel = {"file": DATA / file, **options}
    assert share(f"{file} {options.get('variable', '')}", channel=channel, num_users=users, **EACH_SNR) >= 0.97
