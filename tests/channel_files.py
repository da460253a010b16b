"""The same channels (samples, 2, antennas) as each tool would save them. A writer returns the reading options."""

import h5py
import numpy as np
import openpyxl
import scipy.io

OWN = {"axes": "sample,user,antenna"}
DEEPMIMO = {"variable": "DeepMIMO_dataset{1}.user{:}.channel", "axes": "rx,antenna,subcarrier,user"}
PER_USER = {"variable": "[h1,h2]", "axes": "antenna,sample,user"}
PACKED = {"axes": "sample,user*antenna"}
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


def v73_references(file, group, name, members, shape=None, is_cell=True):
    """A cell, or a field of a struct array. A member is an array, or a dict for a struct."""
    refs, found = file.require_group("#refs#"), []
    first = len(refs)
    for i, member in enumerate(members, start=first):
        if isinstance(member, dict):
            node = refs.create_group(f"s{i}")
            node.attrs["MATLAB_class"] = np.bytes_("struct")
            for field, array in member.items():
                v73_matrix(node, field, array)
        elif member.size:
            node = v73_matrix(refs, f"m{i}", member)
        else:
            node = refs.create_dataset(f"e{i}", data=np.zeros(2, "u8"))
            node.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=np.uint8(1))
        found.append(node.ref)
    data = np.array(found, h5py.ref_dtype).reshape((shape or (len(found), 1))[::-1])
    dataset = group.create_dataset(name, data=data, dtype=h5py.ref_dtype)
    if is_cell:
        dataset.attrs["MATLAB_class"] = np.bytes_("cell")


def v73_deepmimo(file, h):
    station = file.require_group("#refs#").create_group("station")
    v73_references(
        file, station, "user", [{"channel": one[None], "loc": np.ones((1, 3))} for one in h.transpose(1, 2, 0)]
    )
    cell = file.create_dataset("DeepMIMO_dataset", data=[[station.ref]], dtype=h5py.ref_dtype)
    cell.attrs["MATLAB_class"] = np.bytes_("cell")


def octave_text(name, value):
    """A list is a cell, and a dict a struct."""
    if isinstance(value, list):
        cells = "".join(octave_text("<cell-element>", member) for member in value)
        body = f"cell\n# rows: 1\n# columns: {len(value)}\n{cells}"
    elif isinstance(value, dict):
        fields = "".join(octave_text(*field) for field in value.items())
        body = f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{fields}"
    elif isinstance(value, str):
        body = f"sq_string\n# elements: 1\n# length: {len(value)}\n{value}\n"
    else:
        is_flat = value.ndim == 2
        shape = "# rows: {}\n# columns: {}" if is_flat else f"# ndims: {value.ndim}\n" + " {}" * value.ndim
        rows = value if is_flat else value.ravel("F")[:, None]
        numbers = "".join("".join(f" ({z.real:.17g},{z.imag:.17g})" for z in row) + "\n" for row in rows)
        body = f"complex matrix\n{shape.format(*value.shape)}\n{numbers}"
    return f"# name: {name}\n# type: {body}\n\n"


def write_octave_text(path, **variables):
    path.write_text("# Created by Octave 7.3.0\n" + "".join(octave_text(*one) for one in variables.items()))


def _octave_group(parent, name, value):
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_("cell" if isinstance(value, list) else "complex matrix")
    if isinstance(value, list):
        group["value/dims"] = [len(value), 1]
        for i, member in enumerate(value):
            _octave_group(group["value"], f"_{i:0{len(str(len(value)))}}", member)
    else:
        group["value"] = np.ascontiguousarray(value.T).view([("real", "f8"), ("imag", "f8")])


def write_octave_hdf5(path, value):
    with h5py.File(path, "w") as file:
        _octave_group(file, "H", value)


def write_netcdf(path, h, names=("sample", "user", "antenna"), version=1):
    with scipy.io.netcdf_file(path, "w", version=version) as file:
        for i, name in enumerate(names):
            file.createDimension(name, h.shape[i] if i else None)
        for name, part in ("h_real", h.real), ("h_imag", h.imag):
            file.createVariable(name, "d", names)[:] = part


def _julia(h, delimiter):
    rows = [[f"{z.real} {'-' if z.imag < 0 else '+'} {abs(z.imag)}im" for z in row] for row in h.reshape(len(h), -1)]
    return rows, delimiter


def _savetxt(path, rows, **options):
    np.savetxt(path, rows[1:], header=" ".join(rows[0]), **options)


def _struct_array(h):
    runs = np.empty((1, len(h)), [("H", object), ("seed", object)])
    for i, sample in enumerate(h):
        runs[0, i] = sample.T, i
    return runs


def _deepmimo(h):
    users = [{"channel": user[None], "loc": np.ones(3)} for user in h.transpose(1, 2, 0)]
    return {"DeepMIMO_dataset": cell_of({"user": cell_of(*users)})}


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def write_rows(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))


def write_workbook(path, **sheets):
    """Numbers are stored in full, where openpyxl would round them to 16 digits."""
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for line, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                cell = sheet.cell(line, column, str(value) if isinstance(value, float) else value)
                if isinstance(value, float):
                    cell.data_type = "n"
    workbook.save(path)


def long_rows(h):
    rows = [[*index, h[index].real, h[index].imag] for index in np.ndindex(h.shape)]
    return [["sample", "user", "antenna", "re", "im"], *rows[::-1]]


def wide_rows(h, template="h_user{u}_ant{a}_{part}"):
    names = [template.format(u=u + 1, a=a + 1, part=part) for u, a in np.ndindex(h.shape[1:]) for part in ("re", "im")]
    return [names, *h.reshape(len(h), -1).view(float)]


def cell_of(*arrays):
    cell = np.empty(len(arrays), object)
    for i, array in enumerate(arrays):
        cell[i] = array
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
    "cell.mat": (lambda p, h: scipy.io.savemat(p, {"c": cell_of(h.T[:1], h.T)}), MATLAB | {"variable": "c{2}"}),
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
    "cells.mat": (lambda p, h: scipy.io.savemat(p, {"H": cell_of(*h.swapaxes(1, 2))}), MATLAB),
    "nested.mat": (
        lambda p, h: scipy.io.savemat(p, {"data": {"features": {"H": cell_of(*h.swapaxes(1, 2))}}}),
        MATLAB | {"variable": "data.features.H{:}"},
    ),
    "runs.mat": (lambda p, h: scipy.io.savemat(p, {"runs": _struct_array(h)}), MATLAB | {"variable": "runs(:).H"}),
    "deepmimo.mat": (lambda p, h: scipy.io.savemat(p, _deepmimo(h)), DEEPMIMO),
    "v73-cells.mat": (
        lambda p, h: write_v73(p, lambda file: v73_references(file, file, "H", h.swapaxes(1, 2))),
        MATLAB,
    ),
    "v73-runs.mat": (
        lambda p, h: write_v73(
            p, lambda f: v73_references(f, f.create_group("runs"), "H", h.swapaxes(1, 2), is_cell=False)
        ),
        MATLAB | {"variable": "runs(:).H"},
    ),
    "v73-deepmimo.mat": (lambda p, h: write_v73(p, lambda file: v73_deepmimo(file, h)), DEEPMIMO),
    "users.npz": (lambda p, h: np.savez(p, h1=h[:, 0].T, h2=h[:, 1].T), PER_USER),
    "v4.mat": (lambda p, h: scipy.io.savemat(p, {"s": "x", "h1": h[:, 0].T, "h2": h[:, 1].T}, format="4"), PER_USER),
    "octave.txt": (lambda p, h: write_octave_text(p, note="# name: x", H=h.T), MATLAB),
    "octave-cells.txt": (lambda p, h: write_octave_text(p, data={"H": list(h.swapaxes(1, 2))}), MATLAB),
    "octave.h5": (lambda p, h: write_octave_hdf5(p, h.T), MATLAB),
    "octave-cells.h5": (lambda p, h: write_octave_hdf5(p, list(h.swapaxes(1, 2))), MATLAB),
    "named.nc": (write_netcdf, {}),
    "offsets.nc": (lambda p, h: write_netcdf(p, h, "xyz", version=2), OWN),
    "savetxt-long.txt": (lambda p, h: _savetxt(p, long_rows(h)), {}),
    "savetxt-wide.csv": (lambda p, h: _savetxt(p, wide_rows(h), delimiter=","), {}),
    "long.xlsx": (lambda p, h: write_workbook(p, notes=[["Measured in May"]], channels=long_rows(h)), {}),
    "parts.xlsx": (
        lambda p, h: write_workbook(p, Sheet1=h.real.reshape(len(h), -1), Sheet2=h.imag.reshape(len(h), -1)),
        PACKED | {"variable": "Sheet1,Sheet2"},
    ),
    "julia.tsv": (lambda p, h: write_rows(p, *_julia(h, "\t")), PACKED),
    "julia.txt": (lambda p, h: write_rows(p, *_julia(h, " ")), PACKED),
}
READ_IN_A_PROCESS = (".mat", ".h5", ".hdf5", ".nc")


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
