"""The child's side of the conversation. Each message is a line of JSON on standard output.

1. `ready`, once the libraries have loaded.
2. `variables`, with all that the file holds. Until then, empty lines and `unpacking` say that it is at work.
3. For each index of a variable that comes on standard input: `shape`, `dtype` and `order`, then the array's bytes.

`too_large` or `error` ends it at any point.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from .entries import Entry, Request, TooLargeError, send

_PULSE_S = 0.05
_WORKING_COPIES = 4  # of an array, that a library may need while it reads
_BEST_PACKING = 20_000  # zlib packs about 1,000 to 1 at best, and SciPy's objects are larger than what they hold
_SPARE_BYTES = 2**29


def _reader_for(kind: str) -> Callable[[Request], Iterator[Entry]]:
    """Imported here, so that each format waits for one library only."""
    if kind in ("mat", "mat4"):
        from . import matlab

        return matlab.entries if kind == "mat" else matlab.v4_entries
    if kind == "netcdf":
        from . import netcdf3

        return netcdf3.entries
    from . import hdf5, matlab73

    return matlab73.entries if kind == "mat73" else hdf5.entries


def _memory_allowance(kind: str, request: Request) -> float:
    allowance = _WORKING_COPIES * request.max_bytes
    if kind in ("hdf5", "mat73"):  # a small file can hold a large array, since unwritten chunks take no room
        return allowance
    file_size = request.path.stat().st_size
    return min(allowance, _BEST_PACKING * file_size) + file_size


def _limit_memory(allowance: float) -> None:
    """A damaged length field can ask for any amount."""
    if sys.platform == "linux":
        import resource

        pages_in_use = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[0])
        limit = pages_in_use * resource.getpagesize() + int(allowance) + _SPARE_BYTES
        _, hard_limit = resource.getrlimit(resource.RLIMIT_AS)
        if hard_limit == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (limit, hard_limit))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _list_with_pulse(entries: Iterator[Entry]) -> list[Entry]:
    listed = []
    last_pulse = time.monotonic()
    for entry in entries:
        listed.append(entry)
        if time.monotonic() - last_pulse > _PULSE_S:
            print(flush=True)
            last_pulse = time.monotonic()
    return listed


def _description(entry: Entry) -> dict[str, object]:
    description = entry._asdict()
    del description["read"]
    description["dtype"] = entry.dtype.str
    return description


def _send_array(array: np.ndarray) -> None:
    order: Literal["C", "F"] = "F" if array.flags.f_contiguous else "C"  # whichever needs no copy
    send(shape=array.shape, dtype=array.dtype.str, order=order)
    sys.stdout.buffer.write(array.ravel(order).view(np.uint8).data)


def _serve(kind: str, request: Request) -> None:
    reader = _reader_for(kind)
    send(ready=True)
    _limit_memory(_memory_allowance(kind, request))
    entries = _list_with_pulse(reader(request))
    send(variables=[_description(entry) for entry in entries])
    for line in sys.stdin:
        for index in line.split():
            _send_array(entries[int(index)].read())
        sys.stdout.buffer.flush()


def main(kind: str, path: str, max_bytes: str, wanted: str) -> None:
    """The arguments are those of the command line."""
    warnings.simplefilter("ignore")
    try:
        _serve(kind, Request(Path(path), float(max_bytes), wanted))
    except TooLargeError as error:
        send(too_large=error.args)
    except Exception as error:
        send(error=" ".join(str(error).split())[:200] or type(error).__name__)
