"""The outcome of the suite, and its file."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from types import UnionType
from typing import Any, Self

from rsma_agents._storage import read_versioned, to_json, write_atomically
from rsma_env._checks import InputError, choice, show
from rsma_eval._result import Row

SUITE_FORMAT = "rsma-suite"
SUITE_VERSION = 1

# The roles of a row.
AGENT = "agent"
RULE = "best simple rule"
YARDSTICK = "yardstick"

TaskEntry = dict[str, Any]  # with the keys of `_TASK`
LeftOut = dict[str, str]  # the "name" of a run or a task, and the "reason"

# What each part of a file must hold.
Shape = Mapping[str, type | UnionType]
_FIGURE = int | float | None
_WHOLE: Shape = {"versions": dict, "tasks": list, "rows": list, "left_out": list, "notes": list}
_TASK: Shape = {
    **dict.fromkeys(("env_id", "fingerprint", "measure", "unit", "yardstick"), str),
    **dict.fromkeys(("is_frozen", "more_is_better", "is_bound", "is_causal"), bool),
    **dict.fromkeys(("episodes", "slots"), int),
    **dict.fromkeys(("events", "runs"), dict),
    "notes": list,
}
_ROW: Shape = {
    **dict.fromkeys(("env_id", "policy", "role", "verdict", "trained_with"), str),
    **dict.fromkeys(("mean_value_low", "mean_value_high", "ratio", "ratio_low", "ratio_high"), _FIGURE),
    "mean_value": int | float,
    **dict.fromkeys(("seeds", "slots"), int),
    "is_unfinished": bool,
}
_LEFT_OUT: Shape = {"name": str, "reason": str}


@dataclass(frozen=True)
class SuiteData:
    """Scores on the tasks' frozen test sets, as plain data that is laid out as in its JSON file.

    Attributes:
        versions: those of "rsma-env" and of the libraries that it ran on.
        tasks: for each task that was played, its "env_id", whether its slots were the frozen set ("is_frozen"), their
            "fingerprint", "episodes" and "slots", the "measure" with its "unit" and "more_is_better", the "yardstick"
            with "is_bound" and "is_causal", its "events", the configs of its "runs", and its "notes".
        rows: for each task its agents, the best simple rule and the yardstick, which "role" tells apart. A row has
            the figures of an evaluation over all slots, such as "mean_value" and "ratio".
        left_out: the "name" of each run or task that could not be scored, and the "reason".
        notes: those that belong to no one task.
    """

    versions: dict[str, str]
    tasks: list[TaskEntry]
    rows: list[Row]
    left_out: list[LeftOut]
    notes: list[str]

    @property
    def is_frozen(self) -> bool:
        """Whether every task that was played had its whole frozen test set."""
        return all(task["is_frozen"] for task in self.tasks)

    @property
    def has_failures(self) -> bool:
        """Whether a run or a task was left out."""
        return bool(self.left_out)

    def rows_of(self, env_id: str) -> list[Row]:
        """The rows of the task `env_id`: its agents, the best simple rule, and last the yardstick."""
        choice("env_id", env_id, [task["env_id"] for task in self.tasks])
        return [row for row in self.rows if row["env_id"] == env_id]

    def row(self, policy: str, env_id: str) -> Row:
        """The figures of the row named `policy`, on the task `env_id`."""
        rows = {row["policy"]: row for row in self.rows_of(env_id)}
        return rows[choice("policy", policy, rows)]

    def to_json(self) -> str:
        """The text of its file."""
        return to_json({"format": SUITE_FORMAT, "format_version": SUITE_VERSION, **vars(self)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to `path` the JSON file that `load_suite` reads."""
        write_atomically(Path(path), self.to_json())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """As `load_suite` reads the file at `path`."""
        document = read_versioned(Path(path), SUITE_FORMAT, SUITE_VERSION)
        _require(document, _WHOLE, str(path))
        _require(document["versions"], {"rsma-env": str}, f"{path}: versions")
        for name, shape in {"tasks": _TASK, "rows": _ROW, "left_out": _LEFT_OUT}.items():
            for index, part in enumerate(document[name]):
                _require(part, shape, f"{path}: {name}[{index}]")
        found = cls(**{name: document[name] for name in _WHOLE})
        _require_matching_rows(found, str(path))
        try:
            found.to_json()
        except ValueError:
            raise InputError(f"{path} holds NaN or Infinity, which JSON has no place for.") from None
        return found


def _is_valid(value: object, kind: type | UnionType) -> bool:
    if isinstance(value, bool):
        return kind is bool
    if isinstance(value, float) and not math.isfinite(value):
        return False
    return isinstance(value, kind)


def _require(part: object, shape: Shape, where: str) -> None:
    for name, kind in shape.items():
        if not isinstance(part, dict) or name not in part:
            raise InputError(f"{where} lacks the entry {name!r}.")
        if not _is_valid(part[name], kind):
            raise InputError(f"{where} has no valid entry {name!r}, but {show(part[name])}.")


def _require_matching_rows(suite: SuiteData, where: str) -> None:
    env_ids = [task["env_id"] for task in suite.tasks]
    if not env_ids or sorted(env_ids) != sorted({row["env_id"] for row in suite.rows}):
        raise InputError(f"{where} must have rows for each of its tasks, and for no other.")
    for task in suite.tasks:
        notes = [*suite.notes, *task["notes"], *task["events"].values()]
        if not all(isinstance(note, str) for note in notes):
            raise InputError(f"{where} has notes or labels of events that are not text.")
        _require(task["runs"], dict.fromkeys(task["runs"], list), f"{where}: the runs of {task['env_id']}")
        for config in chain.from_iterable(task["runs"].values()):
            _require(config, {"seed": int}, f"{where}: a run of {task['env_id']}")
        for row in suite.rows_of(task["env_id"]):
            choice(f"{where}: a row's role", row["role"], (AGENT, RULE, YARDSTICK))
            for name in "mean_value", "ratio":
                if (row[f"{name}_low"] is None) != (row[f"{name}_high"] is None):
                    raise InputError(f"{where}: the row of {row['policy']} has only one end of the interval of {name}.")
            _require(row, {f"{key}_share": _FIGURE for key in task["events"]}, f"{where}: the row of {row['policy']}")
