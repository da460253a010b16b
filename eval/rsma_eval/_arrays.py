"""Named arrays and labels as a file for NumPy or MATLAB."""

from pathlib import Path

import numpy as np

from rsma_agents._storage import atomic_file
from rsma_env._types import Array

Labels = dict[str, str | float]  # what holds for the whole file


def write_npz(path: Path, arrays: dict[str, Array], labels: Labels) -> None:
    with atomic_file(path) as file:
        np.savez(file, **arrays | labels)  # type: ignore[arg-type]


def write_mat(path: Path, arrays: dict[str, Array], labels: Labels) -> None:
    from scipy.io import savemat

    # As cell arrays, since a MATLAB char matrix would pad the texts with spaces.
    cells = {name: array.astype(object) for name, array in arrays.items() if array.dtype.kind == "U"}
    with atomic_file(path) as file:
        savemat(file, arrays | cells | labels, oned_as="column", long_field_names=True)


ARRAY_WRITERS = {".npz": write_npz, ".mat": write_mat}
