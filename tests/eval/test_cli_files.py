"""What the commands say about a channel file, and the precoders that they write for it."""

import json
import shlex

import numpy as np
import pytest
import scipy.io

from channel_files import FORMATS, cell_of, write_octave_hdf5
from reference import rayleigh
from rsma_agents._runs.as_trained import reopen_as_trained
from rsma_agents._storage import file_hash
from rsma_env import ChannelSet

H = rayleigh(0, 30, 4)
ORACLE = ("--snr-db", 10, "--method", "oracle")


def test_the_first_reading_that_inspect_offers_can_be_pasted(rsma, tmp_path):
    FORMATS["cells.mat"][0](tmp_path / "h.mat", H)
    listing = rsma("inspect", "h.mat").out
    options = shlex.split(next(line for line in listing.splitlines() if "--axes" in line), comments=True)
    read = "Read 'H{:}' (4, 2, 30) as antenna (4), user (2), sample (30)"
    assert read in rsma("inspect", "h.mat", *options).out
    assert read in rsma("solve", "h.mat", *options, *ORACLE).out
    printed = rsma("eval", "--channel", "h.mat", *options, "--json")
    assert read in printed.err
    assert read in json.loads(printed.out)["setting"]["data"]["origin"]


def test_odd_users_are_counted(rsma):
    np.save("h.npy", rayleigh(0, 10, 4, users=3))
    assert "left out: 10 odd users" in rsma("solve", "h.npy", "--axes", "sample,user,antenna", *ORACLE).out


@pytest.mark.parametrize("flags", [(), ("--conjugate",), ("--all-users",)])
def test_a_presets_precoders_earn_the_rate_with_no_conjugate(rsma, flags):
    np.save("h.npy", H.transpose(1, 2, 0)[:, None])
    rsma("solve", "h.npy", "--axes", "deepmimo", *ORACLE, "--out", "out.npz", *flags)
    with np.load("out.npz") as saved:
        received = np.abs(np.einsum("sua,ska->suk", H, saved["precoders"])) ** 2
        own, private = received[:, [0, 1], [0, 1]], received[..., :2].sum(-1)
        common = np.log2(1 + received[..., 2] / (1 + private)).min(-1)
        rates = np.log2(1 + own / (1 + private - own))
        earned = np.minimum(rates.min(-1) + common, (rates.sum(-1) + common) / 2)
        np.testing.assert_allclose(earned, saved["mmf_rate"], rtol=1e-9)


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(("noise", "warns"), [(-90, True), (-120, False)])
def test_deepmimo_with_the_noise_of_a_whole_band_is_doubted(rsma, noise, warns):
    np.save("h.npy", 1e-6 * H.transpose(1, 2, 0)[:, None])
    powers = ("--tx-power-dbm", 30, "--noise-power-dbm", noise)
    printed = rsma("solve", "h.npy", "--axes", "deepmimo", "--method", "oracle", *powers)
    assert ("one subcarrier" in printed.err) == warns


@pytest.mark.parametrize(
    ("name", "axes", "found"),
    [("h.mat", "antenna,user,sample", "--variable W"), ("h.h5", "sample,user,antenna", "--variable H/value")],
)
def test_a_runs_pairs_are_found_when_its_options_no_longer_pick_them(tmp_path, name, axes, found):
    scipy.io.savemat(tmp_path / "h.mat", {"H": cell_of(*2 * H.swapaxes(1, 2)), "W": H.T})
    write_octave_hdf5(tmp_path / "h.h5", H.T)
    path, notes = str(tmp_path / name), []
    data = {"sha256": file_hash(path), "pairs_sha256": ChannelSet(H).digest()}
    np.testing.assert_array_equal(reopen_as_trained({"file": path, "axes": axes}, data, notes)[0].channels, H)
    assert found in notes[0]
