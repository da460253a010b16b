"""numba's disk cache, made so that no fault of the disk costs more than a compilation."""

import hashlib
import logging
import pickle
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_log = logging.getLogger("rsma_env.compiling")


class _CheckedFiles:
    """Seals each entry with its key and a checksum, since damaged machine code would load and then run."""

    def __init__(self, files: Any) -> None:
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


class ForgivingCache(FunctionCache):
    """Unpickling damaged bytes can raise nearly anything, so every exception counts as a miss."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if (compiled := super().load_overload(sig, target_context)) is not None:
                return compiled
        message = "compiling kernels for this machine. That takes some seconds, and only the first time."
        _log.info(message, extra={"is_kept": True})
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _log.info("compiling kernels, with nowhere to keep them. Set NUMBA_CACHE_DIR to wait only once.")
