"""An ONNX file from a function of one observation."""

from collections.abc import Callable, Mapping

import numpy as np

from rsma_agents._onnx.tracing import complex_rules, real_rules  # noqa: F401  # they fill the tables of rules
from rsma_agents._onnx.tracing.arrays import Operand, Real
from rsma_agents._onnx.tracing.graph import INPUT, Graph


def traced_file(function: Callable[[Operand], Operand], observation_size: int, metadata: Mapping[str, str]) -> bytes:
    """`function` maps float32 (observation size,) to (action size,). The file's graph does that for a batch."""
    graph = Graph()
    with np.errstate(all="ignore"):  # shapes are found on arrays of ones, which may well divide by zero
        action = function(Real(graph, INPUT, (observation_size,), np.float32)).astype(np.float32)
    return graph.to_bytes(action.name, observation_size, len(action), metadata)
