"""The outcome of an evaluation, and its file."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from rsma_agents._storage import read_versioned, to_json, write_atomically
from rsma_env._checks import InputError, choice

RESULT_FORMAT, RESULT_VERSION = "rsma-result", 1
# Of a file that names none.
_MMF_RATE = {
    "name": "max-min-fair rate",
    "unit": "bit/s/Hz",
    "more_is_better": True,
    "key": "mmf_rate",
    "short": "rate",
}


@dataclass(frozen=True)
class ResultData:
    """Plain data, laid out as in its JSON file. docs/evaluation.md defines every figure.

    Attributes:
        setting: the env id, its keywords, the seed, the counts and the library versions.
        policies: each policy's name, kind, whether it is a bound, and the configs of its runs.
        rows: the figures of one policy on one group of slots: all, one SNR, or one strategy of the best reference.
        notes: what a reader must know about these figures.
        microseconds: each policy's time for one decision, in batches. Only this differs between repeats.
        figure_data: what the report's figures need beyond the rows.
    """

    setting: dict[str, Any]
    policies: list[dict[str, Any]]
    rows: list[dict[str, Any]]
    notes: list[str]
    microseconds: dict[str, float] = field(compare=False)
    figure_data: dict[str, Any] = field(repr=False)

    @property
    def measure(self) -> dict[str, Any]:
        """Its "name", "unit" and "more_is_better"."""
        return self.setting.get("measure", _MMF_RATE)

    def row(self, policy: str, snr_db: float | None = None, strategy: str | None = None) -> dict[str, Any]:
        """A policy's figures over all slots, or over those of one SNR or one strategy."""
        choice("policy", policy, [entry["name"] for entry in self.policies])
        for row in self.rows:
            if (row["policy"], row["snr_db"], row["strategy"]) == (policy, snr_db, strategy):
                return row
        groups = {(row["snr_db"], row["strategy"]): None for row in self.rows}
        raise InputError(f"No row has (snr_db, strategy) = {(snr_db, strategy)}. There are: {list(groups)}.")

    def to_json(self) -> str:
        return to_json({"format": RESULT_FORMAT, "format_version": RESULT_VERSION, **vars(self)})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self.to_json())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        document = read_versioned(Path(path), RESULT_FORMAT, RESULT_VERSION)
        for entry in fields(cls):
            if not isinstance(document.get(entry.name), getattr(entry.type, "__origin__")):  # noqa: B009
                raise InputError(f"{path} has no valid entry {entry.name!r}.")
        return cls(**{entry.name: document[entry.name] for entry in fields(cls)})
