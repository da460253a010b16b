"""The result that users get: the data, joined to its rendering as text."""

import os

from rsma_eval._report.terminal import result_text, suite_text, sweep_text
from rsma_eval._result import ResultData, SweepData
from rsma_eval._suite_result import SuiteData


class Result(ResultData):
    __doc__ = ResultData.__doc__

    def as_text(self, *, all_tables: bool = False) -> str:
        """What `print` shows: a sentence for each agent, the main table and the notes.

        Args:
            all_tables: add the tables by SNR, by strategy and of the regret.
        """
        return result_text(self, all_tables)

    def __str__(self) -> str:
        return self.as_text()


class Sweep(SweepData):
    __doc__ = SweepData.__doc__

    def as_text(self, *, all_tables: bool = False) -> str:
        """What `print` shows: a sentence for each agent, the table of means and the notes.

        Args:
            all_tables: add the tables of each point.
        """
        return sweep_text(self, all_tables)

    def __str__(self) -> str:
        return self.as_text()


class Suite(SuiteData):
    __doc__ = SuiteData.__doc__

    def __str__(self) -> str:
        return suite_text(self)


def load_suite(path: str | os.PathLike[str]) -> Suite:
    """Read the result.json at `path` that the suite wrote, or what `rsma suite --json` printed."""
    return Suite.read(path)


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """The `Sweep` in `path`, a sweep's result.json. Raises `InputError` for any other file."""
    return Sweep.read(path, Result)


def load_result(path: str | os.PathLike[str]) -> Result:
    """The `Result` in `path`: a result.json, or what `rsma eval --json` printed. Raises `InputError` otherwise."""
    return Result.read(path)
