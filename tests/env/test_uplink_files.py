"""An uplink is never read in silence with the handsets as the base station."""

import re
import warnings

import numpy as np
import pytest
import scipy.io

from channel_files import write_hdf5, write_rows
from reference import rayleigh
from rsma_env import load_channels, open_channel

H = rayleigh(0, 6, 16, users=4)  # (sample, handset, the base station's antenna)
SIONNA = H.reshape(3, 2, 4, 16).transpose(0, 3, 2, 1)[:, None, :, :, None, None, :]
SIONNA_RT = H.T[None, :, :, None, None, :]
DEEPMIMO = H.transpose(1, 2, 0)[:, :, None, :]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advised_axes(file, axes):
    with pytest.warns(UserWarning, match="looks like an uplink") as raised:
        load_channels(file, axes=axes)
    return re.search(r"handsets, pass axes='(.*?)'", str(raised[0].message))[1]


def in_silence(file, axes):
    with warnings.catch_warnings(action="error"):
        return load_channels(file, axes=axes)


@pytest.mark.parametrize(
    ("stored", "axes", "expected"),
    [
        (SIONNA, "sionna", H),
        (SIONNA, "sionna,subcarrier=1,rx_antenna=0", H[1::2]),
        (SIONNA, "batch,user,rx_antenna,transmitter,antenna,symbol,subcarrier", H),
        (SIONNA, "batch,rx,rx_ant,tx,antenna,symbol,subcarrier", H),
        (SIONNA_RT, "sionna-rt", H),
        (np.stack([SIONNA_RT.real, SIONNA_RT.imag]), "sionna-rt", H),
        (np.stack([SIONNA_RT.real, SIONNA_RT.imag], axis=-1), "sionna-rt,reim", H),
        (DEEPMIMO, "deepmimo", H),
        (DEEPMIMO.transpose(1, 2, 3, 0), "rx,antenna,subcarrier,user", H),
        (H.reshape(6, 64, 1), "sample,user:4*rx,antenna", H),
    ],
)
def test_the_warning_gives_the_axes_that_read_it_the_right_way_round(stored, axes, expected):
    np.save("h.npy", stored)
    np.testing.assert_array_equal(in_silence("h.npy", advised_axes("h.npy", axes)), expected)


def test_sionnas_usual_uplink_becomes_groups_of_handsets():
    write_hdf5("h.h5", h_freq=rayleigh(0, 6400, 8).reshape(50, 1, 64, 4, 1, 1, 8))
    with pytest.warns(UserWarning, match="64 antennas.*--axes sionna-uplink") as raised:
        open_channel({"file": "h.h5", "axes": "sionna", "pair_positions": True})
    assert len(raised) == 1
    samples = open_channel({"file": "h.h5", "axes": "sionna-uplink"}, num_users=4)
    assert samples.channels.shape == (400, 4, 64)
    assert samples.means_hw


def test_one_receiver_of_many_like_transmitters_is_doubted():
    np.save("h.npy", np.ones((5, 1, 2, 4, 2, 1, 3), complex))
    assert advised_axes("h.npy", "sionna") == "sionna-uplink"


def test_a_netcdf_files_own_names_are_doubted_and_can_be_turned_round():
    dimensions = {"sample": 6, "user": 4, "rx_antenna": 16, "tx_antenna": 1, "reim": 2}
    with scipy.io.netcdf_file("h.nc", "w") as file:
        for name, length in dimensions.items():
            file.createDimension(name, length)
        file.createVariable("H", "d", tuple(dimensions))[:] = np.stack([H.real, H.imag], axis=-1)[:, :, :, None]
    np.testing.assert_array_equal(in_silence("h.nc", advised_axes("h.nc", None)), H)


def test_a_tables_own_names_are_doubted(tmp_path):
    rows = [[*index, 0, H[index].real, H[index].imag] for index in np.ndindex(H.shape)]
    write_rows(tmp_path / "h.csv", [["sample", "user", "rx_antenna", "tx_antenna", "re", "im"], *rows])
    with pytest.warns(UserWarning, match="uplink.*swap the names"):
        load_channels("h.csv")
    write_rows(tmp_path / "h.csv", [["sample", "user", "tx_antenna", "rx_antenna", "re", "im"], *rows])
    np.testing.assert_array_equal(in_silence("h.csv", None), H)


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        ((5, 4, 2, 1, 16, 1, 3), "sionna", (30, 4, 16)),
        ((5, 1, 1, 3, 16, 1, 3), "sionna", (45, 1, 16)),  # one user of three base stations
        ((5, 4, 4, 1, 2, 1, 3), "sionna-downlink", (60, 4, 2)),
        ((9, 4, 2, 3), "deepmimo-downlink", (12, 9, 2)),
        ((9, 4, 2, 3), "user,user_antenna,antenna,subcarrier", (12, 9, 2)),
    ],
)
def test_a_downlink_is_not_doubted(shape, axes, expected):
    np.save("h.npy", np.ones(shape, complex))
    assert in_silence("h.npy", axes).shape == expected
