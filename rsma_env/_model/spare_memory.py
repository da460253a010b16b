"""Large private arrays, in memory that the next call uses again.

The C library does that only below 32 MiB. Larger blocks come fresh from the system, which must first clear them.
"""

import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np

from rsma_env._types import Array

_SMALLEST_BYTES = 2**25
_spare: deque[mmap.mmap] = deque(maxlen=1)  # a deque's steps are atomic, and finalisers run in any thread


def _advise(block: mmap.mmap, advice: str) -> bool:
    with suppress(AttributeError, OSError):  # not on this system
        block.madvise(getattr(mmap, advice))
        return True
    return False


def _take_back(block: mmap.mmap) -> None:
    """Only where the system may then reclaim the pages whenever it is short of memory."""
    if _advise(block, "MADV_FREE"):
        _spare.append(block)


def _block(size: int) -> mmap.mmap:
    with suppress(IndexError):
        if len(spare := _spare.pop()) >= size:
            return spare
    block = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)  # private, or a forked worker would write into it too
    _advise(block, "MADV_HUGEPAGE")
    return block


def lend(count: int) -> Array:
    """Like `np.empty(count)`. Write each entry before you read it."""
    if 8 * count >= _SMALLEST_BYTES and hasattr(mmap, "MADV_FREE"):
        with suppress(OSError):  # then NumPy says how much memory is missing
            block = _block(8 * count)
            numbers = np.frombuffer(block, np.float64, count)
            weakref.finalize(numbers, _take_back, block).atexit = False  # every view keeps `numbers` alive
            return numbers
    return np.empty(count)
