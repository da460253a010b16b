"""The agents that `rsma eval` is given. An ONNX file may be followed by its options, as KEY=VALUE."""

from pathlib import Path
from typing import Any

from rsma_agents import from_onnx
from rsma_eval._cli import values
from rsma_eval._cli.options import Words


def _is_option(word: str) -> bool:
    """A run's folder may well have a name such as snr=10."""
    key, equals, _ = word.partition("=")
    return bool(equals) and key.replace("-", "_").isidentifier() and not Path(word).exists()


def agents_of(words: Words) -> list[Any]:
    entries: list[list[str]] = []
    for word in words:
        if entries and entries[-1][0].lower().endswith(".onnx") and _is_option(word):
            entries[-1].append(word)
        else:
            entries.append([word])
    return [from_onnx(name, **values.assignments(name, options)) if options else name for name, *options in entries]
