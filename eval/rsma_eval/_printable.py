"""The result that users get: the data, joined to its rendering as text."""

import os

from rsma_eval._report.terminal import as_text
from rsma_eval._result import ResultData


class Result(ResultData):
    __doc__ = ResultData.__doc__

    def __str__(self) -> str:
        return as_text(self)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result.json, or what `rsma eval --json` printed."""
    return Result.read(path)
