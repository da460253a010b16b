"""`rsma tasks`."""

import inspect
import textwrap
from typing import Any

from rsma_agents import list_pretrained
from rsma_agents._storage import to_json
from rsma_env import Task, find_task, make_task, registered_tasks
from rsma_eval._cli.options import Tasks
from rsma_eval._cli.task_flags import let_local_modules_import
from rsma_eval._failures import reason_of

LIST_FORMAT = "rsma-tasks"
LIST_VERSION = 1

Entry = dict[str, Any]  # one task, as in the JSON

_WIDTH = 80
_LABEL_WIDTH = 13
_MOST_NAMES = 5
_FIRST_NAMES = 2  # shown of a longer action


def _summary(task: Task) -> str:
    paragraph, _, _ = inspect.cleandoc(type(task).__doc__ or "").partition("\n\n")
    return " ".join(paragraph.split())


def _yardstick(task: Task) -> Entry | None:
    if not task.yardsticks:
        return None
    key = task.yardsticks[0]
    reference = task.all_references[key]
    is_causal = reference.is_causal and not reference.foresee
    return {"key": key, "name": reference.label, "is_bound": reference.is_bound, "is_causal": is_causal}


def _declared(task: Task) -> Entry:
    low, high = task.box.tolist()
    measure = task.measure
    return {
        "summary": _summary(task),
        "action": {"size": task.action_size, "names": list(task.action_names), "low": low, "high": high},
        "measure": {"name": measure.name, "unit": measure.unit, "more_is_better": measure.more_is_better},
        "yardstick": _yardstick(task),
        "has_state": task.has_state,
        "episode_length": task.episode_length,
    }


def _entry(env_id: str, module: str) -> Entry:
    entry = {"env_id": env_id, "module": module, "has_pretrained": env_id in list_pretrained()}
    try:
        return entry | _declared(make_task(env_id))
    except Exception as error:  # a user's task may fail in any way, and the others are still listed
        return entry | {"error": reason_of(error)}


# As text


def _action_text(action: Entry) -> str:
    names = action["names"]
    if len(names) > _MOST_NAMES:
        names = [*names[:_FIRST_NAMES], "..."]
    noun = "number" if action["size"] == 1 else "numbers"
    return f"{action['size']} {noun}: {', '.join(names)}"


def _measure_text(entry: Entry) -> str:
    measure = entry["measure"]
    text = measure["name"]
    if measure["unit"]:
        text += f" in {measure['unit']}"
    if not measure["more_is_better"]:
        text += " (less is better)"
    if entry["has_state"]:
        text += f", over episodes of {entry['episode_length']:,} slots"
    return text


def _yardstick_text(entry: Entry) -> str:
    yardstick = entry["yardstick"]
    if yardstick is None:
        return "none, so the best constant action stands in (not a bound)"
    bound = "an upper bound" if entry["measure"]["more_is_better"] else "a lower bound"
    return f"{yardstick['name']} ({bound if yardstick['is_bound'] else 'not a bound'})"


def _facts(entry: Entry) -> dict[str, str]:
    if "error" in entry:
        return {"error": f"It cannot be made with its default keywords. {entry['error']}"}
    return {
        "action": _action_text(entry["action"]),
        "measure": _measure_text(entry),
        "yardstick": _yardstick_text(entry),
        "agent": "a pretrained one ships" if entry["has_pretrained"] else "none ships",
    }


def _block(entry: Entry) -> str:
    origin = "" if entry["module"] == "rsma_env" else f", from {entry['module']}"
    lines = [entry["env_id"] + origin]
    lines += textwrap.wrap(entry.get("summary", ""), _WIDTH, initial_indent="  ", subsequent_indent="  ")
    for label, text in _facts(entry).items():
        start = f"  {label}".ljust(_LABEL_WIDTH)
        lines += textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=" " * _LABEL_WIDTH)
    return "\n".join(lines)


def run(options: Tasks, words: list[str]) -> int:
    let_local_modules_import(options.env)
    for name in options.env:
        find_task(name)
    entries = [_entry(env_id, module) for env_id, module in registered_tasks().items()]

    if options.json:
        print(to_json({"format": LIST_FORMAT, "format_version": LIST_VERSION, "tasks": entries}), end="")
    else:
        print("\n\n".join(map(_block, entries)))
    return int(any("error" in entry for entry in entries))
