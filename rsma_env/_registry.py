"""Tasks by their env ids. Nothing heavy loads here, since importing the package registers ours."""

import importlib
import pkgutil
import re
import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from rsma_env import _checks as checks

if TYPE_CHECKING:
    from rsma_env._protocol.task import Task

DEFAULT_ENV_ID = "RSMA-PowerSplit-v0"  # of every command and function that takes an id
_ENTRY_POINT = "rsma_env:RsmaEnv"
_MODULES: dict[str, str] = {}  # the module that registered each id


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
    """
    if not isinstance(env_id, str) or not re.fullmatch(r"\w[\w.-]*-v\d+", env_id):
        raise checks.InputError(f"register_task takes an id such as 'MyTask-v0' first, got {checks.show(env_id)}.")
    if env_id in gymnasium.registry:
        is_replaceable = _MODULES.get(env_id, "rsma_env") != "rsma_env"
        if not (replace and is_replaceable):
            raise checks.InputError(
                f"register_task: the id {env_id!r} is already taken, by {_MODULES.get(env_id, 'another package')}. "
                f"Choose another{', or pass replace=True' if is_replaceable else ''}."
            )
    if not isinstance(task, str):
        importlib.import_module("rsma_env._protocol.building").task_class(task)
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point=_ENTRY_POINT,
        vector_entry_point="rsma_env:RsmaVectorEnv",
        # Gymnasium's passive checker breaks for good if the first reset raises. `check_task` runs the full one.
        disable_env_checker=True,
        kwargs={"task": task if isinstance(task, str) else _import_path(task), **keywords},
    )
    _MODULES[env_id] = sys._getframe(1).f_globals.get("__name__", "__main__")


def registered_tasks() -> dict[str, str]:
    """Each task's env id, with the module that registered it."""
    specs = gymnasium.registry.items()
    return {name: _MODULES.get(name, "rsma_env") for name, spec in specs if spec.entry_point == _ENTRY_POINT}


def find_task(env_id: str) -> str:
    """The registered id behind "Id" or "module:Id". The second form imports the module."""
    module, _, name = str(env_id).rpartition(":")
    if module:
        try:
            importlib.import_module(module)
        except checks.InputError:
            raise
        except Exception as error:  # a user's module may fail in any way
            is_missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
            hint = " Put its folder on PYTHONPATH." if is_missing else ""
            raise checks.InputError(f"Cannot import {module!r}, the module of {env_id}: {error!r}.{hint}") from error
    known = registered_tasks()
    if name not in known:
        hint = f"{module} did not call register_task for it." if module else "Name a task of your own as module:Id."
        listed = ", ".join(map(repr, known))
        raise checks.InputError(
            f"The env id must be one of {listed}, got {name!r}.{checks.suggestion(name, known)} {hint}"
        )
    return name
