"""The operators and constants that a trace has recorded."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rsma_agents._onnx.libraries import onnx_library
from rsma_env import __version__
from rsma_env._types import Array

OPSET = 13
PRODUCER = "rsma-env"
INPUT = "observation"
OUTPUT = "action"
_IR_VERSION = 7  # the one that came with the opset, so that older runtimes open the file

Attribute = int | tuple[int, ...]


class _Node(NamedTuple):
    operator: str
    inputs: tuple[str, ...]
    attributes: tuple[tuple[str, Attribute], ...]


class Graph:
    """Values are known by their names. One that is asked for twice is recorded once."""

    def __init__(self) -> None:
        self._nodes: dict[_Node, str] = {}
        self._constant_names: dict[tuple[str, tuple[int, ...], bytes], str] = {}
        self._constants: dict[str, Array] = {}

    def add(self, operator: str, *inputs: str, **attributes: Attribute) -> str:
        node = _Node(operator, inputs, tuple(attributes.items()))
        return self._nodes.setdefault(node, f"{operator.lower()}_{len(self._nodes)}")

    def constant(self, values: Array) -> str:
        content = (values.dtype.str, values.shape, values.tobytes())
        name = self._constant_names.setdefault(content, f"constant_{len(self._constants)}")
        self._constants.setdefault(name, values.copy())
        return name

    def integers(self, *values: int) -> str:
        return self.constant(np.array(values, np.int64))

    def _needed_for(self, result: str) -> set[str]:
        needed = {result}
        for node, name in reversed(self._nodes.items()):
            if name in needed:
                needed.update(node.inputs)
        return needed

    def to_bytes(self, result: str, observation_size: int, action_size: int, metadata: Mapping[str, str]) -> bytes:
        """The file in which the value `result` is the action."""
        onnx = onnx_library()
        helper = onnx.helper
        needed = self._needed_for(result)
        nodes = [
            helper.make_node(node.operator, node.inputs, [OUTPUT if name == result else name], **dict(node.attributes))
            for node, name in self._nodes.items()
            if name in needed
        ]
        constants = [onnx.numpy_helper.from_array(one, name) for name, one in self._constants.items() if name in needed]
        observation = helper.make_tensor_value_info(INPUT, onnx.TensorProto.FLOAT, ["batch", observation_size])
        action = helper.make_tensor_value_info(OUTPUT, onnx.TensorProto.FLOAT, ["batch", action_size])

        model = helper.make_model(
            helper.make_graph(nodes, "agent", [observation], [action], constants),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=_IR_VERSION,
            producer_name=PRODUCER,
            producer_version=__version__,
        )
        helper.set_model_props(model, dict(metadata))
        onnx.checker.check_model(model, full_check=True)
        return bytes(model.SerializeToString())
