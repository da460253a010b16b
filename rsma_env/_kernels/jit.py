"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rsma_env._checks import InputError
from rsma_env._cpus import usable_cpus
from rsma_env._kernels.cache import ForgivingCache, NoCache
from rsma_env._kernels.pipeline import LeanCompiler, without_collecting
from rsma_env._types import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as the closed forms expect. No fastmath: it would drop NaN checks.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": LeanCompiler}
_FOLDER = Path(__file__).parent
_SHARED = ("jit.py", "geometry.py", "rates.py")
# The subjects whose code a subject's kernels call, beside the shared files.
_BUILDS_ON = {
    "beamforming": ("power_split",),
    "imperfect_csit": ("power_split", "beamforming"),
    "structured": ("multi_user",),
    "sequential": ("power_split", "beamforming"),
}
_MAX_DEFAULT_THREADS = 8
_PIECES_A_THREAD = 10  # so that a thread that starts late, or meets hard rows, holds nobody up


def _callee(function: Function, **options: Any) -> Function:
    """Kernels that call `function` get it compiled. Python gets it as it is, which spares compiling a way in."""
    compiled = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    typed = compiled.get_call_template
    # numba would compile it again for each constant that a caller passes.
    compiled.get_call_template = lambda given, named: typed(tuple(map(numba.types.unliteral, given)), named)
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


def scalar(function: Function) -> Function:
    """Compile a piece of physics that only other kernels call, and that makes no array."""
    return _callee(function, forceinline=True, _nrt=False)


def subroutine(function: Function) -> Function:
    """Like `scalar`, for a piece too large to copy into each caller."""
    return _callee(function)


def pasted(function: Function) -> Function:
    """For a layer between a kernel and a large subroutine, which each compiled layer would optimise anew."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@cache
def _fingerprint(source: Path) -> str:
    """Of all the code that a kernel in this file can call."""
    subjects = () if source.parent == _FOLDER else (source.parent.name, *_BUILDS_ON.get(source.parent.name, ()))
    paths = [source, *(_FOLDER / name for name in _SHARED)]
    paths += [path for subject in subjects for path in sorted((_FOLDER / subject).glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.is_file())).hexdigest()[:10]


def kernel(function: Function, **options: Any) -> Function:
    """Compile a batch loop, cached on disk wherever numba finds a writable folder."""
    # numba watches only a function's own file, and would keep stale code when a callee's file changes.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    compiled = numba.njit(**options, **_OPTIONS)(function)
    compiled.compile = without_collecting()(compiled.compile)
    try:
        compiled._cache = ForgivingCache(function)
    except (RuntimeError, OSError):  # neither the install nor the home folder is writable
        compiled._cache = NoCache()
    return cast(Function, compiled)


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no array. With no references to count, it compiles quicker."""
    return kernel(function, _nrt=False)


def thread_count() -> int:
    setting = os.environ.get("RSMA_THREADS")
    if setting is None:
        return min(int(numba.config.NUMBA_NUM_THREADS), usable_cpus(), _MAX_DEFAULT_THREADS)
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"RSMA_THREADS must be a whole number of at least 1, got {setting!r}.")
    return int(setting)


def over_rows(loop: Callable[..., Any], rows: tuple[Array, ...], *shared: Any, grain: int = 50_000) -> None:
    """Run `loop(*rows, *shared)`, giving each thread at least `grain` rows.

    Rows are independent, so the thread count cannot change a result. The threads end with the call,
    which keeps the process safe to fork.
    """
    count = len(rows[0])
    threads = min(thread_count(), count // grain) if count >= 2 * grain else 1
    if threads == 1:
        loop(*rows, *shared)
        return
    pieces = min(_PIECES_A_THREAD * threads, count // grain)
    waiting = deque(pairwise(count * i // pieces for i in range(pieces + 1)))

    def work() -> None:
        while True:
            try:
                start, stop = waiting.popleft()
            except IndexError:
                return
            loop(*(array[start:stop] for array in rows), *shared)

    with ThreadPoolExecutor(threads - 1) as pool:
        jobs = [pool.submit(work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            waiting.clear()  # after Ctrl-C or an error, the others start no further piece
        for job in jobs:
            job.result()
