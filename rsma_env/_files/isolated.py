"""MATLAB and HDF5 files, read through worker.py so that a crash or a hang there becomes an error here."""

import json
import math
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.variables import Variable, check_size
from rsma_env._types import Array

_PATIENCE_S = 10.0
_SLOWEST_BYTES_PER_S = 1e6


class _Reader:
    def __init__(self, process: Any, max_bytes: float) -> None:
        self._process, self._max_bytes = process, max_bytes

    @contextmanager
    def _deadline(self, size: float) -> Iterator[None]:
        timer = threading.Timer(_PATIENCE_S + size / _SLOWEST_BYTES_PER_S, self._process.kill)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def _receive(self) -> dict[str, Any]:
        try:
            message = json.loads(self._process.stdout.readline())
        except ValueError:
            message = {"error": "the library that reads it crashed or stalled"}
        if "too_large" in message:
            name, size = message["too_large"]
            check_size(repr(name), size, self._max_bytes)
        if "error" in message:
            raise InputError(f"It is truncated or damaged ({message['error']}).")
        return message

    def variables(self, file_size: int) -> list[Variable]:
        if b"ready" not in self._process.stdout.readline():
            raise InputError(f"Cannot start {sys.executable} with SciPy and h5py, which read this format.")
        with self._deadline(file_size):
            listed = self._receive()["variables"]
        return [
            Variable(name, tuple(shape), np.dtype(dtype), partial(self._read, index, tuple(shape)))
            for index, (name, shape, dtype) in enumerate(listed)
        ]

    def _read(self, index: int, shape: tuple[int, ...]) -> Array:
        with self._deadline(16 * math.prod(shape)):
            with suppress(OSError):  # the answer that then fails to come is the better error
                os.write(self._process.stdin.fileno(), f"{index}\n".encode())
            header = self._receive()
            dtype = np.dtype(header["dtype"])
            if tuple(header["shape"]) != shape or dtype.kind not in "fiuc":
                raise InputError("It is damaged (a variable differs from its own header).")
            flat = np.empty(math.prod(shape), dtype)
            if self._process.stdout.readinto(flat.view(np.uint8)) != flat.nbytes:
                raise InputError("It is damaged (the library that reads it crashed or stalled).")
        return flat.reshape(shape, order=header["order"])


@contextmanager
def open_isolated(kind: str, path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    """`kind` is "mat", "mat73" or "hdf5"."""
    script = Path(__file__).with_name("worker.py")
    command = [sys.executable, "-P", str(script), kind, str(path), str(max_bytes), variable or ""]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as process:
        try:
            yield _Reader(process, max_bytes).variables(path.stat().st_size)
        finally:
            process.kill()
