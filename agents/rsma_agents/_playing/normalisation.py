"""Whether a saved SB3 model was trained on normalised observations. The answer only ever leads to a warning."""

from typing import Any

import numpy as np

from rsma_env import Task
from rsma_env._types import Array

_ALIKE = 0.88  # a correlation that two independent observations hardly reach
_ENOUGH_ROWS = 4  # to correlate each column by itself


def _are_raw(observations: Array, task: Task) -> bool | None:
    """Whether the channel's part of them could be the env's own, or None if that cannot be told."""
    has_own_layout = type(task).observe is not Task.observe and type(task).reconstruct is Task.reconstruct
    # An overloaded cell cannot show the channels of a model that was trained with more antennas.
    if has_own_layout or task.source.num_antennas < task.source.num_users:
        return None
    encoder = task.encoder

    def fit(candidates: Array) -> bool:
        again = encoder.observe(encoder.reconstruct(candidates))
        given = candidates[:, : encoder.size]
        is_clipped = np.abs(given) >= encoder.bound  # as with one antenna, and then it cannot be read back
        agrees = np.isclose(again, given, atol=1e-2) | is_clipped
        return bool(agrees.all(-1).mean() >= 0.5)

    noise = np.random.default_rng(0).normal(size=(8, observations.shape[1])).astype(np.float32)
    return None if fit(noise) else fit(observations)


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1]) if first.std() and second.std() else 0.0


def had_normaliser(model: Any) -> bool:
    """An on-policy model keeps an original observation only under VecNormalize, which may be for rewards alone."""
    return getattr(model, "_last_original_obs", None) is not None and not hasattr(model, "replay_buffer_class")


def seems_normalised(model: Any, task: Task) -> bool:
    """SB3 keeps the last observation as the model saw it, and under VecNormalize also as the env gave it."""
    seen = getattr(model, "_last_obs", None)
    original = getattr(model, "_last_original_obs", None)
    if seen is None or np.shape(seen)[1:] != task.observation_space().shape:
        return False
    is_raw = _are_raw(np.asarray(seen, np.float32), task)
    if is_raw is not None:
        return not is_raw
    if original is None or not hasattr(model, "replay_buffer_class"):
        return original is not None
    # Off-policy models always keep a second one: without VecNormalize, that of the step before.
    if len(seen) >= _ENOUGH_ROWS:
        likeness = np.median([_correlation(*columns) for columns in zip(seen.T, original.T, strict=True)])
    else:
        likeness = _correlation(seen[:, :-1], original[:, :-1])
    return bool(likeness > _ALIKE) and not np.array_equal(seen, original)
