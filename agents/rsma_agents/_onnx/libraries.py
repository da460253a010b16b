"""The two libraries of the extra "onnx"."""

import importlib
import os
from types import ModuleType

from rsma_env._checks import MissingExtraError


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError(f"ONNX files need the package {name}.", "onnx") from error


def onnx_library() -> ModuleType:
    return _imported("onnx")


def onnx_runtime() -> ModuleType:
    """With its telemetry off. By default it reports to its makers, from its import on."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    runtime = _imported("onnxruntime")
    runtime.disable_telemetry_events()  # for the builds that do not read the variable
    return runtime
