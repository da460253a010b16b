"""No value of another type moves the channels beside it. The fixtures were written by Octave 7.3."""

from pathlib import Path

import numpy as np
import pytest

from channel_files import octave_text
from rsma_env import InputError, inspect_file, load_channels

FIXTURES = Path(__file__).parents[1] / "fixtures" / "octave"
RUNS = 20


def channel(number):
    """As in write_workspace.m."""
    return number * np.array([[1, 2], [3, 4], [5, 6]]) + 1j


def read(path, variable):
    return load_channels(path, variable, "antenna,user,sample").T


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_each_run_keeps_its_own_channel(tmp_path, line_end):
    path = tmp_path / "workspace.txt"
    path.write_bytes((FIXTURES / "workspace.txt").read_bytes().replace(b"\n", line_end))
    np.testing.assert_array_equal(read(path, "runs{2}.H")[..., 0], channel(2))
    np.testing.assert_array_equal(read(path, "runs{:}.H"), np.dstack([channel(i + 1) for i in range(RUNS)]))
    np.testing.assert_array_equal(read(path, "H")[..., 0], channel(100))


@pytest.mark.filterwarnings("ignore:.*in the order that Octave shows")  # so small a shape is plausible both ways
@pytest.mark.parametrize("name", ["workspace.txt", "workspace.h5"])
def test_struct_arrays_and_indices_are_read(name):
    np.testing.assert_array_equal(read(FIXTURES / name, "pair(:).H"), np.dstack([channel(1), channel(2)]))
    assert read(FIXTURES / name, "order").ravel().tolist() == [2, 3, 1]
    assert not any(variable.startswith("none") for variable in inspect_file(FIXTURES / name).variables)


def runs_with_unknown_type(body):
    """A cell of two structs, each with a field of a type that Octave does not have yet, and then H."""
    runs = [{"other": "mark", "H": channel(1)}, {"other": "mark", "H": channel(2)}]
    unknown = f"# name: other\n# type: novelty\n{body}\n\n"
    return octave_text("runs", runs).replace(octave_text("other", "mark"), unknown) + octave_text("H", channel(100))


UNKNOWN_BODIES = {
    "nothing": "",
    "numbers with a length": "# length: 2\n1\n2\n",
    "one variable": octave_text("H", channel(7)),
    "several variables": octave_text("a", "") + octave_text("b", [channel(7)]) + octave_text("H", channel(7)),
    "bare elements": "# size: 2\n" + 2 * octave_text("<cell-element>", channel(7)),
    "an empty matrix": "# name: a\n# type: matrix\n# rows: 3\n# columns: 0\n\n\n\n\n\n" + octave_text("H", channel(7)),
    "another unknown type": f"# name: a\n# type: oddity\n{octave_text('H', channel(7))}\n\n",
}


@pytest.mark.parametrize("holding", UNKNOWN_BODIES)
def test_an_unknown_type_shifts_nothing(tmp_path, holding):
    path = tmp_path / "h.txt"
    path.write_text(runs_with_unknown_type(UNKNOWN_BODIES[holding]))
    np.testing.assert_array_equal(read(path, "runs{:}.H"), np.dstack([channel(1), channel(2)]))
    np.testing.assert_array_equal(read(path, "H")[..., 0], channel(100))


@pytest.mark.parametrize("line_end", ["\n", "\n\n"], ids=["no blank lines", "double spaced"])
def test_an_unknown_type_whose_end_cannot_be_told_is_named(tmp_path, line_end):
    lines = runs_with_unknown_type(UNKNOWN_BODIES["one variable"]).splitlines()
    (tmp_path / "h.txt").write_text("".join(line + line_end for line in lines if line))
    with pytest.raises(InputError, match=r"'runs\{1\}.other' has the unknown type 'novelty'"):
        read(tmp_path / "h.txt", "runs{2}.H")


def test_an_index_from_sort_leaves_each_run_its_channel(tmp_path):
    index = "# name: other\n# type: lazy_index\n# name: index_value\n# type: scalar\n2\n\n\n\n\n"
    runs = [{"other": "mark", "H": channel(1)}, {"other": "mark", "H": channel(2)}]
    (tmp_path / "h.txt").write_text(octave_text("runs", runs).replace(octave_text("other", "mark"), index))
    np.testing.assert_array_equal(read(tmp_path / "h.txt", "runs{2}.H")[..., 0], channel(2))
