"""Parsing the command line, and turning errors into one line."""

import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence

import tyro

from rsma_eval._cli import options
from rsma_eval._cli.console import announcing_compilation, discard, say
from rsma_eval._cli.task_flags import with_task_flags
from rsma_eval._encoding import let_streams_degrade

_COMMANDS = {
    command.__name__.lower(): command
    for command in (
        options.Tasks,
        options.Inspect,
        options.Train,
        options.Eval,
        options.Suite,
        options.Export,
        options.Solve,
        options.Paper,
        options.Bench,
    )
}
_INTERRUPTED = 130


def _usage() -> str:
    commands = "\n".join(f"  {name:<9}{command.__doc__}" for name, command in _COMMANDS.items())
    return f"usage: rsma COMMAND [OPTIONS]\n\n{commands}\n\nrsma COMMAND --help lists a command's options."


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"rsma: warning: {message}")


def _parse(name: str, words: list[str]) -> object:
    # A range such as -10:0 would pass for a flag. The space in front is dropped when it is read as numbers.
    words = [f" {word}" if re.match(r"-[\d.]+[:,]", word) else word for word in words]
    markers = (tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone, tyro.conf.OmitArgPrefixes)
    return tyro.cli(with_task_flags(_COMMANDS[name], words), prog=f"rsma {name}", args=words, config=markers)


def _quieten_blas() -> None:
    """Between small products OpenBLAS's threads spin, on the cores that the solver needs. It reads this on import."""
    if "numpy" not in sys.modules and "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _skip_compiling() -> None:
    """Making a task plays a slot or so, which Python does sooner than a compiler. numba reads this on import."""
    os.environ.setdefault("NUMBA_DISABLE_JIT", "1")


def _run(name: str, words: list[str]) -> int:
    """Returns the exit code: 2 for bad input, and 1 if the machine fails."""
    try:
        with warnings.catch_warnings(), announcing_compilation():
            warnings.showwarning = _show_warning
            chosen = _parse(name, words)
            command = importlib.import_module(f"rsma_eval._cli.{name}")  # only this one, so that it starts quickly
            return command.run(chosen, words) or 0
    except BrokenPipeError:
        raise
    except (ValueError, ImportError, OSError, MemoryError) as error:
        from rsma_env._checks import InputError, MissingExtraError  # not sooner, so that --help is quick

        if not isinstance(error, InputError | MissingExtraError | OSError | MemoryError):
            raise
        say(f"rsma: error: {' '.join(str(error).split()) or 'out of memory'}")
        return 1 if isinstance(error, OSError | MemoryError) else 2


def _dispatch(name: str, words: list[str]) -> None:
    if name in ("-h", "--help"):
        print(_usage())
    elif name == "--version":
        print(f"rsma-env {importlib.import_module('rsma_env').__version__}")
    elif name not in _COMMANDS:
        say(f"rsma: error: unknown command {name!r}. Choose from {', '.join(_COMMANDS)}.")
        sys.exit(2)
    else:
        if name in ("eval", "suite"):
            _quieten_blas()
        sys.exit(_run(name, words))


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        if arguments[:1] == ["tasks"]:  # only here is the whole process the command's own
            _skip_compiling()
    name, *words = arguments or ["--help"]
    let_streams_degrade()
    try:
        try:
            _dispatch(name, words)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        discard(sys.stdout)
        sys.exit(1)
    except KeyboardInterrupt:
        say("rsma: interrupted")
        sys.exit(_INTERRUPTED)
