"""`register_task`, the door for users' tasks."""

import pkgutil
import sys
from typing import TYPE_CHECKING, Any

from rsma_env._registry import enter_task, require_free_id

if TYPE_CHECKING:
    from rsma_env._protocol.task import Task


def _import_path(task: type) -> str | type:
    """A name where that finds the class again, which keeps the env's spec plain data."""
    path = f"{task.__module__}:{task.__qualname__}"
    try:
        return path if task.__module__ != "__main__" and pkgutil.resolve_name(path) is task else task
    except (ImportError, AttributeError, ValueError):
        return task


def register_task(env_id: str, task: "type[Task] | str", *, replace: bool = False, **keywords: Any) -> None:
    """Make a task an env of Gymnasium, single and vectorised, that training and evaluation know.

    Args:
        env_id: as in "MyTask-v0".
        task: a subclass of `Task`, or "module:Class" to import it when it is first used.
        replace: take over an id that an earlier call registered, as when a notebook's cell runs again.
        keywords: defaults for this id.

    Raises:
        InputError: if the id is taken, or the class is no `Task` or has a keyword with a reserved name.
    """
    require_free_id(env_id, replace)
    entry: str | type = task
    if not isinstance(task, str):
        from rsma_env._protocol.building import task_class  # here, so that registering a name loads no kernels

        entry = _import_path(task_class(task))
    caller = sys._getframe(1).f_globals.get("__name__", "__main__")
    enter_task(env_id, entry, caller, keywords)
