"""Workbooks, and tables as they are pasted from notes and chats."""

import re
import zipfile

import numpy as np
import pytest

from channel_files import PACKED, long_rows, wide_rows, write_rows, write_workbook
from reference import rayleigh
from rsma_env import InputError, inspect_file, load_channels

H = rayleigh(0, 7, 3)
FLAT = H.reshape(7, 6)


@pytest.fixture
def book(tmp_path):
    def save(**sheets):
        write_workbook(tmp_path / "h.xlsx", **sheets)
        return tmp_path / "h.xlsx"

    return save


@pytest.fixture(params=["csv", "xlsx"])
def table(request, tmp_path, book):
    def save(rows):
        if request.param == "xlsx":
            return book(Sheet1=rows)
        write_rows(tmp_path / "h.csv", rows)
        return tmp_path / "h.csv"

    return save


def test_sheets_are_variables(book):
    path = book(Sheet1=FLAT.real, Sheet2=FLAT.imag, Notes=[["Antennas", 3]], Empty=[])
    assert inspect_file(path).variables == {"Sheet1": ((7, 6), "float64"), "Sheet2": ((7, 6), "float64")}
    np.testing.assert_array_equal(load_channels(path, "Sheet1,Sheet2", **PACKED), H)
    with pytest.raises(InputError, match=r"Several variables.*'Sheet1'.*'Sheet2'"):
        load_channels(path, **PACKED)


def test_sheets_named_as_parts_join_by_themselves(book):
    np.testing.assert_array_equal(load_channels(book(Imag=FLAT.imag, Real=FLAT.real), **PACKED), H)


def test_a_sheet_for_each_user_with_complex_text(book):
    sheets = {f"UE{user + 1}": [[f"{z.real}{z.imag:+}i" for z in row] for row in H[:, user]] for user in range(2)}
    np.testing.assert_array_equal(load_channels(book(**sheets), "[UE1,UE2]", "sample,antenna,user"), H)


def indexed_rows(part, names):
    return [[*names, "h"], *([*index, part[index]] for index in np.ndindex(part.shape))]


def test_joined_sheets_keep_the_axes_of_their_headers(book):
    names = ["sample", "antenna", "user"]  # (7, 2, 3) looks like the package's own layout, but is not
    path = book(A=indexed_rows(H.real, names), B=indexed_rows(H.imag, names))
    np.testing.assert_array_equal(load_channels(path, "A,B"), H.swapaxes(1, 2))


def test_sheets_whose_headers_differ_in_order_are_not_joined(book):
    square = H[..., :2]
    real = indexed_rows(square.real, ["sample", "user", "antenna"])
    imaginary = indexed_rows(square.imag, ["sample", "antenna", "user"])
    with pytest.raises(InputError, match="in different orders"):
        load_channels(book(A=real, B=imaginary), "A,B")


def test_a_bad_cell_is_named_in_a_joined_sheet(book):
    with pytest.raises(InputError, match="Sheet 'B': Line 2, column 1: 'oops'"):
        load_channels(book(A=FLAT.real, B=[[5, 2, 3, 4], ["oops", 2, 3, 4]]), "A,B", **PACKED)


@pytest.mark.parametrize("word", ["", "NA", "n/a", "#N/A", "missing"])
@pytest.mark.parametrize("parts", [("re", "im"), ("I", "Q")])
def test_a_missing_value_in_the_first_row_costs_only_its_sample(table, parts, word):
    _, first, *rows = long_rows(H)
    path = table([["sample", "user", "antenna", *parts], [*first[:4], word], *rows])
    np.testing.assert_array_equal(load_channels(path, drop_nan=True), H[:-1])


def test_a_first_row_of_mostly_missing_values_is_no_header(table):
    path = table([["NA", "NA", "NA", 0.5], [5, 2, 3, 4]])
    with pytest.raises(InputError, match="1 of 2 samples hold NaN"):
        load_channels(path, **PACKED)


def test_a_first_row_of_only_missing_values_is_no_row_of_units(table):
    header, *rows = wide_rows(H)
    with pytest.raises(InputError, match="1 of 8 samples hold NaN"):
        load_channels(table([header, ["NA"] * 12, *rows]))


def test_full_width_digits(tmp_path):
    (tmp_path / "h.csv").write_text("－１．５,２＋３ｉ\n", encoding="utf-8")
    assert load_channels(tmp_path / "h.csv", **PACKED).ravel().tolist() == [-1.5, 2 + 3j]


def test_a_table_may_stand_anywhere_on_its_sheet(book):
    rows = [["Channels"], [], *([None, None, *row] for row in wide_rows(H))]
    np.testing.assert_array_equal(load_channels(book(Sheet1=rows)), H)


def test_a_wrong_stated_size_cuts_nothing_off(book, tmp_path):
    with zipfile.ZipFile(book(Sheet1=wide_rows(H))) as whole, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as changed:
        for name in whole.namelist():
            changed.writestr(name, re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:L4"', whole.read(name)))
    np.testing.assert_array_equal(load_channels(tmp_path / "x.xlsx"), H)


@pytest.mark.parametrize(
    ("last", "message"),
    [("#DIV/0!", "Sheet 'Sheet2': Line 2, column 5: '#DIV/0!'"), (None, "1 of 2 samples"), ("=1+1", "1 of 2 samples")],
)
def test_a_bad_cell_is_named_and_spares_the_other_sheets(book, last, message):
    path = book(Sheet1=wide_rows(H), Sheet2=[[None, 5, 2, 3, 4], [None, 5, 2, 3, last]])
    np.testing.assert_array_equal(load_channels(path, "Sheet1"), H)
    with pytest.raises(InputError, match=message):
        load_channels(path, "Sheet2", **PACKED)
    with pytest.raises(InputError, match="Several variables"):
        load_channels(path)


def test_an_old_workbook_is_named(tmp_path):
    (tmp_path / "h.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(512, b"\0"))
    with pytest.raises(InputError, match=r"old \.xls.*\.xlsx"):
        load_channels(tmp_path / "h.xls")


@pytest.mark.parametrize(
    "units",
    [
        ["-", "-", "-", "V", "V"],
        ["[-]", "[-]", "[-]", "[sqrt(W)]", "[sqrt(W)]"],
        ["", "", "", "a.u.", "a.u."],
        ["#", "#", "#", "1", "1"],
        ["count", "label", "label", "volts", "volts"],
    ],
)
def test_a_row_of_units_is_skipped(table, units):
    header, *rows = long_rows(H)
    np.testing.assert_array_equal(load_channels(table([["Channels"], header, units, *rows])), H)


@pytest.mark.parametrize(("real", "imaginary"), [("dB", "dB"), ("[dB]", "[deg]"), ("V", "mV"), ("[in dB]", "[in dB]")])
def test_units_that_would_need_converting_are_refused(table, real, imaginary):
    header, *rows = long_rows(H)
    with pytest.raises(InputError, match="in one linear unit"):
        load_channels(table([header, ["-", "-", "-", real, imaginary], *rows]))


def test_another_column_may_be_in_decibels(table):
    header, *rows = wide_rows(H)
    path = table([[*header, "snr"], [*["-"] * 12, "dB"], *([*row, 20] for row in rows)])
    np.testing.assert_array_equal(load_channels(path), H)


def test_numbered_columns_under_a_title_are_no_sample(table):
    path = table([["Channels"], range(6), *FLAT.real])
    np.testing.assert_array_equal(load_channels(path, **PACKED), H.real)


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "around", ["```csv\n{}```\n", "~~~\n{}~~~", "Here are the 7 samples:\n\n```\n{}```\n\nThey have 3 antennas.\n"]
)
@pytest.mark.parametrize(("rows", "options"), [(long_rows(H), {}), (FLAT, PACKED)], ids=["header", "none"])
def test_a_markdown_fence_is_skipped(tmp_path, around, rows, options):
    (tmp_path / "h.csv").write_text(around.format(as_text(rows)))
    np.testing.assert_array_equal(load_channels(tmp_path / "h.csv", **options), H)


def test_a_second_fenced_table_is_never_dropped(tmp_path):
    (tmp_path / "h.md").write_text(f"```\n{as_text(FLAT.real)}```\nand\n```\n{as_text(FLAT.imag)}```\n")
    with pytest.raises(InputError, match="Line 12 has numbers after the fence"):
        load_channels(tmp_path / "h.md", **PACKED)


def test_a_markdown_table_is_read(tmp_path):
    header, *rows = long_rows(H)
    lines = as_text([header, [":--"] * 5, *rows], " | ").splitlines()
    (tmp_path / "h.md").write_text("".join(f"| {line} |\n" for line in lines))
    np.testing.assert_array_equal(load_channels(tmp_path / "h.md"), H)


NUMBERED = [f"h{column}" for column in range(1, 7)]


def with_blank_row(values, row):
    return [*values[:row], [None] * 6, *values[row + 1 :]]


def with_samples(values, samples):
    return [["sample", *NUMBERED], *([sample, *values[sample]] for sample in samples)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (with_blank_row(FLAT.real, 1), with_blank_row(FLAT.imag, 5)),
        (with_samples(FLAT.real, range(6)), with_samples(FLAT.imag, range(1, 7))),
    ],
    ids=["blank rows", "index columns"],
)
def test_rows_of_different_samples_are_never_matched_in_silence(book, first, second):
    path = book(A=first, B=second)
    with pytest.raises(InputError, match="their rows cannot be joined"):
        load_channels(path, "A,B", "sample,user*antenna")
    with pytest.warns(UserWarning, match="matched by their order alone"):
        load_channels(path, "[A,B]", "sample,antenna,user")


def test_sheets_that_lack_the_same_sample_are_joined(book):
    expected = np.delete(H, 2, axis=0)
    path = book(A=with_blank_row(FLAT.real, 2), B=[["Title"], *with_blank_row(FLAT.imag, 2)])
    np.testing.assert_allclose(load_channels(path, "A,B", "sample,user*antenna"), expected)
    path = book(A=with_samples(FLAT.real, [0, 1, 3, 4, 5, 6]), B=with_samples(FLAT.imag, [6, 5, 4, 3, 1, 0]))
    np.testing.assert_allclose(load_channels(path, "A,B", "sample,user*antenna"), expected)


@pytest.mark.parametrize("variable", ["A,B", "[A,B]"])
def test_sheets_in_different_units_are_refused(book, variable):
    path = book(A=[NUMBERED, ["V"] * 6, *FLAT.real], B=[NUMBERED, ["[mV]"] * 6, *FLAT.imag])
    with pytest.raises(InputError, match="'A' is in 'V' and 'B' is in 'mV'"):
        load_channels(path, variable)


@pytest.mark.parametrize(("above", "doubt"), [([range(1, 7)], "counts from 1 to 6"), ([NUMBERED, [1] * 6], "of ones")])
def test_a_first_sample_that_may_be_a_heading_is_doubted(table, above, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert len(load_channels(table([*above, *FLAT.real]), **PACKED)) == 8
    assert len(load_channels(table([*above, *FLAT.real.round()]), **PACKED)) == 8
