"""The only place that uses numba's private names. Where a shortcut does not fit, `jit` takes the public way.

A shortcut is a module with a function `check`, which raises if numba is not as the module expects.
"""

import importlib
import inspect
import logging
from collections.abc import Callable
from types import ModuleType

import numba

_NEWEST_TESTED = (0, 68)
_log = logging.getLogger("rsma_env.compiling")


def require_parameters(function: Callable[..., object], *names: str) -> None:
    found = tuple(inspect.signature(function).parameters)
    if found != names:
        raise TypeError(f"{function.__qualname__} takes {found}, not {names}")


def require_tested_numba() -> None:
    """For what no signature would show."""
    version = tuple(int(part) for part in numba.__version__.split(".")[:2])
    if version > _NEWEST_TESTED:
        raise NotImplementedError(f"numba {numba.__version__} has not been tested")


def if_usable(name: str) -> ModuleType | None:
    try:
        shortcut = importlib.import_module(f"{__name__}.{name}")
        shortcut.check()
    except Exception as error:  # a private name may change in any way
        _log.debug("This numba runs without the shortcut %s: %r", name, error)
        return None
    return shortcut
