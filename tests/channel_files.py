"""The same channels (samples, 2, antennas) as each tool would save them. A writer returns the reading options."""

import h5py
import numpy as np
import scipy.io

OWN = {"axes": "sample,user,antenna"}
MATLAB = {"axes": "antenna,user,sample"}


def write_v73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def v73_matrix(group, name, array):
    stored = np.empty(array.T.shape, [("real", "f8"), ("imag", "f8")])
    stored["real"], stored["imag"] = array.T.real, array.T.imag
    dataset = group.create_dataset(name, data=stored, compression="gzip")
    dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return dataset


def v73_cell(file, h):
    cells = [v73_matrix(file.require_group("#refs#"), name, array).ref for name, array in (("a", 2 * h.T), ("b", h.T))]
    file.create_group("s").create_dataset("c", data=[cells], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def write_rows(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))


def long_rows(h):
    rows = [[*index, h[index].real, h[index].imag] for index in np.ndindex(h.shape)]
    return [["sample", "user", "antenna", "re", "im"], *rows[::-1]]


def wide_rows(h, template="h_user{u}_ant{a}_{part}"):
    names = [template.format(u=u + 1, a=a + 1, part=part) for u, a in np.ndindex(h.shape[1:]) for part in ("re", "im")]
    return [names, *h.reshape(len(h), -1).view(float)]


def _cell(*arrays):
    cell = np.empty(len(arrays), object)
    cell[:] = list(arrays)
    return cell


def _parts(h):
    return np.stack([h.real, h.imag], axis=-1)


FORMATS = {
    "own.npy": (lambda p, h: np.save(p, h), {}),
    "fortran.npy": (lambda p, h: np.save(p, np.asfortranarray(h.T).astype(">c16")), MATLAB),
    "trailing.npy": (lambda p, h: np.save(p, _parts(h)), OWN),
    "fields.npy": (lambda p, h: np.save(p, h.view([("real", "f8"), ("imag", "f8")])), {}),
    "one.npz": (lambda p, h: np.savez_compressed(p, H=h, snr=np.arange(5)), {}),
    "parts.npz": (lambda p, h: np.savez(p, H_real=h.real, H_imag=h.imag), OWN),
    "named-parts.npz": (lambda p, h: np.savez(p, x=h.real, y=h.imag), OWN | {"variable": "x,y"}),
    "v5.mat": (lambda p, h: scipy.io.savemat(p, {"H": h.T, "note": "text", "N": 3}), MATLAB),
    "v7.mat": (lambda p, h: scipy.io.savemat(p, {"Hr": h.T.real, "Hi": h.T.imag}, do_compression=True), MATLAB),
    "struct.mat": (lambda p, h: scipy.io.savemat(p, {"data": {"inner": {"H": h.T}, "fc": 3.5}}), MATLAB),
    "cell.mat": (lambda p, h: scipy.io.savemat(p, {"c": _cell(h.T[:1], h.T)}), MATLAB | {"variable": "c{2}"}),
    "v73.mat": (lambda p, h: write_v73(p, lambda file: v73_matrix(file, "H", h.T)), MATLAB),
    "v73-cell.mat": (lambda p, h: write_v73(p, lambda file: v73_cell(file, h)), MATLAB | {"variable": "s.c{2}"}),
    "complex.h5": (lambda p, h: write_hdf5(p, H=h), OWN),
    "parts.hdf5": (lambda p, h: write_hdf5(p, re=h.real, im=h.imag), OWN),
    "long.csv": (lambda p, h: write_rows(p, long_rows(h)), {}),
    "wide.tsv": (lambda p, h: write_rows(p, wide_rows(h), "\t"), {}),
    "numbered.csv": (lambda p, h: write_rows(p, wide_rows(h, "{part}(h{u}_{a})")), OWN),
    "numpy.txt": (lambda p, h: np.savetxt(p, h.reshape(len(h), -1)), {"axes": "sample,user*antenna"}),
    "matlab.csv": (
        lambda p, h: write_rows(p, [[f"{z.real}{z.imag:+}i" for z in row] for row in h.reshape(-1, h.shape[-1])]),
        {"axes": "sample*user,antenna"},
    ),
    "pandas.csv": (
        lambda p, h: write_rows(p, [["", *range(h[0].size)], *([i, *row.ravel()] for i, row in enumerate(h))]),
        {"axes": "sample,user*antenna"},
    ),
}


def damaged_copies(path, count, seed):
    """Overwrites `path` with one truncated or altered version after another."""
    rng, whole = np.random.default_rng(seed), path.read_bytes()
    for attempt in range(count):
        data = np.frombuffer(whole, np.uint8).copy()
        if attempt % 3:
            reach = len(data) if attempt % 2 else min(len(data), 1200)  # headers come first
            data[rng.integers(reach, size=rng.integers(1, 6))] = rng.integers(256)
        path.write_bytes(data.tobytes() if attempt % 3 else whole[: rng.integers(len(whole))])
        yield attempt
