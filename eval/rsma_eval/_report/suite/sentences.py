"""What stands above and below the suite's table."""

from collections.abc import Iterator

from rsma_eval._suite_result import AGENT, SuiteData, TaskEntry
from rsma_eval._wording import listed, opening, the


def suite_headline(suite: SuiteData) -> str:
    count = f"{len(suite.tasks)} {'task' if len(suite.tasks) == 1 else 'tasks'}"
    start = f"The suite of rsma-env {suite.versions['rsma-env']}: {count}"
    if suite.is_frozen:
        return f"{start}, on the frozen test sets."
    return (
        f"{start}. --episodes shortened the test sets, so these are NOT the frozen ones. Do not publish these scores."
    )


def suite_summary(suite: SuiteData) -> list[str]:
    """The agents by their verdicts, since a narrow screen hides that column."""
    agents = [row for row in suite.rows if row["role"] == AGENT]
    has_one_name = len({row["policy"] for row in agents}) == 1
    places: dict[str, list[str]] = {}
    for row in agents:
        place = row["env_id"] if has_one_name else f"{row['policy']} on {row['env_id']}"
        places.setdefault(row["verdict"], []).append(place)
    return [f'Against the best simple rule, "{word}": {listed(where)}.' for word, where in places.items()]


def fingerprint_lines(suite: SuiteData) -> list[str]:
    return [
        f"{task['env_id']}: fingerprint {task['fingerprint']}, {task['episodes']:,} episodes" for task in suite.tasks
    ]


def _task_notes(suite: SuiteData, task: TaskEntry) -> Iterator[str]:
    rows = suite.rows_of(task["env_id"])
    if not task["more_is_better"]:
        yield f"Less {task['measure']} is better, so a share above 100% is worse than the yardstick."
    if not task["is_causal"]:
        yield f"{opening(the(task['yardstick']))} knows more than an agent, so 100% may be out of reach."
    if any(row["ratio"] is None for row in rows):
        yield "There are no shares (n/a), since the yardstick's mean is not above 0. Compare the means."
    for row in rows:
        if row["trained_with"]:
            yield f"{row['policy']} was trained with {row['trained_with']}, and plays the task's defaults here."
    yield from task["notes"]


def _merged_task_notes(suite: SuiteData) -> Iterator[str]:
    """A note that several tasks have stands once."""
    owners: dict[str, list[str]] = {}
    for task in suite.tasks:
        for note in dict.fromkeys(_task_notes(suite, task)):
            owners.setdefault(note, []).append(task["env_id"])
    for note, env_ids in owners.items():
        is_of_all = len(env_ids) == len(suite.tasks) > 1
        yield f"{'Every task' if is_of_all else ', '.join(env_ids)}: {note}"


def suite_remarks(suite: SuiteData) -> list[str]:
    """What is missing comes first."""
    lines = [f"Left out: {one['name']}. {one['reason']}" for one in suite.left_out]
    lines += suite.notes
    lines.append(
        "Each agent is compared with the task's best simple rule. A yardstick that is no bound can be beaten. "
        "Shares are of different yardsticks, so there is no mean over the tasks."
    )
    if any(row["role"] == AGENT and row["seeds"] == 1 for row in suite.rows):
        lines.append("With one seed, an interval covers the channels but not the luck of training.")
    return [*lines, *_merged_task_notes(suite)]
