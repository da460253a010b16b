"""Tasks by their env ids. Nothing heavy loads here, since importing the package registers ours."""

import importlib
import re
from collections.abc import Mapping
from typing import Any

import gymnasium

from rsma_env import _checks as checks

DEFAULT_ENV_ID = "RSMA-PowerSplit-v0"
"""The env of every command and function that is given no id."""
_ENTRY_POINT = "rsma_env:RsmaEnv"
_MODULES: dict[str, str] = {}  # the module that registered each id


def require_free_id(env_id: object, replace: bool) -> None:
    """With `replace`, an id of a user's own counts as free."""
    if not isinstance(env_id, str) or not re.fullmatch(r"\w[\w.-]*-v\d+", env_id):
        raise checks.InputError(f"register_task takes an id such as 'MyTask-v0' first, got {checks.show(env_id)}.")
    is_replaceable = _MODULES.get(env_id, "rsma_env") != "rsma_env"
    if env_id not in gymnasium.registry or (replace and is_replaceable):
        return
    owner = _MODULES.get(env_id, "another package")
    hint = ", or pass replace=True" if is_replaceable else ""
    raise checks.InputError(f"register_task: the id {env_id!r} is already taken, by {owner}. Choose another{hint}.")


def enter_task(env_id: str, task: type | str, module: str, keywords: Mapping[str, Any]) -> None:
    """Unchecked. `task` is a class or "module:Class", and `module` the one that registers it."""
    gymnasium.registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point=_ENTRY_POINT,
        vector_entry_point="rsma_env:RsmaVectorEnv",
        # Gymnasium's passive checker breaks for good if the first reset raises. `check_task` runs the full one.
        disable_env_checker=True,
        kwargs={"task": task, **keywords},
    )
    _MODULES[env_id] = module


def registered_tasks() -> dict[str, str]:
    """Each task's env id, with the name of the module that registered it: "rsma_env" for ours."""
    specs = gymnasium.registry.items()
    return {name: _MODULES.get(name, "rsma_env") for name, spec in specs if spec.entry_point == _ENTRY_POINT}


def _import_module_of(env_id: str, module: str) -> None:
    try:
        importlib.import_module(module)
    except checks.InputError:
        raise
    except Exception as error:  # a user's module may fail in any way
        is_missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        hint = " Put its folder on PYTHONPATH." if is_missing else ""
        raise checks.InputError(f"Cannot import {module!r}, the module of {env_id}: {error!r}.{hint}") from error


def find_task(env_id: str) -> str:
    """The registered id behind `env_id`, which is "Id" or "module:Id". The second form imports the module.

    Raises:
        InputError: if there is no such task, or the module cannot be imported.
    """
    module, _, name = str(env_id).rpartition(":")
    if module:
        _import_module_of(env_id, module)
    known = registered_tasks()
    if name not in known:
        hint = f"{module} did not call register_task for it." if module else "Name a task of your own as module:Id."
        listed = ", ".join(map(repr, known))
        raise checks.InputError(
            f"The env id must be one of {listed}, got {name!r}.{checks.suggestion(name, known)} {hint}"
        )
    return name
