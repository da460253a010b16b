"""How kernels are compiled, cached and spread over threads. It needs only numba's public API.

Which decorator a function takes:

    kernel, borrowing_kernel            a loop over a batch, which Python calls. It is cached on disk
    scalar, fused                       a small piece, which is copied into the compiled code that calls it
    subroutine, borrowing_subroutine    a large piece, which is compiled once and called
    pasted                              a layer between a kernel and a subroutine, compiled as part of its caller

The `borrowing` kinds and `scalar` work on the arrays that they are given, and must make none.

A loop over users or antennas is written `range(few(count))`. Its whole function is then compiled for size, in
far less time. So a long loop that needs to be vectorised belongs in a subroutine without `few`.
"""

import hashlib
import os
import re
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rsma_env._checks import InputError
from rsma_env._cpus import usable_cpus
from rsma_env._kernels import shortcuts
from rsma_env._kernels.uncompiled import as_plain_python
from rsma_env._progress import Work, working
from rsma_env._types import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_IS_COMPILED = not numba.config.DISABLE_JIT
_LEAN_COMPILER = shortcuts.if_usable("lean_compiler") if _IS_COMPILED else None
_SEALED_CACHE = shortcuts.if_usable("sealed_cache") if _IS_COMPILED else None
_SHORT_LOOPS = shortcuts.if_usable("short_loops") if _IS_COMPILED else None
_ANNOUNCER = shortcuts.if_usable("announcer") if _IS_COMPILED else None
if _ANNOUNCER:
    _ANNOUNCER.listen()

few: Callable[[int], int] = _SHORT_LOOPS.few if _SHORT_LOOPS else int

# Division by zero gives inf or NaN, as the closed forms expect. No fastmath: it would drop NaN checks.
# It is stated, or a function would inherit it from its first caller.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}
_OPTIONS |= _LEAN_COMPILER.OPTIONS if _LEAN_COMPILER else {}
_WITHOUT_ARRAYS = _LEAN_COMPILER.WITHOUT_ARRAYS if _LEAN_COMPILER else {}
_FOLDER = Path(__file__).parent
_SHORTCUTS = _FOLDER / "shortcuts"
_COMPILING_CODE = (_FOLDER / "jit.py", _SHORTCUTS / "lean_compiler.py", _SHORTCUTS / "short_loops.py")
_KERNEL_IMPORT = re.compile(rb"^from rsma_env\._kernels\.([\w.]+) import", re.MULTILINE)
_MAX_DEFAULT_THREADS = 8
_PIECES_A_THREAD = 32  # so that progress shows early, and a thread that starts late or meets hard rows holds nobody up


def _callee(function: Function, **options: Any) -> Function:
    if not _IS_COMPILED:
        return as_plain_python(function)
    if _LEAN_COMPILER:
        return cast(Function, _LEAN_COMPILER.callee(function, _OPTIONS | options))
    return cast(Function, numba.njit(**_OPTIONS | options)(function))


def scalar(function: Function) -> Function:
    """Compile a piece of physics that only other kernels call, and that makes no array."""
    return _callee(function, forceinline=True, **_WITHOUT_ARRAYS)


def fused(function: Function) -> Function:
    """A `scalar` in which a product and a sum are one instruction, if the processor has that, and round only once."""
    return _callee(function, forceinline=True, fastmath={"contract"}, **_WITHOUT_ARRAYS)


def subroutine(function: Function) -> Function:
    """Like `scalar`, for a piece too large to copy into each caller."""
    return _callee(function, forceinline=False)  # which it would otherwise inherit from its first caller


def borrowing_subroutine(function: Function) -> Function:
    """A `subroutine` that makes no array. With no references to count, it compiles and runs quicker."""
    return _callee(function, forceinline=False, **_WITHOUT_ARRAYS)


def pasted(function: Function) -> Function:
    """For a layer between a kernel and a large subroutine, which each compiled layer would optimise anew."""
    if not _IS_COMPILED:
        return as_plain_python(function)
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


@cache
def _code(source: Path) -> bytes:
    return source.read_bytes() if source.is_file() else b""


def _sources(source: Path) -> list[Path]:
    """The files of all the code that a kernel in this file can call: those that it imports from, and so on."""
    found = [source]
    for path in found:  # which grows on the way
        for module in _KERNEL_IMPORT.findall(_code(path)):
            imported = _FOLDER.joinpath(*module.decode().split(".")).with_suffix(".py")
            if imported not in found and imported not in _COMPILING_CODE:
                found.append(imported)
    return [*found, *_COMPILING_CODE]


@cache
def _fingerprint(source: Path) -> str:
    """It changes with any code that a kernel in this file can call, and with the shortcuts in use."""
    digest = hashlib.sha256(bytes([_LEAN_COMPILER is None, _SEALED_CACHE is None, _SHORT_LOOPS is None]))
    for path in _sources(source):
        digest.update(_code(path))
    return digest.hexdigest()[:10]


def _cached(function: Function, options: dict[str, Any]) -> Function:
    if _SEALED_CACHE:
        compiled = numba.njit(**options)(function)
        _SEALED_CACHE.attach(compiled)
        return cast(Function, compiled)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError):  # neither the install nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function, **options: Any) -> Function:
    """Compile a batch loop, cached on disk wherever numba finds a writable folder."""
    if not _IS_COMPILED:
        return as_plain_python(function)
    # numba watches only a function's own file, and would keep stale code when a callee's file changes.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    compiled = _cached(function, options | _OPTIONS)
    if _LEAN_COMPILER:
        _LEAN_COMPILER.spare_collections(compiled)
    return compiled


def borrowing_kernel(function: Function) -> Function:
    """A `kernel` that makes no array. With no references to count, it compiles quicker."""
    return kernel(function, **_WITHOUT_ARRAYS)


@lru_cache(maxsize=32)  # enough for each kernel on each thread
def _kept_room(thread: int, new_room: Callable[..., object], sizes: tuple[int, ...]) -> object:
    return new_room(*sizes)


def in_room(loop: Callable[..., None], new_room: Callable[..., object]) -> Callable[..., None]:
    """`loop` without its last argument: the arrays to work in, which `new_room` makes for the shape of a first row.

    A kernel that made them itself would take far longer to compile. Each thread keeps its own for the next call.
    """

    def run(rows: Array, *others: object) -> None:
        loop(rows, *others, _kept_room(threading.get_ident(), new_room, rows.shape[1:]))

    return run


def thread_count() -> int:
    setting = os.environ.get("RSMA_THREADS")
    if setting is None:
        return min(int(numba.config.NUMBA_NUM_THREADS), usable_cpus(), _MAX_DEFAULT_THREADS)
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"RSMA_THREADS must be a whole number of at least 1, got {setting!r}.")
    return int(setting)


def over_rows(loop: Callable[..., object], rows: tuple[Array, ...], *shared: object, grain: int = 50_000) -> None:
    """Run `loop(*rows, *shared)` in pieces of at least `grain` rows, which threads share and a command can count.

    Rows are independent, so neither the pieces nor the thread count can change a result. The threads end with the
    call, which keeps the process safe to fork.
    """
    count = len(rows[0])
    if count < 2 * grain:
        loop(*rows, *shared)
        return
    threads = min(thread_count(), count // grain)
    pieces = min(_PIECES_A_THREAD * threads, count // grain)
    edges = [count * i // pieces for i in range(pieces + 1)]
    waiting = deque(pairwise(edges))
    progress = Work("", count, "rows")

    def work() -> None:
        while True:
            try:
                start, stop = waiting.popleft()
            except IndexError:
                return
            loop(*(array[start:stop] for array in rows), *shared)
            progress.done += stop - start

    with working(progress), ThreadPoolExecutor(threads) as pool:  # it starts a thread only for a job
        jobs = [pool.submit(work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            waiting.clear()  # after Ctrl-C or an error, the others start no further piece
        for job in jobs:
            job.result()
