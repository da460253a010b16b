"""`rsma inspect`."""

from rsma_env import inspect_file
from rsma_eval._cli import values
from rsma_eval._cli.console import say
from rsma_eval._cli.options import Inspect


def run(options: Inspect, words: list[str]) -> None:
    """It takes every file option, so that a command's options can be pasted whole."""
    keywords = values.file_keywords(options.file_options)
    print(inspect_file(options.file, **values.reading_keywords(keywords)))
    if "normalize" in keywords:
        say("The gains are those in the file, before --normalize.")
    if "drop_blocked" in keywords:
        say("The counts are those in the file, before --drop-blocked.")
