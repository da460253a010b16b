"""An ONNX file as a model that refers to nothing outside itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsma_agents._onnx.libraries import onnx_library
from rsma_agents._storage import despite_writers
from rsma_env._checks import InputError, show

SUFFIX = ".onnx"
_MAX_BYTES = 2**31 - 1  # protobuf's own limit
_STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
_RUNTIMES_DOMAINS = "com.m"  # how ONNX Runtime's own start. Some of their operators load files or native code

Message = Any  # of ONNX's protobuf classes, whose names would import the extra


def is_onnx_path(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX and not path.is_dir()


def read_model(path: Path) -> Message:
    """Only this file is read."""
    onnx = onnx_library()
    from google.protobuf.message import DecodeError

    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is larger than 2 GiB, which no ONNX file is.")
    content = despite_writers(path.read_bytes)
    try:
        model = onnx.ModelProto.FromString(content)
    except (DecodeError, UnicodeDecodeError):
        model = onnx.ModelProto()
    if not model.graph.output or not model.opset_import:
        raise InputError(
            f"{path} is damaged, or no ONNX model: its {len(content):,} bytes start with {show(content[:24])}. "
            "A copy that was cut short, or made as text, is the usual cause."
        )
    return model


def _parts(message: Message) -> Iterator[Message]:
    """All that it holds at any depth, since tensors and nodes also sit in attributes, subgraphs and functions."""
    for field, value in message.ListFields():
        if field.message_type is not None:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield part
                yield from _parts(part)


def _require_standard(path: Path, node: Message, own_functions: set[tuple[str, str]]) -> None:
    is_own = (node.domain, node.op_type) in own_functions and not str(node.domain).startswith(_RUNTIMES_DOMAINS)
    if node.domain not in _STANDARD_DOMAINS and not is_own:
        raise InputError(
            f"{path} uses the operator {show(node.op_type)} of {show(node.domain)}. Only standard operators are run, "
            "since others can load files and code. Export it without a runtime's optimisations."
        )


def _take_in(path: Path, tensor: Message, external_data: bool) -> None:
    """Move a tensor's numbers from the file that it names into the model."""
    onnx = onnx_library()
    locations = [str(entry.value) for entry in tensor.external_data if entry.key == "location"]
    named = f"{path} keeps weights in the file {', '.join(map(show, locations)) or 'with no name'}"
    if not external_data:
        raise InputError(
            f"{named}, which is only read if you ask. Write external_data=true after the file's name, or in Python "
            "use rsma_agents.from_onnx(FILE, external_data=True)."
        )
    folder = path.parent.resolve()
    try:
        if any((folder / location).resolve().parent != folder for location in locations):
            raise ValueError("only files in the model's own folder are read")
        onnx.external_data_helper.load_external_data_for_tensor(tensor, str(folder))
    except (ValueError, TypeError, OSError, RuntimeError, onnx.checker.ValidationError) as error:
        raise InputError(f"{named}, which cannot be used: {error}.") from None
    tensor.data_location = onnx.TensorProto.DEFAULT
    del tensor.external_data[:]


def self_contained(path: Path, model: Message, external_data: bool) -> bytes:
    """What the runtime is given. That has no metadata, from which a runtime may take its settings."""
    onnx = onnx_library()
    bare = onnx.ModelProto()
    bare.CopyFrom(model)
    del bare.metadata_props[:]
    own_functions = {(function.domain, function.name) for function in bare.functions}
    for part in list(_parts(bare)):
        if isinstance(part, onnx.NodeProto):
            _require_standard(path, part, own_functions)
        elif isinstance(part, onnx.TensorProto) and part.data_location == onnx.TensorProto.EXTERNAL:
            _take_in(path, part, external_data)
    return bytes(bare.SerializeToString())
