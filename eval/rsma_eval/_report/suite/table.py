"""The suite's one table: under each task its agents, the best simple rule and the yardstick."""

from rsma_eval._digits import finest_decimals
from rsma_eval._report.columns import interval_cell, percent_cell
from rsma_eval._report.events import Event
from rsma_eval._report.tables import Detail, OwnDetail, Table
from rsma_eval._result import Row
from rsma_eval._suite_result import AGENT, RULE, YARDSTICK, SuiteData, TaskEntry


def scope(suite: SuiteData) -> str:
    """Every title holds it, since a table or a figure travels without its notes."""
    return "the frozen test sets" if suite.is_frozen else "shortened test sets, NOT the frozen ones"


def task_label(task: TaskEntry) -> str:
    return str(task["env_id"] if task["is_frozen"] else f"{task['env_id']} (shortened)")


def agent_label(row: Row) -> str:
    marks = []
    if row["seeds"] > 1:
        marks.append(f"{row['seeds']} seeds")
    if row["is_unfinished"]:
        marks.append("unfinished")
    return str(f"{row['policy']} ({', '.join(marks)})" if marks else row["policy"])


def _policy_label(task: TaskEntry, row: Row) -> str:
    if row["role"] == YARDSTICK:
        return f"{'bound' if task['is_bound'] else 'yardstick'}: {row['policy']}"
    if row["role"] == RULE:
        return f"rule: {row['policy']}"
    return agent_label(row)


def events_cell(task: TaskEntry, row: Row) -> str:
    events = [Event(key, label) for key, label in task["events"].items()]
    return "; ".join(f"{event.cell(row)} {event.label}" for event in events)


def _lines(suite: SuiteData, task: TaskEntry) -> list[list[str]]:
    direction = "" if task["more_is_better"] else "less is better"
    lines = [[task_label(task), task["unit"], direction, "", ""]]
    rows = suite.rows_of(task["env_id"])
    finest = finest_decimals(row["mean_value"] for row in rows)
    for row in rows:
        mean = interval_cell(row, "mean_value", 1.0, finest)
        figures = [mean, percent_cell(row, "ratio"), row["verdict"], events_cell(task, row)]
        kind = OwnDetail if row["role"] == AGENT else Detail
        lines.append(kind([_policy_label(task, row), *figures]))
    return lines


def suite_table(suite: SuiteData) -> Table:
    header = ["task and policy", "mean", "% of yardstick", "vs. rule", "% of slots"]
    lines = [line for task in suite.tasks for line in _lines(suite, task)]
    if not any(task["events"] for task in suite.tasks):
        for line in header, *lines:
            line.pop()
    return Table(f"Scores on {scope(suite)}, with 95% intervals", header, lines)


def suite_csv_rows(suite: SuiteData) -> list[Row]:
    """Each row says by itself what it was scored on."""
    of_a_task = ("is_frozen", "fingerprint", "episodes", "measure", "unit", "more_is_better", "yardstick", "is_bound")
    rows = []
    for task in suite.tasks:
        facts = {name: task[name] for name in of_a_task} | {"rsma_env_version": suite.versions["rsma-env"]}
        for row in suite.rows_of(task["env_id"]):
            labels = {name: row[name] for name in ("env_id", "policy", "role")}
            rows.append(labels | facts | row)
    return rows
