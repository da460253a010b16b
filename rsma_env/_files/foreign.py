"""Formats that are recognised but not read, and how to convert them."""

import shlex
from pathlib import Path

from rsma_env._checks import InputError

_TORCH_SUFFIXES, _PICKLE_SUFFIXES = (".pt", ".pth"), (".pkl", ".pickle", ".joblib")
_OLD_TORCH_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
_OTHERS = {
    b"Octave-1-": "It is in Octave's binary format. Save it again with: save -v7 channels.mat H",
    b"CDF\5": "It is NetCDF's CDF-5. Convert it with: nccopy -k netCDF-4 FILE channels.nc",
    b"\xd0\xcf\x11\xe0": "It is Excel's old .xls, or locked by a password. Save it as a plain .xlsx or as CSV.",
    b"\x1f\x8b": "It is compressed with gzip. Unpack it first.",
}


def pickle_refusal(path: Path, from_torch: bool) -> InputError:
    if from_torch:
        what, module, array = "a PyTorch file, which holds a pickle", "torch", f"torch.load({str(path)!r}, 'cpu')"
        array += ".numpy(force=True)"
    elif path.suffix.lower() == ".joblib":
        what, module, array = "a joblib pickle", "joblib", f"joblib.load({str(path)!r})"
    else:
        what, module, array = "a Python pickle", "pickle", f"pickle.load(open({str(path)!r}, 'rb'))"
    target = path.with_name(f"{path.stem}-array.npy") if path.suffix == ".npy" else path.with_suffix(".npy")
    code = f"import numpy, {module}; numpy.save({str(target)!r}, {array})"
    quoted = shlex.quote(code) if set(code) & set('"$`\\!') else f'"{code}"'
    return InputError(
        f"It is {what}, and none of our formats: we do not unpickle, since that can run any code. "
        f"If you trust it, convert it (from a dict, pick the array first) with: python -c {quoted}"
    )


def refuse_foreign(path: Path, start: bytes) -> None:
    suffix = path.suffix.lower()
    is_pickle = start[:1] == b"\x80" and start[1:2] in (b"\2", b"\3", b"\4", b"\5")
    is_text_pickle = start.startswith((b"c", b"(d", b"(l", b"}", b"]"))  # protocols 0 and 1 have no mark
    if is_pickle or (is_text_pickle and suffix in _PICKLE_SUFFIXES + _TORCH_SUFFIXES) or suffix == ".joblib":
        raise pickle_refusal(path, from_torch=_OLD_TORCH_MAGIC in start[:32])
    for magic, message in _OTHERS.items():
        if start.startswith(magic):
            raise InputError(message)
