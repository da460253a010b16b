"""From an env id and keywords to a task."""

import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import gymnasium

from rsma_env import _checks as checks
from rsma_env._channels.source import DEFAULT_USERS, ChannelSource
from rsma_env._protocol.checked import is_ours
from rsma_env._protocol.guard import guard
from rsma_env._protocol.task import Task
from rsma_env._registry import find_task

# Arguments of the envs, and of the functions and commands that pass a task's keywords on.
_RESERVED = (
    *("task", "render_mode", "num_envs", "n_envs", "autoreset_mode", "name", "spec", "slot", "env", "env_id", "id"),
    *("max_episode_steps", "disable_env_checker", "vectorization_mode", "vector_kwargs", "wrappers", "replace"),
    *("out", "algorithm", "seed", "seeds", "steps", "recipe", "set", "holdout", "resume", "overwrite", "start_from"),
    *("extend", "jobs", "ray", "tensorboard", "progress", "command", "then"),
    *("agents", "episodes", "snr_points", "outage_rate", "all_samples", "allow_pickle", "vecnormalize", "batched"),
    *("baselines", "sweep", "over", "save_slots", "json", "help"),
    *("channels", "axes", "variable", "users", "pair_positions", "pair_seed", "conjugate", "normalize", "drop_nan"),
    "max_gib",
)


class Keyword(NamedTuple):
    default: Any
    annotation: Any  # None if there is none
    help: str
    is_interface: bool  # it changes only how an agent sees and acts


def _described(owner: type) -> dict[str, str]:
    """The entries under "Args:" in a docstring."""
    section = inspect.cleandoc(owner.__doc__ or "").partition("Args:\n")[2]
    return {name: " ".join(text.split()) for name, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.M)}


def _own_parameters(owner: type[Task]) -> list[inspect.Parameter]:
    """Those of its `__init__` that can be given by name."""
    _self, *parameters = inspect.signature(owner.__init__).parameters.values()
    if not any(one.kind is one.VAR_KEYWORD for one in parameters):
        raise checks.InputError(f"{owner.__name__}.__init__ must take **keywords and pass them to super().__init__.")
    return [one for one in parameters if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD)]


def _source_parameters(any_users: bool) -> list[inspect.Parameter]:
    unused = ("weak_user_db",) if any_users else ("num_users", "user_gain_db")
    parameters = inspect.signature(ChannelSource.__init__).parameters.values()
    return [one for one in parameters if one.kind is one.KEYWORD_ONLY and one.name not in unused]


def _parameters(kind: type[Task], owners: list[type[Task]]) -> list[inspect.Parameter]:
    """From the task's own to its channel source's. A name may come more than once."""
    usual = kind.usual()
    parameters = []
    for owner in owners:
        if owner is Task:
            parameters += [one.replace(default=usual.get(one.name, one.default)) for one in _own_parameters(Task)]
        elif "__init__" in vars(owner):
            parameters += _own_parameters(owner)
    return parameters + _source_parameters(kind.any_users)


def _read_keywords(kind: type[Task]) -> dict[str, Keyword]:
    """Every keyword that the task takes, its bases' and its channel source's included."""
    owners = [owner for owner in kind.__mro__ if issubclass(owner, Task)]
    helps = {name: text for owner in reversed(owners) for name, text in _described(owner).items()}
    found: dict[str, Keyword] = {}
    for parameter in _parameters(kind, owners):
        name = parameter.name
        annotation = None if parameter.annotation is parameter.empty else parameter.annotation
        keyword = Keyword(parameter.default, annotation, helps.get(name, ""), name in kind.interface_keywords)
        found.setdefault(name, keyword)

    common = [name for name in found if name in _described(Task) and not name.endswith("_dbm")]
    checks.known_keys(f"key in {kind.__name__}.defaults", kind.defaults, common)
    for name in found:
        if name in _RESERVED:
            raise checks.InputError(f"{kind.__name__}.__init__ has the keyword {name!r}, which is reserved. Rename it.")
    return found


keywords_of: Callable[[type], dict[str, Keyword]] = cache(_read_keywords)


def task_class(task: object) -> type[Task]:
    """`task` is a class, or the "module:Class" that an env id is registered with."""
    try:
        kind = pkgutil.resolve_name(task) if isinstance(task, str) else task
    except (ImportError, AttributeError, ValueError) as error:
        raise checks.InputError(f"register_task was given {task!r}, which cannot be imported: {error}.") from None
    if not isinstance(kind, type) or not issubclass(kind, Task):
        raise checks.InputError(f"register_task takes a subclass of rsma_env.Task, got {checks.show(kind)}.")
    keywords_of(kind)
    return kind


def build_task(task: type[Task] | str, keywords: Mapping[str, Any]) -> Task:
    kind = task_class(task)
    known = keywords_of(kind)
    checks.known_keys("keyword", keywords, known, kind.refused_keywords)
    for name, keyword in known.items():
        if keyword.default is inspect.Parameter.empty and name not in keywords:
            raise checks.InputError(f"{kind.__name__}.__init__ needs the keyword {name!r}.")
    built = kind(**keywords)
    if not is_ours(kind):  # ours pass the same checks in the tests, and skip their cost
        guard(built)
    return built


def make_task(env_id: str, /, **keywords: Any) -> Task:
    """The task inside `gymnasium.make(env_id, **keywords)`, to play in batches without an env.

    Args:
        env_id: a registered id, or "module:Id".
        keywords: the env's.

    Example:
        >>> import numpy as np
        >>> import rsma_env
        >>> task = rsma_env.make_task("RSMA-PowerSplit-v0", snr_db=20)
        >>> slots = task.begin(np.random.default_rng(0), 1000)
        >>> rewards, info = task.play(slots, np.full((1000, 1), 0.5))
        >>> task.observe(slots).shape, rewards.shape
        ((1000, 5), (1000,))
    """
    registered = dict(gymnasium.spec(find_task(env_id)).kwargs)
    return build_task(registered.pop("task"), registered | keywords)


def task_type(env_id: str) -> type[Task]:
    """The `Task` subclass behind `env_id`, to ask for its declarations without building it."""
    return task_class(gymnasium.spec(find_task(env_id)).kwargs["task"])


def task_keywords(env_id: str) -> dict[str, Keyword]:
    """The keywords that the env `env_id` takes.

    Returns:
        By name, each with its `default`, `annotation`, `help` and `is_interface`, which says that it changes only
        how an agent sees and acts.
    """
    registered = gymnasium.spec(find_task(env_id)).kwargs
    kind = task_class(registered["task"])
    defaults = {"num_users": DEFAULT_USERS, **kind.defaults, **registered}
    return {name: one._replace(default=defaults.get(name, one.default)) for name, one in keywords_of(kind).items()}
