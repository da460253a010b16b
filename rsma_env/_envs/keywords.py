"""A task's keywords as attributes of its env, which can be set between episodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rsma_env import _checks as checks
from rsma_env._protocol.building import build_task, keywords_of
from rsma_env._protocol.task import Task

# The SNR can be given in two ways, and the one set last holds.
_REPLACES = {"snr_db": ("tx_power_dbm", "noise_power_dbm"), "tx_power_dbm": ("snr_db",), "noise_power_dbm": ("snr_db",)}


def _is_same(one: object, other: object) -> bool:
    return one is other or (isinstance(one, int | float) and type(one) is type(other) and one == other)


@dataclass(frozen=True, eq=False)
class Setup:
    """A task beside the keywords that it was built from."""

    entry_point: type[Task]
    keywords: Mapping[str, Any]
    task: Task

    def value(self, name: str) -> Any:
        """The keyword as given, else its default. Defaults that depend on the channels are the source's."""
        value = self.keywords.get(name, keywords_of(type(self.task))[name].default)
        if value is not None:
            return value
        owner = self.task if name == "observation" else self.task.source
        return getattr(owner, name, None)

    def is_like(self, other: "Setup") -> bool:
        """True only if the keywords are surely equal. Arrays and other objects count if they are the same one."""
        return self.keywords.keys() == other.keywords.keys() and all(
            _is_same(value, other.keywords[name]) for name, value in self.keywords.items()
        )

    def changed(self, name: str, value: Any) -> "Setup":
        replaced = () if value is None else _REPLACES.get(name, ())
        keywords = {key: old for key, old in self.keywords.items() if key not in replaced} | {name: value}
        dropped = {key: old for key, old in self.keywords.items() if key in replaced}
        keywords |= self.task.keywords_in_place_of(dropped, keywords)
        samples = self.task.source.samples
        is_new_data = name in ("channel", *self.task.data_keywords)
        already_read = samples.as_keywords() if samples and not is_new_data else {}
        task = build_task(self.entry_point, keywords | already_read)
        if task.observation_space() != self.task.observation_space() or task.action_space() != self.task.action_space():
            raise checks.InputError(f"{name}={checks.show(value)} would change the env's spaces. Make a new env.")
        return Setup(self.entry_point, keywords, task)


class KeywordAttribute:
    """One for each keyword, because a `__setattr__` on the env would slow every step.

    On an env whose task lacks the keyword, it is an ordinary attribute.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self._name in env._keyword_names:
            return env._keyword(self._name)
        if self._name not in vars(env):
            raise AttributeError(f"{type(env).__name__!r} object has no attribute {self._name!r}")
        return vars(env)[self._name]

    def __set__(self, env: Any, value: Any) -> None:
        if self._name in env._keyword_names:
            env._set_keyword(self._name, value)
        else:
            vars(env)[self._name] = value
