"""Says which kernels are being compiled: to the log, and to a command that watches the work.

It listens to numba's documented compiler events. It is guarded like a shortcut, since no result depends on it.
"""

import logging
from contextlib import ExitStack

from numba.core import event

from rsma_env._kernels.shortcuts import require_parameters
from rsma_env._progress import Work, working

_KERNELS = "rsma_env._kernels."
_log = logging.getLogger("rsma_env.compiling")


def _subject(compilation: event.Event) -> str | None:
    """The folder or file of the function in `_kernels`, in words. None for a function that is not ours."""
    function = getattr(compilation.data.get("dispatcher"), "py_func", None)
    module = getattr(function, "__module__", None) or ""
    if not module.startswith(_KERNELS):
        return None
    return module.removeprefix(_KERNELS).partition(".")[0].replace("_", " ")


class Announcer(event.Listener):
    """A kernel's callees compile inside its own event. numba's lock keeps other threads out meanwhile."""

    def __init__(self) -> None:
        self._depth = 0
        self._under_way = ExitStack()

    def on_start(self, compilation: event.Event) -> None:
        subject = _subject(compilation)
        if subject is None:
            return
        if self._depth == 0:
            _log.info("compiling kernels: %s", subject)
            self._under_way.enter_context(working(Work(f"compiling kernels: {subject}", is_compiling=True)))
        self._depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if _subject(compilation) is None:
            return
        self._depth -= 1
        if self._depth == 0:
            self._under_way.close()


def listen() -> None:
    event.register("numba:compile", Announcer())


def check() -> None:
    require_parameters(event.register, "kind", "listener")
    require_parameters(event.Listener.on_start, "self", "event")
    require_parameters(event.Listener.on_end, "self", "event")
    Announcer()
