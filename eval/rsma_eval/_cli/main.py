"""Parsing the command line, and turning errors into one line."""

import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import tyro

from rsma_eval._cli import options

_COMMANDS = {
    command.__name__.lower(): command
    for command in (options.Train, options.Eval, options.Solve, options.Paper, options.Bench)
}
_INTERRUPTED = 130


def _usage() -> str:
    commands = "\n".join(f"  {name:<7}{command.__doc__}" for name, command in _COMMANDS.items())
    return f"usage: rsma COMMAND [OPTIONS]\n\n{commands}\n\nrsma COMMAND --help lists a command's options."


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"rsma: warning: {message}", file=sys.stderr)


def _parse(name: str, words: list[str]) -> Any:
    # A range such as -10:0 would pass for a flag. The space in front is dropped when it is read as numbers.
    words = [f" {word}" if re.match(r"-[\d.]+[:,]", word) else word for word in words]
    markers = (tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone, tyro.conf.OmitArgPrefixes)
    return tyro.cli(_COMMANDS[name], prog=f"rsma {name}", args=words, config=markers)


def _run(name: str, words: list[str]) -> int:
    chosen = _parse(name, words)
    from rsma_env._checks import InputError, MissingExtraError

    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return importlib.import_module(f"rsma_eval._cli.{name}").run(chosen, words) or 0
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, MissingExtraError, OSError, MemoryError) as error:
        print(f"rsma: error: {' '.join(str(error).split()) or 'out of memory'}", file=sys.stderr)
        return 1 if isinstance(error, OSError | MemoryError) else 2


def main(arguments: Sequence[str] | None = None) -> None:
    name, *words = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help"):
        print(_usage())
    elif name == "--version":
        print(f"rsma-env {importlib.import_module('rsma_env').__version__}")
    elif name not in _COMMANDS:
        print(f"rsma: error: unknown command {name!r}. Choose from {', '.join(_COMMANDS)}.", file=sys.stderr)
        sys.exit(2)
    else:
        try:
            sys.exit(_run(name, words))
        except KeyboardInterrupt:
            print("rsma: interrupted", file=sys.stderr)
            sys.exit(_INTERRUPTED)
