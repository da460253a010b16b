"""Whether a saved SB3 model was trained on normalised observations. The answer only ever leads to a warning."""

from typing import TYPE_CHECKING

import numpy as np

from rsma_env import Task
from rsma_env._types import Array

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_ALIKE = 0.88  # a correlation that two independent observations hardly reach
_ENOUGH_ROWS = 4  # to correlate each column by itself


def _are_raw(observations: Array, task: Task) -> bool | None:
    """Whether the channel's part of them could be the env's own, or None if that cannot be told."""
    has_own_layout = type(task).observe is not Task.observe and type(task).reconstruct is Task.reconstruct
    # An overloaded cell cannot show the channels of a model that was trained with more antennas.
    if has_own_layout or task.source.num_antennas < task.source.num_users:
        return None
    encoder = task.encoder

    def can_be_read_back(candidates: Array) -> bool:
        again = encoder.observe(encoder.reconstruct(candidates))
        given = candidates[:, : encoder.size]
        is_clipped = np.abs(given) >= encoder.bound  # as with one antenna, and then it cannot be read back
        agrees = np.isclose(again, given, atol=1e-2) | is_clipped
        return bool(agrees.all(-1).mean() >= 0.5)

    noise = np.random.default_rng(0).normal(size=(8, observations.shape[1])).astype(np.float32)
    if can_be_read_back(noise):  # then anything can
        return None
    return can_be_read_back(observations)


def _correlation(first: Array, second: Array) -> float:
    if not first.std() or not second.std():
        return 0.0
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _are_alike(seen: Array, original: Array) -> bool:
    """Whether one seems to be the other, scaled and shifted."""
    if len(seen) >= _ENOUGH_ROWS:
        by_column = [_correlation(one, other) for one, other in zip(seen.T, original.T, strict=True)]
        likeness = float(np.median(by_column))
    else:
        likeness = _correlation(seen[:, :-1], original[:, :-1])
    return likeness > _ALIKE and not np.array_equal(seen, original)


def _is_off_policy(model: "BaseAlgorithm") -> bool:
    return hasattr(model, "replay_buffer_class")


def had_normaliser(model: "BaseAlgorithm") -> bool:
    """An on-policy model keeps an original observation only under VecNormalize, which may be for rewards alone."""
    return getattr(model, "_last_original_obs", None) is not None and not _is_off_policy(model)


def seems_normalised(model: "BaseAlgorithm", task: Task) -> bool:
    """SB3 keeps the last observation as the model saw it, and under VecNormalize also as the env gave it."""
    seen = getattr(model, "_last_obs", None)
    original = getattr(model, "_last_original_obs", None)
    if seen is None or np.shape(seen)[1:] != task.observation_space().shape:
        return False
    is_raw = _are_raw(np.asarray(seen, np.float32), task)
    if is_raw is not None:
        return not is_raw
    if original is None:
        return False
    if not _is_off_policy(model):
        return True
    # Off-policy models always keep a second one: without VecNormalize, that of the step before.
    return _are_alike(seen, original)
