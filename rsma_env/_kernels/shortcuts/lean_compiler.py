"""numba's compiler without the work that these kernels do not need. It only shortens the wait for a first run."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_machinery import CompilerPass, PassManager
from numba.core.dispatcher import Dispatcher

from rsma_env._kernels.shortcuts import require_parameters, require_tested_numba

# So a kernel can hold no closure or comprehension, and its array expressions are not fused.
_IDLE_PASSES = {"inline_closure_likes", "nopython_rewrites", "inline_overloads", "literal_unroll"}


class _LeanCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
            pipeline.finalize()
        return list(pipelines)


OPTIONS = {"no_cfunc_wrapper": True, "pipeline_class": _LeanCompiler}
WITHOUT_ARRAYS = {"_nrt": False}  # then there are no references to count


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Kernels that call `function` get it compiled. Python gets it as it is, which spares compiling a way in."""
    compiled = numba.njit(no_cpython_wrapper=True, **options)(function)
    typed = compiled.get_call_template
    # numba would compile it again for each constant that a caller passes.
    compiled.get_call_template = lambda args, kws: typed(tuple(map(numba.types.unliteral, args)), kws)
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


@contextmanager
def _without_collecting() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def spare_collections(compiled: Any) -> None:
    """The compiler makes millions of objects, and searching them for garbage takes a quarter of its time."""
    compiled.compile = _without_collecting()(compiled.compile)


def check() -> None:
    require_tested_numba()  # a later one may need a pass that is left out here
    require_parameters(Compiler.define_pipelines, "self")
    require_parameters(PassManager.finalize, "self")
    require_parameters(CompilerPass.name)
    require_parameters(Dispatcher.get_call_template, "self", "args", "kws")
    require_parameters(Dispatcher.compile, "self", "sig")
    require_parameters(numba.types.unliteral, "lit_type")

    # numba reads the options only when it compiles, which is too late to do without them.
    sample = callee(lambda: None, OPTIONS | WITHOUT_ARRAYS)
    compiled = numba.typeof(sample).dispatcher
    compiled.targetdescr.options.parse_as_flags(Flags(), compiled.targetoptions)
