"""An env that the caller passed in place of an id."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from rsma_agents._internal import Wrappers
from rsma_env import task_type
from rsma_env._checks import InputError, show

_DBM = ("tx_power_dbm", "noise_power_dbm")


class GivenEnv(NamedTuple):
    env_id: str | None
    keywords: Mapping[str, Any]
    wrappers: Wrappers

    def keywords_with(self, given: Mapping[str, Any], varied: Collection[str] = ()) -> dict[str, Any]:
        """The env's keywords, except where the caller gives others, or varies them by a sweep or SNR points."""
        stated = {name for name, value in given.items() if value is not None}
        if self.env_id and self.keywords:
            stated |= given.keys() & task_type(self.env_id).none_keywords
        replaced = {*stated, *varied}
        if "snr_db" in replaced:
            replaced.update(_DBM)
        elif replaced.intersection(_DBM):
            replaced.add("snr_db")
        keywords = {**given} | {name: value for name, value in self.keywords.items() if name not in replaced}
        dropped = {name: value for name, value in self.keywords.items() if name in replaced and name not in varied}
        if not (self.env_id and dropped):
            return keywords
        instead = task_type(self.env_id).keywords_in_place_of(dropped, keywords)
        return keywords | {name: value for name, value in instead.items() if name not in varied}


def given_env(env: Any) -> GivenEnv:
    """`env` is an id, None, or an env of ours inside any wrappers."""
    if env is None or isinstance(env, str):
        return GivenEnv(env, {}, Wrappers())
    wrappers = Wrappers(env)
    settings = wrappers.required_settings()  # each distinct one among the sub-envs
    env_id, keywords = settings[0]
    if len(settings) > 1:
        other_id, other = settings[1]
        names = [name for name in keywords | other if show(keywords.get(name)) != show(other.get(name))]
        difference = "their id" if other_id != env_id else names[0]
        raise InputError(f"The sub-envs of this env differ in {difference}. Pass one env, or an id and its keywords.")
    return GivenEnv(env_id, keywords, wrappers)
