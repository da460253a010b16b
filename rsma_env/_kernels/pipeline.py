"""numba's compiler without the work that these kernels do not need. It only shortens the wait for a first run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler import Compiler

# So a kernel can hold no closure or comprehension, and its array expressions are not fused.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "inline_overloads", "literal_unroll"}


class LeanCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
            pipeline.finalize()
        return list(pipelines)


@contextmanager
def without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage takes a quarter of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
