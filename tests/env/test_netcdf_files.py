"""Packed and missing values mean the same in NetCDF-3 and NetCDF-4."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from reference import rayleigh
from rsma_env import InputError, load_channels
from rsma_env._files.load import opened

FIXTURES = Path(__file__).parents[1] / "fixtures" / "netcdf"
NAN = np.nan
FLOAT_FILL = 9.969209968386869e36


def case(dtype, stored, meant, **attributes):
    """Two records of two values."""
    return np.array(stored, dtype).reshape(2, 2), attributes, np.reshape(meant, (2, 2))


CASES = {
    "scaled": case("i2", [1, 2, -3, 4], [0.5, 1, -1.5, 2], scale_factor=np.float32(0.5)),
    "shifted": case("f4", [1, 2, 3, 4], [0, 1, 2, 3], add_offset=-1.0),
    "packed": case("i2", [2, -9, 4, 6], [11, NAN, 12, 13], scale_factor=0.5, add_offset=10.0, _FillValue=np.int16(-9)),
    "text": case("i2", [2, -9, 4, 6], [1, NAN, 2, 3], scale_factor="0.5", missing_value="-9"),
    "all_markers": case("i4", [1, 7, 8, 9], [1, NAN, NAN, NAN], _FillValue=np.int32(7), missing_value=np.int32([8, 9])),
    "rounded_marker": case("f4", [1, -999.9, 3, 4], [1, NAN, 3, 4], missing_value=np.float64(-999.9)),
    "default_short": case("i2", [2, -32767, 4, 6], [1, NAN, 2, 3], scale_factor=0.5),
    "default_int": case("i4", [1, -2147483647, 3, 4], [1, NAN, 3, 4]),
    "default_float": case("f4", [2, FLOAT_FILL, 4, 6], [1, NAN, 2, 3], scale_factor=0.5),
    "default_double": case("f8", [1, FLOAT_FILL, 3, 4], [1, NAN, 3, 4]),
    "default_replaced": case("i2", [1, -32767, 0, 4], [1, -32767, NAN, 4], _FillValue=np.int16(0)),
    "default_byte": case("i1", [1, -127, -127, -127], [1, -127, NAN, NAN]),
    "unsigned": case("i1", [1, -56, -1, -128], [0.5, 100, NAN, 64], _Unsigned="true", scale_factor=0.5,
                     _FillValue=np.int8(-1)),
    "unsigned_default": case("i2", [1, -32767, -32766, 4], [1, NAN, 32770, 4], _Unsigned="True"),
    "unsigned_range": case("i1", [0, 1, -56, -55], [NAN, 1, 200, NAN], _Unsigned="true", valid_range=np.int8([1, -56])),
    "signed": case("i1", [1, -56, 3, 4], [1, -56, 3, 4], _Unsigned="false"),
    "minimum": case("f4", [0, 0.7, 2, 3], [NAN, np.float32(0.7), 2, 3], valid_min=np.float64(0.7)),
    "maximum": case("i2", [2, 4, 6, 8], [1, 2, 3, NAN], valid_max=np.int16(6), scale_factor=0.5),
    "float_range_packed": case("i2", [2, 4, 6, 8], [1, 2, 3, NAN], valid_range=np.float64([0, 6]), scale_factor=0.5),
    "float_range_offset": case("i2", [2, 6, 8, 10], [-1, 1, 2, 3], valid_min=np.float64(0), scale_factor=0.5,
                               add_offset=-2.0),
    "float_range_mostly_fill": case("i2", [8, -9, -9, -9], [1, NAN, NAN, NAN], valid_range=np.float64([0, 3]),
                                    scale_factor=0.125, _FillValue=np.int16(-9)),
    "float_range_unpacked": case("i2", [8, 16, 24, 32], [1, 2, 3, NAN], valid_range=np.float64([0, 3]),
                                 scale_factor=0.125),
}  # fmt: skip


def write_version_3(path, cases):
    with scipy.io.netcdf_file(path, "w") as file:
        file.createDimension("x", 2)
        for name, (stored, attributes, _) in cases.items():
            variable = file.createVariable(name, stored.dtype, ("x", "x"))
            variable[:] = stored
            for key, value in attributes.items():
                setattr(variable, key, value)


def write_hdf5(path, cases):
    with h5py.File(path, "w") as file:
        for name, (stored, attributes, _) in cases.items():
            file.create_dataset(name, data=stored).attrs.update(attributes)


def write_version_4(path, cases):
    write_hdf5(path, cases)
    with h5py.File(path, "r+") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")


def read_all(path):
    """In one opening, since each starts a process."""
    with opened(path, None, 1.0) as (_, _, variables, _):
        return {variable.name: variable.read() for variable in variables if variable.is_numeric}


@pytest.fixture(scope="module", params=[write_version_3, write_version_4])
def decoded(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("netcdf") / "h.nc"
    request.param(path, CASES)
    return read_all(path)


@pytest.mark.parametrize("name", CASES)
def test_values_are_decoded_by_the_conventions(decoded, name):
    np.testing.assert_array_equal(decoded[name], CASES[name][-1])


def test_plain_hdf5_has_the_attributes_but_no_default_fill(tmp_path):
    cases = {
        "packed": CASES["packed"],
        "plain": case("i2", [1, -32767, 3, 4], [1, -32767, 3, 4]),
        "signed": case("u1", [1, 200, 3, 4], [1, -56, 3, 4], _Unsigned="false"),
        "complex": case("c8", [2j, -9, 4, 6 + 2j], [1j, NAN, 2, 3 + 1j], scale_factor=0.5, _FillValue=-9 + 0j),
        "one_part": case("c8", [1, 2 - 9j, 3, 4], [1, NAN, 3, 4], _FillValue=-9.0),
        "zero_fill": case("c8", [1, 2j, 0, 4], [1, 2j, NAN, 4], _FillValue=0j),
    }
    write_hdf5(tmp_path / "h.h5", cases)
    np.testing.assert_equal(read_all(tmp_path / "h.h5"), {name: meant for name, (_, _, meant) in cases.items()})


@pytest.mark.parametrize("name", ["packed-3.nc", "packed-4.nc", "complex-3.nc"])
def test_files_of_the_real_libraries_need_no_options(name):
    h = (np.arange(30).reshape(5, 2, 3) - 15) * (0.1 - 0.05j)  # as in write_files.py, where sample 2 has a gap
    np.testing.assert_allclose(load_channels(FIXTURES / name, drop_nan=True), h.T[:2], atol=1e-12)


@pytest.mark.parametrize(("scale", "message"), [([1.0, 2.0], "must be one real number"), (0.0, "would erase")])
def test_a_scale_that_cannot_be_meant_is_named(tmp_path, scale, message):
    write_version_4(tmp_path / "h.nc", {"h": case("i2", [1, 2, 3, 4], [NAN] * 4, scale_factor=scale)})
    with pytest.raises(InputError, match=f"'h'.*scale_factor.*{message}"):
        load_channels(tmp_path / "h.nc", axes="user,antenna")


def test_single_numbers_are_listed_so_that_saved_sizes_can_be_used(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["Nt"] = 4
        file["h"] = [1j, 2, 3, 4]
    with scipy.io.netcdf_file(tmp_path / "h.nc", "w") as file:
        file.createVariable("Nt", "i4", ())[...] = 4
    for name in "h.h5", "h.nc":
        assert read_all(tmp_path / name)["Nt"].item() == 4
    assert load_channels(tmp_path / "h.h5", axes="antenna").ravel().tolist() == [1j, 2, 3, 4]


def test_an_offset_on_complex_numbers_is_refused(tmp_path):
    write_hdf5(tmp_path / "h.h5", {"h": case("c8", [1j, 2, 3, 4], [NAN] * 4, add_offset=1.0)})
    with pytest.raises(InputError, match="add_offset may be meant for both parts"):
        load_channels(tmp_path / "h.h5", axes="user,antenna")


def packed(values):
    """Into the whole range of 16 bits, as is usual."""
    scale = np.ptp(values) / 65000
    offset = (values.max() + values.min()) / 2
    return np.round((values - offset) / scale).astype("i2"), {"scale_factor": scale, "add_offset": offset}, None


@pytest.mark.parametrize("has_two_variables", [False, True])
def test_blocked_users_are_found_after_packing(tmp_path, has_two_variables):
    h = rayleigh(0, 12, 4)
    h[::3, 0] = 0
    if has_two_variables:
        write_version_4(tmp_path / "h.nc", {"h_re": packed(h.real), "h_im": packed(h.imag)})
        axes = "sample,user,antenna"
    else:
        write_version_4(tmp_path / "h.nc", {"h": packed(np.stack([h.real, h.imag], axis=-1))})
        axes = "sample,user,antenna,reim"
    found = load_channels(tmp_path / "h.nc", axes=axes, drop_blocked=True)
    np.testing.assert_allclose(found, np.delete(h, np.s_[::3], axis=0), atol=1e-4)


def test_one_bit_values_are_not_taken_for_zero(tmp_path):
    signs = np.zeros((3, 2, 4, 2), "i2"), {"scale_factor": 2.0, "add_offset": -1.0}, None
    write_version_4(tmp_path / "h.nc", {"h": signs})
    assert (load_channels(tmp_path / "h.nc", axes="sample,user,antenna,reim") == -1 - 1j).all()
