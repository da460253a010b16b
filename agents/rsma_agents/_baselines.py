"""Agents that need no training."""

from typing import Any

import numpy as np

from rsma_agents._agent import Agent
from rsma_agents._streams import stream
from rsma_agents._wrappers import OpaqueWrapperError, trace
from rsma_env import _checks as checks
from rsma_env._tasks.task import Reference, Task, make_task
from rsma_env._types import Array, Slots

_FIT_SLOTS = 20_000
_FIT_ENTRIES = 2**21
_T_GRID = np.concatenate([np.linspace(0.0, 1.0, 21), np.logspace(-6.0, -1.5, 10)])


def fit_count(task: Task) -> int:
    return min(_FIT_SLOTS, _FIT_ENTRIES // task.source.num_antennas)


def fit_constant(task: Task, slots: Slots) -> Array:
    """The one action with the highest mean rate on `slots`."""
    from scipy.optimize import minimize

    def mean_rate(action: Array) -> float:
        return float(task.rates(slots, np.tile(action, (len(slots["snr_db"]), 1))).mean())

    starts = np.full((len(_T_GRID), task.action_size), 0.5)
    starts[:, 0] = _T_GRID
    start = max(starts, key=mean_rate)
    scale = mean_rate(start) or 1.0
    bounds = [(0.0, 1.0)] * task.action_size
    polished = minimize(lambda action: -mean_rate(action) / scale, start, bounds=bounds, method="L-BFGS-B")
    return max(start, polished.x, key=mean_rate)


def constant_label(task: Task) -> str:
    return "best constant t" if task.action_size == 1 else "best constant action"


def random_reference(task: Task, seed: int) -> Reference:
    rng = stream(seed, "policy")
    return Reference("random", lambda slots: rng.random((len(slots["snr_db"]), task.action_size)))


class Baseline(Agent):
    """A task's reference policy, acting on the channel that an observation describes."""

    def __init__(self, env_id: str, env_keywords: dict[str, Any], task: Task, reference: Reference) -> None:
        super().__init__(env_id, env_keywords, task.observation_space().shape[0])
        self._task, self._reference = task, reference

    def _act(self, observations: Array, deterministic: bool) -> Array:
        return self._task.box_actions(self._reference.act(self._task.reconstruct(observations)))


def _settings_of(env: Any) -> tuple[str, dict[str, Any]]:
    try:
        chain = trace(env)
        if chain.names:
            raise OpaqueWrapperError(chain.names[0], "changes the observations or the actions")
    except OpaqueWrapperError as error:
        raise checks.InputError(f"A baseline cannot play this env: {error}. Give it the env without that.") from None
    return chain.settings()


def baseline(name: str, env_id: Any = "RSMA-PowerSplit-v0", *, seed: int = 0, **env_keywords: Any) -> Agent:
    """A baseline for an env, whose settings it takes.

    Args:
        name: "constant" (the best constant action, fitted on a stream of its own) or "random"; for the
            power-split task also "oracle", "paper", "sdma", "noma" and "multicast"; for imperfect CSIT
            "closed_form" and "best_given_estimate"; for beamforming "closed_form" and "best_found".
        env_id: the env that it will play: single, vector or SB3's. Or an id, for the env that
            `gym.make(env_id, **env_keywords)` gives.
        seed: for "constant" and "random".
    """
    env_id = env_keywords.pop("env", env_id)
    if not isinstance(env_id, str):
        if env_keywords:
            raise checks.InputError(f"Give either an env or keywords such as {next(iter(env_keywords))}, not both.")
        env_id, env_keywords = _settings_of(env_id)
    task = make_task(env_id, **env_keywords)
    checks.choice("The baseline", name, [*task.references, "constant", "random"])
    if name == "constant":
        action = fit_constant(task, task.begin(stream(seed, "fit"), fit_count(task)))
        reference = Reference(constant_label(task), lambda slots: np.tile(action, (len(slots["snr_db"]), 1)))
    else:
        reference = random_reference(task, seed) if name == "random" else task.references[name]
    if not reference.is_causal:
        raise checks.InputError(
            f"{name!r} needs the true channel, which the observations of {env_id} lack. "
            "Its rate is in the env's info and in every evaluation."
        )
    return Baseline(env_id.removeprefix("rsma_env:"), env_keywords, task, reference)
