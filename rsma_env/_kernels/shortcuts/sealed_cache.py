"""numba's disk cache, made so that no fault of the disk costs more than a compilation."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps

from rsma_env._kernels.shortcuts import require_parameters

_log = logging.getLogger("rsma_env.compiling")


class _CheckedFiles:
    """Seals each entry with its key and a checksum, since damaged machine code would load and then run."""

    def __init__(self, files: IndexDataCacheFile) -> None:
        self._files = files

    def flush(self) -> None:
        self._files.flush()

    def load(self, key: Any) -> Any:
        digest, sealed = self._files.load(key) or (None, b"")
        if digest != hashlib.sha256(sealed).digest():
            return None
        # The index is written first, so after a failed write it can point at another signature's code.
        sealed_key, entry = pickle.loads(sealed)
        return entry if sealed_key == key else None

    def save(self, key: Any, entry: Any) -> None:
        sealed = dumps((key, entry))
        record = hashlib.sha256(sealed).digest(), sealed
        try:
            self._files.save(key, record)
        except Exception:  # Saving reads the index, so a damaged one has to be emptied.
            self._files.flush()
            self._files.save(key, record)


class _ForgivingCache(FunctionCache):
    """Unpickling damaged bytes can raise nearly anything, so every exception counts as a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            compiled = super().load_overload(sig, target_context)
            if compiled is not None:
                return compiled
        _log.info("this first run compiles kernels for this machine, and keeps them for later runs.")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _log.info("there is nowhere to keep compiled kernels. Set NUMBA_CACHE_DIR to wait only once.")


def attach(compiled: Any) -> None:
    try:
        compiled._cache = _ForgivingCache(compiled.py_func)
    except (RuntimeError, OSError):  # neither the install nor the home folder is writable
        compiled._cache = _NoCache()


def check() -> None:
    require_parameters(FunctionCache.__init__, "self", "py_func")
    require_parameters(FunctionCache.load_overload, "self", "sig", "target_context")
    require_parameters(FunctionCache.save_overload, "self", "sig", "data")
    require_parameters(NullCache.load_overload, "self", "sig", "target_context")
    require_parameters(IndexDataCacheFile.load, "self", "key")
    require_parameters(IndexDataCacheFile.save, "self", "key", "data")
    require_parameters(IndexDataCacheFile.flush, "self")
    require_parameters(dumps, "obj")

    sample = numba.njit(lambda: None)
    if not isinstance(sample._cache, NullCache):
        raise TypeError("a dispatcher keeps its cache elsewhere")
    attach(sample)
