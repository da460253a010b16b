"""Formats that are recognised but not read, and how to convert them."""

import shlex
from pathlib import Path

from rsma_env._checks import InputError

_PICKLE_SUFFIXES = (".pkl", ".pickle", ".pt", ".pth")
_MARKED_PICKLE_STARTS = (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5")  # protocols 2 to 5
_UNMARKED_PICKLE_STARTS = (b"c", b"(d", b"(l", b"}", b"]")  # protocols 0 and 1, which a table may start like
_OLD_TORCH_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
_OTHERS = {
    b"Octave-1-": "It is in Octave's binary format. Save it again with: save -v7 channels.mat H",
    b"CDF\5": "It is NetCDF's CDF-5. Convert it with: nccopy -k netCDF-4 FILE channels.nc",
    b"\xd0\xcf\x11\xe0": "It is Excel's old .xls, or locked by a password. Save it as a plain .xlsx or as CSV.",
    b"\x1f\x8b": "It is compressed with gzip. Unpack it first.",
}


def _shell_quoted(code: str) -> str:
    """In double quotes where they are safe, since those work on Windows too."""
    needs_single_quotes = any(character in code for character in '"$`\\!')
    return shlex.quote(code) if needs_single_quotes else f'"{code}"'


def pickle_refusal(path: Path, from_torch: bool) -> InputError:
    source = repr(str(path))
    if from_torch:
        what = "a PyTorch file, which holds a pickle"
        module = "torch"
        array = f"torch.load({source}, 'cpu').numpy(force=True)"
    elif path.suffix.lower() == ".joblib":
        what = "a joblib pickle"
        module = "joblib"
        array = f"joblib.load({source})"
    else:
        what = "a Python pickle"
        module = "pickle"
        array = f"pickle.load(open({source}, 'rb'))"
    target = path.with_name(f"{path.stem}-array.npy") if path.suffix == ".npy" else path.with_suffix(".npy")
    code = f"import numpy, {module}; numpy.save({str(target)!r}, {array})"
    return InputError(
        f"It is {what}, and none of our formats: we do not unpickle, since that can run any code. "
        f"If you trust it, convert it (from a dict, pick the array first) with: python -c {_shell_quoted(code)}"
    )


def _is_pickle(path: Path, start: bytes) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".joblib" or start.startswith(_MARKED_PICKLE_STARTS):
        return True
    return suffix in _PICKLE_SUFFIXES and start.startswith(_UNMARKED_PICKLE_STARTS)


def refuse_foreign(path: Path, start: bytes) -> None:
    if _is_pickle(path, start):
        raise pickle_refusal(path, from_torch=_OLD_TORCH_MAGIC in start[:32])
    for magic, message in _OTHERS.items():
        if start.startswith(magic):
            raise InputError(message)
