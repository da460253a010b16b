"""MATLAB, HDF5 and NetCDF files, read through worker.py so that a crash or a hang there becomes an error here."""

import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.netcdf import decoded
from rsma_env._files.variables import Variable, check_size
from rsma_env._types import Array

_PATIENCE_S = 10.0
_SLOWEST_BYTES_PER_S = 1e6


class _Reader:
    """It gives up on a worker that falls silent, however long one that shows progress may take."""

    def __init__(self, process: Any, max_bytes: float) -> None:
        self._process, self._max_bytes = process, max_bytes
        self._places: dict[str, int] = {}
        self._allowed_s, self._heard, self._gave_up = 0.0, 0.0, False

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_PATIENCE_S / 4):
            if time.monotonic() - self._heard > self._allowed_s:
                self._gave_up = True
                self._process.kill()

    @contextmanager
    def _watched(self, size: float) -> Iterator[None]:
        self._allowed_s, self._heard = _PATIENCE_S + size / _SLOWEST_BYTES_PER_S, time.monotonic()
        done = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(done,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def _lost(self) -> InputError:
        if self._gave_up:
            return InputError(
                f"The library that reads it crashed or stalled: it was silent for {self._allowed_s:.0f} s. "
                "If the disk is slow or the machine is busy, try again with a local copy."
            )
        return InputError("It is truncated or damaged (the library that reads it crashed or stalled).")

    def _receive(self) -> dict[str, Any]:
        while True:
            line = self._process.stdout.readline()
            self._heard = time.monotonic()
            try:
                message: Any = {"unpacking": 0} if line.isspace() else json.loads(line)
            except ValueError:
                raise self._lost() from None
            if "unpacking" not in message:
                break
            self._allowed_s += message["unpacking"] / _SLOWEST_BYTES_PER_S
        if "too_large" in message:
            name, size = message["too_large"]
            check_size(repr(name), size, self._max_bytes)
        if "error" in message:
            raise InputError(f"It is truncated or damaged ({message['error']}).")
        return message

    def variables(self, file_size: int) -> list[Variable]:
        if b"ready" not in self._process.stdout.readline():
            raise InputError(f"Cannot start {sys.executable} with SciPy and h5py, which read this format.")
        with self._watched(file_size):
            listed = self._receive()["variables"]
        self._places = {name: index for index, (name, *_) in enumerate(listed)}
        variables = []
        for index, (name, shape, dtype, source, dimensions, attributes, netcdf_version) in enumerate(listed):
            stored = Variable(
                name, tuple(shape), np.dtype(dtype), partial(self._read, index, tuple(shape)),
                source=source, dimensions=tuple(dimensions), read_all=self._read_all,
            )  # fmt: skip
            variables.append(decoded(stored, attributes or {}, netcdf_version))
        return variables

    def _ask(self, indices: list[int]) -> None:
        request = memoryview(f"{' '.join(map(str, indices))}\n".encode())
        with suppress(OSError):  # the answer that then fails to come is the better error
            while request:
                request = request[os.write(self._process.stdin.fileno(), request) :]

    def _answer(self, shape: tuple[int, ...]) -> Array:
        header = self._receive()
        dtype = np.dtype(header["dtype"])
        if tuple(header["shape"]) != shape or dtype.kind not in "fiuc":
            raise InputError("It is damaged (a variable differs from its own header).")
        flat = np.empty(math.prod(shape), dtype)
        if self._process.stdout.readinto(flat.view(np.uint8)) != flat.nbytes:
            raise self._lost()
        return flat.reshape(shape, order=header["order"])

    def _read(self, index: int, shape: tuple[int, ...]) -> Array:
        with self._watched(16 * math.prod(shape)):
            self._ask([index])
            return self._answer(shape)

    def _read_all(self, members: Sequence[Variable], out: Array) -> None:
        with self._watched(16 * math.prod(members[0].shape)):
            self._ask([self._places[member.name] for member in members])
            for i, member in enumerate(members):
                out[..., i] = self._answer(member.shape)


@contextmanager
def open_isolated(kind: str, path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    """`kind` is "mat4", "mat", "mat73", "hdf5" or "netcdf"."""
    script = Path(__file__).with_name("worker.py")
    command = [sys.executable, "-P", str(script), kind, str(path), str(max_bytes), variable or ""]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as process:
        try:
            yield _Reader(process, max_bytes).variables(path.stat().st_size)
        finally:
            process.kill()
