import contextlib
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.lib import format as npy

from channel_files import FORMATS, MATLAB, OWN, READ_IN_A_PROCESS, damaged_copies, long_rows, wide_rows, write_rows
from reference import DATA, needs_data, rayleigh
from rsma_env import InputError, load_channels
from rsma_env._files import isolated

H = rayleigh(0, 7, 3)


@pytest.fixture
def saved(tmp_path):
    def save(array):
        np.save(tmp_path / "h.npy", array)
        return tmp_path / "h.npy"

    return save


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_channels_and_survives_damage(tmp_path, name):
    write, options = FORMATS[name]
    write(tmp_path / name, H)
    np.testing.assert_array_equal(load_channels(tmp_path / name, **options), H)
    copies = 1 if name.endswith(READ_IN_A_PROCESS) else 30 if name.endswith(".xlsx") else 100
    for _ in damaged_copies(tmp_path / name, copies, seed=len(name)):
        with contextlib.suppress(InputError):
            assert np.isfinite(load_channels(tmp_path / name, **options)).all()


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: text, "utf-16-be"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: "Kanäle, 3 Antennen\n\n" + text, "cp1252"),
        (lambda text: "sep=;\n" + text.replace(",", ";"), "utf-8"),
        (lambda text: text.replace("\n", "\r\n,,\r\n\r\n"), "utf-8"),
        (lambda text: text.replace("\n", ",\r"), "utf-8"),
        (lambda text: text.upper().replace(",", " , "), "utf-8"),
        (lambda text: text.replace("\n", ",,fine\n"), "utf-8"),
        (lambda text: "# " + text.replace("-", "−"), "utf-8"),
    ],
)
@pytest.mark.parametrize("rows", [long_rows, wide_rows])
def test_a_csv_reads_the_same_however_it_was_saved(tmp_path, rows, change, encoding):
    path = tmp_path / "h.csv"
    write_rows(path, rows(H))
    path.write_bytes(change(path.read_text()).encode(encoding))
    np.testing.assert_array_equal(load_channels(path), H)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+1j,2,3,4\n1,2,3\n", "Line 2 has 3 values"),
        ("1+1j,oops,3,4\n1,2,3,4\n", "Line 1, column 2: 'oops'"),
        ("1+1j,2,3,4\n1,,3,4\n", "1 of 2 samples hold NaN.*index 1"),
        ("1,5;2.5;3;4\n", "mixes commas"),
        ("1,500;2;3;4\n", "decimals or thousands"),
        ("1 000;2;3;4\n", "'1 000' is not a number"),
        ("sample,user,antenna,h\n0,0,0,1\n0,1,0,1\n1,0,0,1\n", "missing or repeated"),
        ("u1a1_re,u2a1_re\n1,2\n", "real and an imaginary"),
        ("1+1j,(2.5),3,4\n", r"'\(2.5\)' is not a number"),
        ("just words\n", "no row of numbers"),
    ],
)
def test_a_bad_table_names_the_cause(tmp_path, text, message):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "h.csv", axes="sample,user*antenna")


@pytest.mark.parametrize("shape", [(2, 2, 100), (100, 2, 2), (100, 4, 2), (2, 8)])
def test_an_ambiguous_shape_is_never_guessed(saved, shape):
    with pytest.raises(InputError, match=r"more than one way.*--axes.*These fit:.*antenna,user"):
        load_channels(saved(np.ones(shape, complex)))


def test_tables_that_could_be_misread(tmp_path):
    path, (_, *long), (_, *wide) = tmp_path / "h.csv", long_rows(H), wide_rows(H)
    write_rows(path, [["trial", "user", "antenna", "I", "Q"], *long])
    np.testing.assert_array_equal(load_channels(path), H)
    write_rows(path, [[i, *row] for i, row in enumerate(H.reshape(14, 3))])
    np.testing.assert_array_equal(load_channels(path, axes="sample*user,antenna"), H)
    write_rows(path, [["sample", "user", "antenna", "mag", "phase"], *long])
    with pytest.raises(InputError, match="magnitude and phase"):
        load_channels(path, "mag,phase")
    write_rows(path, [wide_rows(H, "h{u}{a}_{part}")[0], *wide])
    with pytest.raises(InputError, match=r"These fit: sample,user\*antenna"):
        load_channels(path, **OWN)
    np.testing.assert_array_equal(load_channels(path, axes="sample,user*antenna"), H)


def test_matlab_files_list_their_variables_and_orders(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": np.ones((2, 2, 100)), "G": np.ones((100, 2, 4)), "snr": [1, 2]})
    with pytest.raises(InputError, match=r"'G' \(100, 2, 4\); 'H' \(2, 2, 100\)\. .*--variable"):
        load_channels(tmp_path / "h.mat", **MATLAB)
    with pytest.raises(InputError, match=r"These fit: sample,user,antenna"):
        load_channels(tmp_path / "h.mat", "G")


def test_further_axes_fold_or_are_indexed(saved):
    deepmimo = rayleigh(1, 5 * 4, 6, users=3).reshape(5, 2, 6, 6).astype(np.complex64)
    folded = load_channels(saved(deepmimo), axes="deepmimo")
    assert (folded.shape, folded.dtype) == ((12, 5, 6), np.complex64)
    np.testing.assert_array_equal(folded[6 + 4], deepmimo[:, 1, :, 4])
    picked = load_channels(saved(deepmimo), axes="deepmimo,rx_antenna=1,subcarrier=4", users=(3, 0))
    np.testing.assert_array_equal(picked, deepmimo[[3, 0], 1, :, 4][None])


def test_sionna_presets(saved):
    np.testing.assert_array_equal(load_channels(saved(H[:, :, None, None, :, None, None]), axes="sionna"), H)
    cfr = H.transpose(1, 2, 0)[:, None, None, :, None, :]
    np.testing.assert_array_equal(load_channels(saved([cfr.real, cfr.imag]), axes="sionna-rt"), H)


def test_conjugate_and_normalize(saved):
    h = H * [[1e-5], [1e-6]]
    h[0, 1] = 0
    np.testing.assert_array_equal(load_channels(saved(h), conjugate=True), h.conj())
    np.testing.assert_allclose(load_channels(saved(h), normalize=True), h / np.sqrt((abs(h[h != 0]) ** 2).mean()))


def test_nan_samples_are_counted_or_dropped(saved):
    h = H.copy()
    h[2, 0, 0], h[5, 1, 2] = np.nan, np.inf
    with pytest.raises(InputError, match=r"2 of 7 samples.*first at index 2.*--drop-nan"):
        load_channels(saved(h))
    np.testing.assert_array_equal(load_channels(saved(h), drop_nan=True), H[[0, 1, 3, 4, 6]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "sample,usr,antenna"}, "Did you mean 'user'"),
        ({"axes": "user,antenna"}, "has 3 axes, but axes names 2"),
        ({"axes": "sample,user,time"}, "'antenna' once"),
        ({"axes": "sample=7,user,antenna"}, "its length is 7"),
        ({"axes": "sample,reim,antenna"}, "complex already"),
        ({"axes": 3}, "axes must be names"),
        ({"users": (0, 2)}, "from 0 to 1, got 2"),
        ({"users": (1, 1)}, "must differ"),
        ({"variable": "H"}, "leave out variable"),
    ],
)
def test_bad_options_are_named(saved, options, message):
    with pytest.raises(InputError, match=message):
        load_channels(saved(H), **options)


def test_empty_mislabelled_and_pickled_files(tmp_path, saved):
    (tmp_path / "empty.npz").touch()
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(H))
    saved(H).rename(tmp_path / "numpy.mat")
    cases = {"empty.npz": "empty", "pickle.npy": "none of", "numpy.mat": "looks like a NumPy", "no.csv": "no such file"}
    for name, message in cases.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            load_channels(tmp_path / name)
    with pytest.raises(InputError, match="Pickled objects are never loaded"):
        load_channels(saved(np.array({"H": H})))


def test_too_much_data_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "big.npy").open("wb") as file:
        npy.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**9, 2, 4)})
    with h5py.File(tmp_path / "big.h5", "w") as file:
        file.create_dataset("H", (10**9, 2, 4), complex, chunks=True)
    for name in "big.npy", "big.h5":
        with pytest.raises(InputError, match=r"119 GiB, above the limit of 4 GiB.*--max-gib"):
            load_channels(tmp_path / name, **OWN)
    for name in "struct.mat", "long.csv", "v73-cells.mat", "v4.mat", "named.nc", "octave.txt", "julia.txt", "users.npz":
        write, options = FORMATS[name]
        write(tmp_path / name, H)
        with pytest.raises(InputError, match="above the limit"):
            load_channels(tmp_path / name, max_gib=1e-7, **options)


@pytest.mark.parametrize("fate", ["os._exit(139)", "time.sleep(60)"])
def test_a_reader_that_crashes_or_hangs_becomes_an_error(tmp_path, monkeypatch, fate):
    FORMATS["v5.mat"][0](tmp_path / "h.mat", H)
    stand_in, popen = ([sys.executable, "-c", f"import os, time; print('ready', flush=True); {fate}"], subprocess.Popen)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: popen(stand_in, **options))
    monkeypatch.setattr(isolated, "_PATIENCE_S", 0.2)
    with pytest.raises(InputError, match="crashed or stalled"):
        load_channels(tmp_path / "h.mat", **MATLAB)


@needs_data
@pytest.mark.parametrize(
    ("name", "variable", "axes", "from_scipy"),
    [
        ("luo_mao/channels_1_1.mat", None, "antenna,user,sample", lambda m: m["channel"].T),
        ("luo_mao/channels_1_0.3.mat", None, "antenna,user,sample", lambda m: m["channel"].T),
        ("channels/intel5300.mat", "csi", "antenna,subcarrier,packet", lambda m: m["csi"].reshape(3, -1).T[:, None]),
        ("channels/isac_cell.mat", "H_total{2}", "antenna,user", lambda m: m["H_total"].ravel()[1].T[None]),
        ("channels/miso_2cell.mat", "channel", "rx,antenna,user,base_station", lambda m: m["channel"][0].T),
    ],
)
def test_public_files_read_as_scipy_reads_them(name, variable, axes, from_scipy):
    np.testing.assert_array_equal(load_channels(DATA / name, variable, axes), from_scipy(scipy.io.loadmat(DATA / name)))
