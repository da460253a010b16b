import contextlib
import mmap
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from channel_files import FORMATS, MATLAB, READ_IN_A_PROCESS, damaged_copies, v73_references, write_v73
from reference import rayleigh
from rsma_env import InputError, load_channels

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:.*all values are real")  # right, where the imaginary field is what was hit
@pytest.mark.parametrize("name", FORMATS)
def test_damage_gives_a_result_or_our_error(tmp_path, name):
    write, options = FORMATS[name]
    write(tmp_path / name, rayleigh(0, 7, 3))
    for _ in damaged_copies(tmp_path / name, 45 if name.endswith(READ_IN_A_PROCESS) else 3000, seed=99):
        with contextlib.suppress(InputError):
            assert np.isfinite(load_channels(tmp_path / name, **options)).all()


def test_sixty_thousand_cells_load(tmp_path):
    h = rayleigh(0, 60_000, 4)
    write_v73(tmp_path / "h.mat", lambda file: v73_references(file, file, "H", h.swapaxes(1, 2)))
    np.testing.assert_array_equal(load_channels(tmp_path / "h.mat", "H{:}", **MATLAB), h)


def resident_bytes(pid, parents_command=None):
    """Of a process and of the reader that it may have started."""
    try:
        command = Path(f"/proc/{pid}/cmdline").read_bytes()
        if command == parents_command:  # until its exec, a child reports its parent's memory as its own
            return 0
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        own = mmap.PAGESIZE * int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        return own + sum(resident_bytes(child, command) for child in children)
    except OSError:
        return 0


def peak_memory(*arguments):
    peak = 0
    with subprocess.Popen([sys.executable, "-m", "rsma_eval", *arguments], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.003)
    assert process.returncode == 0
    return peak


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", ["own.npy", "v5.mat", "wide.tsv"])
def test_a_million_samples_take_at_most_three_times_their_size(tmp_path, name):
    peaks = []
    for count in 100, 1_000_000:
        h, path, out = rayleigh(0, count), tmp_path / f"{count}-{name}", tmp_path / f"run-{count}"
        write, options = FORMATS[name]
        write(path, h)
        file = ["--channel", path, "--axes", options.get("axes", "sample,user,antenna")]
        peaks.append(
            [peak_memory("train", *file, "--steps", "20000", "--out", out), peak_memory("eval", out, "--all-samples")]
        )
    extra = np.subtract(peaks[1], peaks[0]) / h.nbytes
    print(f"above an idle run: {extra[0]:.2f} times the data to train, {extra[1]:.2f} to evaluate")
    assert ((extra > 0.5) & (extra <= 3)).all()  # much less than the data itself would be a broken measurement
