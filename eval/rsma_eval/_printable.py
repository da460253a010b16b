"""The result that users get: the data, joined to its rendering as text."""

import os

from rsma_eval._report.terminal import as_text, sweep_text
from rsma_eval._result import ResultData, SweepData


class Result(ResultData):
    __doc__ = ResultData.__doc__

    def __str__(self) -> str:
        return as_text(self)


class Sweep(SweepData):
    __doc__ = SweepData.__doc__

    def __str__(self) -> str:
        return sweep_text(self)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Read the result.json of a sweep."""
    return Sweep.read(path, Result)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result.json, or what `rsma eval --json` printed."""
    return Result.read(path)
