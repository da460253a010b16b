"""The reference of the command line, from each command's own help."""

import contextlib
import io
import os
from unittest import mock

from manual.markdown import fenced
from rsma_eval._cli.main import _COMMANDS, main

_COLUMNS = "100"  # what fits the site's column of text


def _help(command: str) -> str:
    printed = io.StringIO()
    with mock.patch.dict(os.environ, COLUMNS=_COLUMNS), contextlib.redirect_stdout(printed):
        try:
            main([command, "--help"])
        except SystemExit as ending:
            if ending.code:
                raise
    return printed.getvalue()


def help_sections() -> str:
    return "".join(f"\n## rsma {command}\n{fenced(_help(command), 'text')}" for command in _COMMANDS)
