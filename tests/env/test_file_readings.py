"""Files that could be misread, and what the reader says about them."""

import pickle
import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import scipy.io

from channel_files import (
    FORMATS,
    MATLAB,
    OWN,
    cell_of,
    long_rows,
    v73_references,
    wide_rows,
    write_hdf5,
    write_octave_hdf5,
    write_rows,
    write_v73,
)
from reference import rayleigh
from rsma_env import InputError, inspect_file, load_channels
from rsma_env._files import isolated

H = rayleigh(0, 50, 4)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_cell_and_an_array_that_both_fit_are_refused():
    scipy.io.savemat("h.mat", {"H": cell_of(*H.swapaxes(1, 2)), "W": H.T})
    with pytest.raises(InputError, match=r"'H\{:\}' \(4, 2, 50\); 'W' \(4, 2, 50\)\."):
        load_channels("h.mat", **MATLAB)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_cells_stack_in_matlabs_order_and_an_odd_one_is_named(tmp_path, version):
    def save(members, shape):
        if version == "5":
            scipy.io.savemat("h.mat", {"H": cell_of(*members).reshape(shape, order="F")})
        else:
            write_v73(tmp_path / "h.mat", lambda file: v73_references(file, file, "H", members, shape))

    vectors = list(H.reshape(100, 4, 1))
    save(vectors, (2, 50))
    np.testing.assert_array_equal(load_channels("h.mat", "H{:}", "antenna,sample*user"), H)
    for odd, message in (np.ones((3, 1)), r"has the shape \(3, 1\)"), (np.ones((0, 0)), r"(is empty|has the shape)"):
        save([*vectors[:11], odd], (12, 1))
        with pytest.raises(InputError, match=rf"'H\{{12\}}' {message}"):
            load_channels("h.mat", "H{:}", "antenna,user")


def test_the_last_axis_of_a_stack_is_never_taken_for_another():
    scipy.io.savemat("h.mat", {"h1": H[0, :1].real, "h2": H[0, 1:].real})  # one subcarrier, which MATLAB drops
    np.testing.assert_array_equal(load_channels("h.mat", "[h1,h2]", "rx,antenna,subcarrier,user"), H[:1].real)
    np.savez("h.npz", h1=H[:, 0].real, h2=H[:, 1].real)
    with pytest.raises(InputError, match="has 3 axes, but axes names 2"):
        load_channels("h.npz", "[h1,h2]", "sample,antenna")


def test_reversed_hdf5_axes(tmp_path):
    write_hdf5("h.h5", H=H)  # as h5write stores MATLAB's (4, 2, 50)
    with pytest.warns(UserWarning, match="4 samples, 2 users, 50 antennas.*--axes sample,user,antenna"):
        load_channels("h.h5", **MATLAB)
    write_octave_hdf5("o.h5", H.T)
    np.testing.assert_array_equal(load_channels("o.h5", "H/value", **OWN), H)
    np.testing.assert_array_equal(load_channels("o.h5"), H)


def test_a_real_axis_of_two_is_doubted():
    np.save("h.npy", np.stack([H[:, 0].real, H[:, 0].imag], axis=1))
    with pytest.warns(UserWarning, match="--axes sample,reim,antenna"):
        load_channels("h.npy")
    np.testing.assert_array_equal(load_channels("h.npy", axes="sample,reim,antenna"), H[:, :1])


@pytest.mark.parametrize(
    ("arrays", "sign"),
    [
        ({"cir": np.ones((2, 1, 1, 4, 1, 3))}, "its name"),
        ({"a": np.ones((2, 1, 1, 4, 3, 3)), "tau": np.ones((2, 1, 3))}, "tau"),
        ({"h": np.ones((2, 1, 1, 4, 5, 1))}, "5 entries for time"),
        ({"h": np.ones((2, 1, 1, 4, 3, 2)) * [[1], [0.3], [0.01]]}, "power varies"),
    ],
)
def test_an_impulse_response_is_doubted(arrays, sign):
    np.savez("h.npz", **{name: 1j * array for name, array in arrays.items()})
    with pytest.warns(UserWarning, match=f"cir.*{sign}.*cfr"):
        load_channels("h.npz", axes="sionna-rt")


@pytest.mark.parametrize(
    ("shape", "first"),
    [
        ((100, 1, 8, 4), "sample,rx,antenna,user (100 samples, 4 users, 8 antennas)"),
        ((100, 1, 8), "sample,user,antenna --pair-positions (100 samples, 1 user, 8 antennas)"),
        ((1, 8, 4), "rx,antenna,user (1 sample, 4 users, 8 antennas)"),
    ],
)
def test_the_plausible_reading_comes_first(shape, first):
    np.save("h.npy", np.ones(shape, complex))
    with pytest.raises(InputError, match=re.escape(f"These fit: {first}")):
        load_channels("h.npy")


def test_pickles_are_named_and_the_line_converts_them(tmp_path):
    with zipfile.ZipFile("h.pt", "w") as archive:
        archive.writestr("h/data.pkl", pickle.dumps(None))
    with pytest.raises(InputError, match=r"PyTorch.*do not unpickle.*torch\.load"):
        load_channels("h.pt")
    for protocol in 0, 4:
        (tmp_path / "h.pkl").write_bytes(pickle.dumps(H, protocol))
        with pytest.raises(InputError, match=r"Python pickle.*do not unpickle") as refusal:
            load_channels("h.pkl")
    subprocess.run([sys.executable, *shlex.split(str(refusal.value).split("with: python")[1])], check=True)
    np.testing.assert_array_equal(load_channels("h.npy"), H)


@pytest.mark.parametrize(
    ("rows", "column"),
    [*((long_rows, name) for name in ("sample", "user", "antenna", "re", "im")), (wide_rows, "h_user2_ant3_im")],
)
def test_a_missing_column_is_named(tmp_path, rows, column):
    table = rows(H)
    write_rows(tmp_path / "h.csv", np.delete(np.array(table, object), table[0].index(column), axis=1))
    with pytest.raises(InputError, match=f"(no column|missing is) '{column}'"):
        load_channels("h.csv")


@pytest.mark.parametrize("header", ["my four measured channels", "h1_1 h1_2 h2_1 h2_2", "a1 a2 b1 b2"])
def test_packed_axes_still_read_a_table_under_any_comment(header):
    np.savetxt("h.txt", H[..., :2].reshape(50, 4), header=header)
    np.testing.assert_array_equal(load_channels("h.txt", axes="sample,user*antenna"), H[..., :2])


def test_julias_single_precision(tmp_path):
    (tmp_path / "h.csv").write_text("1.5f0 + 2.0f-1im,-1.0e-3 - 2.0im\n")
    assert load_channels("h.csv", axes="sample,user*antenna").ravel().tolist() == [1.5 + 0.2j, -0.001 - 2j]


@pytest.mark.parametrize("name", ["v4.mat", "named.nc", "octave.txt", "octave-cells.txt", "octave.h5"])
def test_a_cut_file_is_refused(tmp_path, name):
    write, options = FORMATS[name]
    write(tmp_path / name, H)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        load_channels(name, **options)


@pytest.mark.parametrize(("pulse", "message"), [("print(flush=True)", "no numeric array"), ("0", "silent for")])
def test_a_slow_reader_is_not_called_damage(tmp_path, monkeypatch, pulse, message):
    FORMATS["v5.mat"][0](tmp_path / "h.mat", H)
    code = f"import time; print('ready', flush=True); [({pulse}, time.sleep(.02)) for _ in range(50)]; "
    stand_in, popen = [sys.executable, "-c", code + """print('{"variables": []}')"""], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: popen(stand_in, **options))
    monkeypatch.setattr(isolated, "_PATIENCE_S", 0.4)
    with pytest.raises(InputError, match=message) as refusal:
        load_channels("h.mat", **MATLAB)
    assert "damaged" not in str(refusal.value)


def test_inspect_counts_and_measures():
    np.save("h.npy", np.array([[[1, 1], [10j, 10j]], [[1, 1], [1, -1]], [[0, 0], [0.1, 0.1]], [[np.nan, 1], [1, 1]]]))
    found = inspect_file("h.npy", **OWN).statistics
    expected = {"nan_samples": 1, "zero_users": 1, "gain_db_0": -20, "gain_db_50": 0, "gain_db_100": 20}
    expected |= {"correlation": 0.5, "rayleigh_correlation": 2 / 3}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-9)
