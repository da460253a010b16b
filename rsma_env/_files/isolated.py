"""MATLAB, HDF5 and NetCDF files, read in a child process so that a crash or a hang there becomes an error here.

`worker_process/serve.py` describes the messages.
"""

import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.netcdf import decoded
from rsma_env._files.variables import Variable, check_size
from rsma_env._types import Array

Message = dict[str, Any]  # as JSON gives it

# The child may be silent for so long, and for as long as its data would take at this speed.
# More patience spares slow disks, and keeps the owner of a damaged file waiting.
_PATIENCE_S = 10.0
_SLOWEST_BYTES_PER_S = 1e6
_LARGEST_ITEM_BYTES = 16

# This folder comes last on the child's path, so that none of its modules hides a library's.
_START_CHILD = "import sys; sys.path.append(sys.argv[1]); from worker_process.serve import main; main(*sys.argv[2:])"


class _Watchdog:
    """It kills a child that falls silent, however long one that shows progress may take."""

    def __init__(self, kill: Callable[[], None]) -> None:
        self._kill = kill
        self._last_heard = 0.0
        self.allowed_silence_s = 0.0
        self.gave_up = False

    def hear(self) -> None:
        self._last_heard = time.monotonic()

    def allow_for(self, size: float) -> None:
        self.allowed_silence_s += size / _SLOWEST_BYTES_PER_S

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_PATIENCE_S / 4):
            if time.monotonic() - self._last_heard > self.allowed_silence_s:
                self.gave_up = True
                self._kill()

    @contextmanager
    def watching(self, size: float) -> Iterator[None]:
        """While the child works on `size` bytes."""
        self.allowed_silence_s = _PATIENCE_S
        self.allow_for(size)
        self.hear()
        done = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(done,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


class _Reader:
    """The parent's side of the conversation."""

    def __init__(self, child: subprocess.Popen[bytes], max_bytes: float) -> None:
        self._to_child = cast(IO[bytes], child.stdin)
        self._from_child = cast(BufferedReader, child.stdout)
        self._watchdog = _Watchdog(child.kill)
        self._max_bytes = max_bytes
        self._index_of: dict[str, int] = {}

    def variables(self, file_size: int) -> list[Variable]:
        if b"ready" not in self._from_child.readline():
            raise InputError(f"Cannot start {sys.executable} with SciPy and h5py, which read this format.")
        with self._watchdog.watching(file_size):
            entries = self._receive()["variables"]
        self._index_of = {entry["name"]: index for index, entry in enumerate(entries)}
        return [self._variable(index, entry) for index, entry in enumerate(entries)]

    def _variable(self, index: int, entry: Message) -> Variable:
        shape = tuple(entry["shape"])
        stored = Variable(
            entry["name"],
            shape,
            np.dtype(entry["dtype"]),
            partial(self._read, index, shape),
            source=entry["source"],
            dimensions=tuple(entry["dimensions"]),
            read_all=self._read_all,
        )
        return decoded(stored, entry["attributes"] or {}, entry["netcdf_version"])

    def _read(self, index: int, shape: tuple[int, ...]) -> Array:
        with self._watchdog.watching(_LARGEST_ITEM_BYTES * math.prod(shape)):
            self._ask([index])
            return self._receive_array(shape)

    def _read_all(self, members: Sequence[Variable], out: Array) -> None:
        with self._watchdog.watching(_LARGEST_ITEM_BYTES * math.prod(members[0].shape)):
            self._ask([self._index_of[member.name] for member in members])
            for place, member in enumerate(members):
                out[..., place] = self._receive_array(member.shape)

    def _ask(self, indices: list[int]) -> None:
        line = " ".join(map(str, indices)) + "\n"
        unsent = memoryview(line.encode())
        with suppress(OSError):  # the answer that then fails to come is the better error
            while unsent:
                sent = os.write(self._to_child.fileno(), unsent)
                unsent = unsent[sent:]

    def _receive_array(self, shape: tuple[int, ...]) -> Array:
        header = self._receive()
        dtype = np.dtype(header["dtype"])
        if tuple(header["shape"]) != shape or dtype.kind not in "fiuc":
            raise InputError("It is damaged (a variable differs from its own header).")
        flat = np.empty(math.prod(shape), dtype)
        if self._from_child.readinto(flat.view(np.uint8).data) != flat.nbytes:
            raise self._child_lost()
        return flat.reshape(shape, order=header["order"])

    def _receive(self) -> Message:
        """The next message that is more than a sign of life."""
        message = self._next_message()
        while "unpacking" in message:
            self._watchdog.allow_for(message["unpacking"])
            message = self._next_message()
        if "too_large" in message:
            name, size = message["too_large"]
            check_size(repr(name), size, self._max_bytes)
        if "error" in message:
            raise InputError(f"It is truncated or damaged ({message['error']}).")
        return message

    def _next_message(self) -> Message:
        while True:
            line = self._from_child.readline()
            self._watchdog.hear()
            if not line.isspace():
                break
        try:
            return json.loads(line)
        except ValueError:
            raise self._child_lost() from None

    def _child_lost(self) -> InputError:
        if self._watchdog.gave_up:
            return InputError(
                "The library that reads it crashed or stalled: "
                f"it was silent for {self._watchdog.allowed_silence_s:.0f} s. "
                "If the disk is slow or the machine is busy, try again with a local copy."
            )
        return InputError("It is truncated or damaged (the library that reads it crashed or stalled).")


@contextmanager
def open_isolated(kind: str, path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    """`kind` is "mat4", "mat", "mat73", "hdf5" or "netcdf"."""
    arguments = [str(Path(__file__).parent), kind, str(path), str(max_bytes), variable or ""]
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _START_CHILD, *arguments],  # -P keeps the working folder off its path
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    ) as child:
        try:
            yield _Reader(child, max_bytes).variables(path.stat().st_size)
        finally:
            child.kill()
