"""The outcome of an evaluation, and its file."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self, get_origin

from rsma_agents._storage import read_versioned, to_json, write_atomically
from rsma_env._checks import InputError, choice

RESULT_FORMAT = "rsma-result"
RESULT_VERSION = 1
SWEEP_FORMAT = "rsma-sweep"
SWEEP_VERSION = 1

Row = dict[str, Any]  # the figures of one policy on one group of slots, by their names in table.csv
PolicyEntry = dict[str, Any]  # a policy's "name", "kind", "key", "is_bound", "seeds", "runs" and "remark"

_KINDS = ("reference", "agent", "baseline")  # in the order of a table
# The measure of a file that names none.
_MMF_RATE = {
    "name": "max-min-fair rate",
    "unit": "bit/s/Hz",
    "more_is_better": True,
    "key": "mmf_rate",
    "short": "rate",
}


@dataclass(frozen=True)
class ResultData:
    """What `evaluate` gives: plain data, laid out as in its JSON file. Print it to see the table.

    docs/figures.md defines every figure.

    Attributes:
        setting: the env id, its keywords, the seed, the counts and the library versions.
        policies: each policy's name, kind, whether it is a bound, and the configs of its runs.
        rows: the figures of one policy on one group of slots: all, one SNR, or one strategy of the yardstick.
        notes: what a reader must know about these figures.
        microseconds: each policy's time for one decision, in batches. Only this differs between repeats.
        figure_data: what the report's figures need beyond the rows.
    """

    setting: dict[str, Any]
    policies: list[PolicyEntry]
    rows: list[Row]
    notes: list[str]
    microseconds: dict[str, float] = field(compare=False)
    figure_data: dict[str, Any] = field(repr=False)

    @property
    def measure(self) -> dict[str, Any]:
        """What the task is judged by: a dict with its "name", "unit" and "more_is_better"."""
        return self.setting.get("measure", _MMF_RATE)

    def row(self, policy: str, snr_db: float | None = None, strategy: str | None = None) -> Row:
        """A policy's figures over all slots, or over those of one SNR or one strategy.

        Args:
            policy: its name in `policies`.
            snr_db: that of one of `rows`, in dB.
            strategy: one of the yardstick's, such as "noma".

        Returns:
            A dict by the columns of table.csv, such as "mean_value" (in the measure's unit), "ratio" (to the yardstick)
            and the ends of its 95% interval, "ratio_low" and "ratio_high".

        Raises:
            InputError: if there is no such row. The message lists those that there are.
        """
        choice("policy", policy, [entry["name"] for entry in self.policies])
        for row in self.rows:
            if (row["policy"], row["snr_db"], row["strategy"]) == (policy, snr_db, strategy):
                return row
        groups = {(row["snr_db"], row["strategy"]): None for row in self.rows}
        raise InputError(f"No row has (snr_db, strategy) = {(snr_db, strategy)}. There are: {list(groups)}.")

    def to_json(self) -> str:
        """The text of result.json."""
        return to_json({"format": RESULT_FORMAT, "format_version": RESULT_VERSION, **vars(self)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON file `path`, which `load_result` reads."""
        write_atomically(Path(path), self.to_json())

    @property
    def has_failures(self) -> bool:
        """Whether something that was asked for is missing, as the notes explain."""
        return "failed" in self.setting

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """The result in the JSON file `path`, as `load_result` gives it."""
        return cls(**_entries(cls, read_versioned(Path(path), RESULT_FORMAT, RESULT_VERSION), path))


def _entries(kind: "type[ResultData | SweepData]", document: object, path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of `kind` from a file's JSON, each checked to be the dict, list or text that it should be."""
    entries = {}
    for entry in fields(kind):
        value = document.get(entry.name) if isinstance(document, dict) else None
        expected: Any = get_origin(entry.type) or entry.type
        if not isinstance(value, expected):
            raise InputError(f"{path} has no valid entry {entry.name!r}.")
        entries[entry.name] = value
    return entries


def value_label(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(value_label, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class SweepData:
    """What `sweep` gives: evaluations over the values of one keyword. Print it to see the table.

    Attributes:
        key: the keyword.
        values: its value at each point.
        results: the result at each point, or None where that failed.
        notes: those that belong to no one result.
    """

    key: str
    values: list[Any]
    results: list[Any]
    notes: list[str]

    @property
    def points(self) -> list[tuple[Any, ResultData]]:
        """Each value that has a result, with it."""
        return [(value, result) for value, result in zip(self.values, self.results, strict=True) if result]

    @property
    def policies(self) -> list[PolicyEntry]:
        """Each policy of any point, as first met: the references, the agents, then the baselines."""
        by_name: dict[str, PolicyEntry] = {}
        for _, result in self.points:
            for policy in result.policies:
                by_name.setdefault(policy["name"], policy)
        return sorted(by_name.values(), key=lambda policy: _KINDS.index(policy["kind"]))

    @property
    def has_failures(self) -> bool:
        """Whether a point failed, or something is missing at one, as the notes explain."""
        return any(result is None or result.has_failures for result in self.results)

    def rows_of(self, policy: str) -> list[Row | None]:
        """The figures of `policy` over all slots at each point, as `Result.row`, or None where it did not play."""
        choice("policy", policy, [entry["name"] for entry in self.policies])
        return [result.row(policy) if result and policy in result.microseconds else None for result in self.results]

    def to_json(self) -> str:
        """The text of result.json."""
        results = [vars(result) if result else None for result in self.results]
        return to_json({"format": SWEEP_FORMAT, "format_version": SWEEP_VERSION, **vars(self), "results": results})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON file `path`, which `load_sweep` reads."""
        write_atomically(Path(path), self.to_json())

    @classmethod
    def read(cls, path: str | os.PathLike[str], each: type[ResultData] = ResultData) -> Self:
        """The sweep in the JSON file `path`, with results of the class `each`. Prefer `load_sweep`."""
        entries = _entries(cls, read_versioned(Path(path), SWEEP_FORMAT, SWEEP_VERSION), path)
        if len(entries["results"]) != len(entries["values"]) or not any(entries["results"]):
            raise InputError(f"{path} has no valid entry 'results'.")
        entries["results"] = [each(**_entries(each, one, path)) if one else None for one in entries["results"]]
        return cls(**entries)
