"""Whether a file is still the one that was exported. ONNX itself opens a file whose numbers are damaged."""

import hashlib

from rsma_agents._onnx.libraries import onnx_library
from rsma_agents._onnx.reading import Message

_KEY = "rsma.sha256"


def _checksum(model: Message) -> str:
    """Of the graph and of our metadata. Entries that others add do not count."""
    digest = hashlib.sha256(model.graph.SerializeToString())
    for entry in model.metadata_props:
        if str(entry.key).startswith("rsma.") and entry.key != _KEY:
            digest.update(entry.SerializeToString())
    return digest.hexdigest()


def with_checksum(content: bytes) -> bytes:
    model = onnx_library().ModelProto.FromString(content)
    model.metadata_props.add(key=_KEY, value=_checksum(model))
    return bytes(model.SerializeToString())


def is_unchanged(model: Message) -> bool:
    return [entry.value for entry in model.metadata_props if entry.key == _KEY] == [_checksum(model)]
