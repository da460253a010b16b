"""Which hyperparameters a user may set, and to what."""

import inspect
import math
import re
from collections.abc import Mapping

from rsma_agents._playing.network import ACTIVATIONS
from rsma_agents._training.algorithms import ALGORITHMS
from rsma_env import _checks as checks

PPO_FLAGS = ("compare_advantages", "quick_updates", "orthogonal_updates")
_FLAGS = ("learn_noise", "normalize_advantage", "refine", *PPO_FLAGS)

# Arguments of SB3's constructors that are no hyperparameters, or whose policies the weights file cannot hold.
_NOT_OFFERED = {
    "policy",
    "env",
    "policy_kwargs",
    "seed",
    "device",
    "verbose",
    "tensorboard_log",
    "stats_window_size",
    "use_sde",
    "sde_sample_freq",
    "use_sde_at_warmup",
    "action_noise",
    "optimize_memory_usage",
    "rollout_buffer_class",
    "rollout_buffer_kwargs",
    "replay_buffer_class",
    "replay_buffer_kwargs",
    "_init_setup_model",
}

# The lowest and the highest value of each whole number.
_COUNTS = {
    "steps": (1, 10**12),
    "n_envs": (1, checks.MAX_ENVS),
    "checkpoints": (1, 10**6),
    "n_steps": (1, 10**6),
    "validation_episodes": (1, 10**6),
    "batch_size": (2, 10**7),
    "n_epochs": (1, 10**4),
    "buffer_size": (1, 10**8),
    "learning_starts": (0, 10**12),
    "train_freq": (1, 10**6),
    "gradient_steps": (-1, 10**6),
    "width": (4, 2048),
    "depth": (1, 64),
    "shared_luck": (1, 1024),
    "policy_delay": (1, 10**6),
    "target_update_interval": (1, 10**9),
}

# The same for real numbers. One that is not listed may be anything from 0 up.
_RANGES = {
    "gamma": (0.0, 1.0),
    "gae_lambda": (0.0, 1.0),
    "tau": (0.0, 1.0),
    "noise": (1e-6, 10.0),
    "final_noise": (1e-6, 10.0),
    "learning_rate": (1e-12, 1e3),
    "final_learning_rate": (1e-12, 1e3),
    "temperature": (1e-6, 10.0),
    "final_temperature": (1e-6, 10.0),
    "reward_power": (0.01, 1.0),
    "reward_offset": (-math.inf, math.inf),
    "target_entropy": (-math.inf, math.inf),
}


def sb3_keys(algorithm: str) -> set[str]:
    """The hyperparameters that go straight to SB3's constructor."""
    parameters = inspect.signature(ALGORITHMS[algorithm].sb3_class).parameters
    return set(parameters) - _NOT_OFFERED


def range_of(key: str) -> tuple[float, float]:
    return _RANGES.get(key, (0.0, math.inf))


def _is_automatic(algorithm: str, key: str, value: object) -> bool:
    """Whether the value is "auto", where that is allowed. SAC also takes a start, as in "auto_0.1"."""
    if key in ("reward_scale", "reward_offset"):
        return value == "auto"
    if algorithm == "sac" and key in ("ent_coef", "target_entropy"):
        return re.fullmatch(r"auto(_\d*\.?\d+)?", str(value)) is not None
    return False


def _check_widths(key: str, value: object) -> None:
    if not isinstance(value, list | tuple):
        raise checks.InputError(f"{key} must be a list of layer widths, got {checks.show(value)}.")
    for width in value:
        checks.integer(f"Each width in {key}", width, 1, 8192)


def _check_noise_factors(value: object) -> None:
    if not isinstance(value, Mapping):
        raise checks.InputError(f"noise_factors must be a table, as in {{power = 0.5}}, got {checks.show(value)}.")
    for factor in value.values():
        checks.number("Each of noise_factors", factor, 1e-3, 1e3)


def _check_sizes(value: object) -> None:
    """The env checks the keywords in a table."""
    pairs = value
    if isinstance(value, list | tuple):
        pairs = [size for size in value if not isinstance(size, Mapping)]
        if not pairs:
            return
    if checks.numeric_array("sizes", pairs, "iu").shape[1:] != (2,):
        raise checks.InputError(
            f"sizes must be a list of [users, antennas], or of tables of env keywords, got {checks.show(value)}."
        )


def check_value(algorithm: str, key: str, value: object) -> None:
    if key == "env" or _is_automatic(algorithm, key, value):  # the env checks its own keywords
        return
    if key in _COUNTS:
        checks.integer(key, value, *_COUNTS[key])
    elif key in _FLAGS:
        checks.flag(key, value)
    elif key in ("net_arch", "critic_net_arch"):
        _check_widths(key, value)
    elif key == "noise_factors":
        _check_noise_factors(value)
    elif key == "sizes":
        _check_sizes(value)
    elif key == "activation":
        checks.choice(key, value, ACTIVATIONS)
    else:
        checks.number(key, value, *range_of(key))
