"""Hyperparameters: a shipped recipe for each env id and algorithm, with the user's changes on top."""

import inspect
import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsma_agents._playing.network import ACTIVATIONS
from rsma_agents._training.algorithms import ALGORITHMS
from rsma_env import _checks as checks

Recipe = dict[str, Any]

GRADIENT = "gradient"
WIDE = "wide"
_FOLDER = Path(__file__).parents[1] / "recipes"
# Arguments of SB3's constructors that are no hyperparameters, or whose policies the weights file cannot hold.
_NOT_OFFERED = {
    "policy", "env", "policy_kwargs", "seed", "device", "verbose", "tensorboard_log", "stats_window_size",
    "use_sde", "sde_sample_freq", "use_sde_at_warmup", "action_noise", "optimize_memory_usage",
    "rollout_buffer_class", "rollout_buffer_kwargs", "replay_buffer_class", "replay_buffer_kwargs",
    "_init_setup_model",
}  # fmt: skip
_PPO_FLAGS = ("compare_advantages", "quick_updates", "orthogonal_updates")
_COUNTS = {
    "steps": (1, 10**12), "n_envs": (1, checks.MAX_ENVS), "checkpoints": (1, 10**6), "n_steps": (1, 10**6),
    "validation_episodes": (1, 10**6), "batch_size": (2, 10**7), "n_epochs": (1, 10**4), "buffer_size": (1, 10**8),
    "learning_starts": (0, 10**12), "train_freq": (1, 10**6), "gradient_steps": (-1, 10**6),
    "width": (4, 2048), "depth": (1, 64), "shared_luck": (1, 1024),
    "policy_delay": (1, 10**6), "target_update_interval": (1, 10**9),
}  # fmt: skip
_RANGES = {
    "gamma": (0.0, 1.0), "gae_lambda": (0.0, 1.0), "tau": (0.0, 1.0), "noise": (1e-6, 10.0),
    "reward_power": (0.01, 1.0), "learning_rate": (1e-12, 1e3), "final_learning_rate": (1e-12, 1e3),
    "temperature": (1e-6, 10.0), "final_temperature": (1e-6, 10.0),
    "final_noise": (1e-6, 10.0), "reward_offset": (-math.inf, math.inf), "target_entropy": (-math.inf, math.inf),
}  # fmt: skip


def read_toml(path: str | os.PathLike[str]) -> Recipe:
    """Editors on Windows write a byte-order mark, UTF-16 or a code page, which tomllib alone refuses."""
    raw = Path(path).read_bytes()
    encoding = json.detect_encoding(raw)  # like JSON, TOML starts with ASCII
    try:
        text = raw.decode(encoding, "replace")
        recipe = tomllib.loads(text)
    except ValueError as error:
        raise checks.InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    # A file does not say which code page it is in. That is harmless in a comment, but a value would be a guess.
    if unreadable := re.search(r"[^'\"]*\ufffd[^'\"]*", repr(recipe)):
        raise checks.InputError(f"{path} is not in UTF-8, so {unreadable[0]!r} cannot be read. Save it as UTF-8.")
    return recipe


def sb3_keys(algorithm: str) -> set[str]:
    return set(inspect.signature(ALGORITHMS[algorithm].sb3_class).parameters) - _NOT_OFFERED


def merge(recipe: Mapping[str, Any], changes: Mapping[str, Any]) -> Recipe:
    if not isinstance(changes.get("env", {}), Mapping):
        raise checks.InputError(f"env must be a table of env keywords, got {checks.show(changes['env'])}.")
    return {**recipe, **changes, "env": {**recipe.get("env", {}), **changes.get("env", {})}}


def _check_value(algorithm: str, key: str, value: Any) -> None:
    automatic = ("ent_coef", "target_entropy") if algorithm == "sac" else ()
    if key in ("reward_scale", "reward_offset") and value == "auto":
        return
    if key in _COUNTS:
        checks.integer(key, value, *_COUNTS[key])
    elif key in ("net_arch", "critic_net_arch"):
        if not isinstance(value, list | tuple):
            raise checks.InputError(f"{key} must be a list of layer widths, got {checks.show(value)}.")
        for width in value:
            checks.integer(f"Each width in {key}", width, 1, 8192)
    elif key == "noise_factors":
        if not isinstance(value, Mapping):
            raise checks.InputError(f"{key} must be a table, as in {{power = 0.5}}, got {checks.show(value)}.")
        for factor in value.values():
            checks.number(f"Each of {key}", factor, 1e-3, 1e3)
    elif key == "sizes":
        if value not in ([], ()) and checks.numeric_array(key, value, "iu").shape[1:] != (2,):
            raise checks.InputError(f"sizes must be a list of [users, antennas], got {checks.show(value)}.")
    elif key == "activation":
        checks.choice(key, value, ACTIVATIONS)
    elif key in ("learn_noise", "normalize_advantage", *_PPO_FLAGS):
        checks.flag(key, value)
    elif key != "env" and not (key in automatic and re.fullmatch(r"auto(_\d*\.?\d+)?", str(value))):
        checks.number(key, value, *_RANGES.get(key, (0.0, math.inf)))


def has_own_recipe(env_id: str) -> bool:
    return (_FOLDER / f"{env_id}.toml").exists()


def shipped_recipe(env_id: str, algorithm: str = "ppo", has_state: bool = False, observation: str = "") -> Recipe:
    """The hyperparameters that training starts from, with the env's keywords under "env".

    Args:
        has_state: for a task that has no recipe of its own, whether its actions change the next slot.
        observation: the env's keyword. "csi" may have a recipe of its own.
    """
    if checks.choice("algorithm", algorithm, [*ALGORITHMS, GRADIENT]) == GRADIENT:
        return merge({}, read_toml(_FOLDER / "gradient.toml"))
    names = [env_id] if has_own_recipe(env_id) else ["any-task", *["any-task-with-state"] * has_state]
    recipe: Recipe = {}
    for tables in (read_toml(_FOLDER / f"{name}.toml") for name in ("defaults", *names)):
        for name in ("all", "td3", "ddpg") if algorithm == "ddpg" else ("all", algorithm):
            recipe = merge(recipe, tables.get(name, {}))
        recipe = merge(recipe, tables.get("observation", {}).get(observation, {}).get(algorithm, {}))
    return recipe


def wide_changes(env_id: str, algorithm: str) -> Recipe:
    """The long training on all kinds of channels, as changes to the shipped recipe."""
    recipes = {path.stem: read_toml(path) for path in sorted((_FOLDER / WIDE).glob("*.toml"))}
    algorithms = {name: recipe.pop("algorithm", "ppo") for name, recipe in recipes.items()}
    if algorithms.get(env_id) == algorithm:
        return recipes[env_id]
    known = ", ".join(f"{one} on {name}" for name, one in algorithms.items())
    raise checks.InputError(f"The recipe {WIDE!r} is for {known}; not for {algorithm} on {env_id}.")


def changed_recipe(recipe: Recipe, algorithm: str, changes: Mapping[str, Any]) -> Recipe:
    allowed = set(recipe)
    if algorithm != GRADIENT:
        allowed |= {*sb3_keys(algorithm), "shared_luck", "reward_power"}
    if algorithm == "ppo":
        allowed |= {*_PPO_FLAGS, "boundary_pull", "noise_factors"}
    checks.known_keys(f"{algorithm.upper()} hyperparameter", changes, allowed)
    for key, value in changes.items():
        _check_value(algorithm, key, value)
    # A schedule keeps its shape when only its start is changed.
    starts = [key for key in changes if f"final_{key}" in recipe and changes[key] != recipe[key]]
    ends = {f"final_{key}": max(recipe[f"final_{key}"] * changes[key] / recipe[key], _RANGES[key][0]) for key in starts}
    if "n_envs" in changes and "shared_luck" in recipe:  # and the groups still fill the batch
        ends["shared_luck"] = math.gcd(recipe["shared_luck"], changes["n_envs"])
    return merge(recipe | ends, changes)
