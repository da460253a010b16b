"""`inspect_file` offers the true reading, puts it first where a file gives a hint, and says where it cannot know."""

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from channel_files import FORMATS
from reference import rayleigh
from rsma_env import InputError, inspect_file, load_channels


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbered(*shape):
    """No two entries are equal, so that only the true reading gives the true channels."""
    return np.arange(np.prod(shape)).reshape(shape) + 1j


def saved(name, **arrays):
    if name.endswith(".mat"):
        scipy.io.savemat(name, arrays)
    else:
        np.savez(name, **arrays)
    return name


def option(line, flag):
    words = shlex.split(line)
    return words[words.index(flag) + 1] if flag in words else None


def offered(file):
    return [option(line, "--axes") for line in inspect_file(file).readings]


def first_channels(file):
    line = next(iter(inspect_file(file).readings))
    return load_channels(file, option(line, "--variable"), option(line, "--axes"))


def is_undecided(file):
    return any("cannot decide" in note for note in inspect_file(file).notes)


@pytest.mark.parametrize(
    ("channels", "other"),
    [("H", "W"), ("H", "X"), ("H_all", "H"), ("H", "H_est"), ("channelMatrix", "precoders"), ("G", "beam")],
)
def test_a_name_counts_before_a_size(channels, other):
    h = numbered(100, 2, 4)
    smaller_or_larger = numbered(1, 2, 4) if other == "H" else numbered(100, 3, 4)
    np.testing.assert_array_equal(first_channels(saved("h.npz", **{other: smaller_or_larger, channels: h})), h)


@pytest.mark.parametrize("name", ["h.mat", "h.npz"])
def test_users_are_not_folded_into_samples(name):
    h = numbered(10, 49, 50)
    np.testing.assert_array_equal(first_channels(saved(name, H=h)), h.transpose(2, 0, 1))
    h = numbered(1, 100, 8, 36)
    np.testing.assert_array_equal(first_channels(saved(name, H=h)), h[0])


@pytest.mark.parametrize("shape", [(67, 67, 50), (2, 2, 100), (100, 3, 12), (10, 49, 50), (200, 64, 30)])
def test_the_common_layouts_are_always_offered(shape):
    common = {"sample,user,antenna", "sample,antenna,user", "antenna,user,sample", "user,antenna,sample"}
    assert common <= set(offered(saved("h.npz", H=numbered(*shape))))


@pytest.mark.parametrize("header", ["", ",".join(f"h{column}" for column in range(70))], ids=["bare", "numbered"])
def test_a_table_may_be_one_matrix(header):
    np.savetxt("h.csv", numbered(7, 70), delimiter=",", header=header, comments="")
    assert {"antenna,user", "user,antenna", "sample,user*antenna"} <= set(offered("h.csv"))
    np.testing.assert_array_equal(load_channels("h.csv", axes="antenna,user"), numbered(7, 70).T[None])
    assert is_undecided("h.csv")


def test_where_the_shape_cannot_decide_both_the_report_and_the_error_say_so():
    saved("h.npz", H=numbered(67, 67, 50))
    assert set(offered("h.npz")[:2]) == {"antenna,user,sample", "user,antenna,sample"}
    assert is_undecided("h.npz")
    with pytest.raises(InputError, match="cannot decide"):
        load_channels("h.npz")


@pytest.mark.parametrize(
    ("antennas", "users"),
    [("Nt", "K"), ("N_t", "Nu"), ("num_tx_ant", "numUsers"), ("bs_antenna_num", "user_num"), ("M", "n_ue")],
)
def test_saved_sizes_decide(antennas, users):
    h = numbered(100, 8, 4)  # more users than antennas, which the shape alone would not suggest
    saved("h.npz", H=h.T, **{antennas: 4, users: 8.0})
    np.testing.assert_array_equal(first_channels("h.npz"), h)
    assert not is_undecided("h.npz")
    assert f"{antennas} = 4" in str(inspect_file("h.npz"))
    with pytest.raises(InputError, match="These fit: antenna,user,sample"):
        load_channels("h.npz")


@pytest.mark.parametrize("numbers", [{"k": 8}, {"K": 8.5}, {"K": np.nan}, {"K": 8j}, {"Nr": 4}, {"num_rx_ant": 4}])
def test_other_numbers_decide_nothing(numbers):
    h = numbered(100, 8, 4)
    assert offered(saved("with.npz", H=h, **numbers)) == offered(saved("without.npz", H=h))


def test_sizes_in_a_struct_and_in_names_count():
    h = numbered(100, 8, 4)
    for file in saved("h.mat", H=h.T, params={"Nt": 4, "K": 8}), saved("h_K8_Nt4.npz", H=h), saved("h.npz", H_8users=h):
        np.testing.assert_array_equal(first_channels(file), h)


def test_saved_sizes_unpack_a_matrix():
    h = numbered(100, 3, 8)
    np.testing.assert_array_equal(first_channels(saved("h.npz", H=h.reshape(100, 24), K=3, Nt=8)), h)


def test_cells_that_are_called_users_are_the_users(tmp_path):
    h = rayleigh(0, 3, 4, users=30)
    FORMATS["deepmimo.mat"][0](tmp_path / "h.mat", h)
    np.testing.assert_array_equal(first_channels("h.mat"), h)


@pytest.mark.parametrize(
    ("shape", "preset"),
    [
        ((5, 1, 64, 4, 1, 1, 8), "sionna-uplink"),
        ((5, 4, 1, 1, 64, 1, 8), "sionna"),
        ((1, 64, 4, 1, 1, 8), "sionna-rt-uplink"),
        ((500, 1, 64, 32), "deepmimo"),
    ],
)
def test_a_simulators_shape_gets_its_preset(shape, preset):
    assert offered(saved("h.npz", H=numbered(*shape)))[0] == preset


@pytest.mark.parametrize("shape", [(4, 1, 8, 100), (1, 8, 4, 2), (100, 1, 8), (20, 4, 1, 1, 16, 1, 12)])
def test_no_two_readings_give_the_same_channels(shape):
    file = saved("h.npz", H=numbered(*shape))
    loaded = [load_channels(file, axes=axes) for axes in offered(file)]
    assert len({(channels.shape, channels.tobytes()) for channels in loaded}) == len(loaded)


def test_a_preset_that_reads_the_same_is_named_beside_the_reading():
    readings = inspect_file(saved("h.npz", H=numbered(4, 1, 8, 100))).readings
    assert "or --axes deepmimo" in readings["--axes user,rx,antenna,sample"]
    assert "--axes deepmimo" not in readings


@pytest.mark.skipif("RSMA_DATA" not in os.environ, reason="RSMA_DATA does not name the public data")
@pytest.mark.parametrize(
    ("name", "variable", "axes"),
    [
        ("luo_mao/channels_1_1.mat", "channel", "antenna,user,sample"),
        ("channels/intel5300.mat", "csi", "antenna,subcarrier,packet"),
        ("channels/isac_cell.mat", "H_total{3}", "antenna,user"),
        ("channels/miso_2cell.mat", "channel", "rx,antenna,user,station"),
        ("sum_rate/rsma22_test.mat", "channel_bs_user_complex", "antenna,user,sample"),
        ("sum_rate/weighted_sum_qos.npz", "channels", "sample,user,antenna"),
    ],
)
def test_a_public_files_true_reading_comes_first(name, variable, axes):
    file = Path(os.environ["RSMA_DATA"]) / name
    np.testing.assert_array_equal(first_channels(file), load_channels(file, variable, axes))
