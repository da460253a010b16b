"""The best constant action, always fitted on other channels than it is scored on."""

import numpy as np

from rsma_agents import random_stream
from rsma_env import ChannelSet, Reference, Slots, Task, best_constant
from rsma_env._checks import MAX_DB
from rsma_env._types import Array
from rsma_eval._scoring.setting.setting import Setting


def _stand_in(setting: Setting, samples: ChannelSet) -> Task:
    """Rayleigh fading of the same strength as the samples."""
    task = setting.task
    level = tuple(np.clip(np.add(task.source.snr_db, samples.typical_gain_db), -MAX_DB, MAX_DB))
    unset = dict.fromkeys(("channel", *task.data_keywords, "tx_power_dbm", "noise_power_dbm"))
    unset |= dict.fromkeys(task.keywords_superseded(setting.keywords, {**setting.keywords, **unset}))
    users = {"num_users": samples.num_users} if task.any_users else {}
    kept = {name: value for name, value in setting.keywords.items() if name not in unset}
    dropped = {name: value for name, value in setting.keywords.items() if name in unset}
    instead = dict(task.keywords_in_place_of(dropped, kept))
    return setting.variant(**unset | instead | users | samples.size_keywords(), snr_db=level)


def fitted_constant(setting: Setting) -> Reference:
    """One constant for each SNR point. On a file, the even samples play the constant of the odd ones, and back."""
    task = setting.task
    samples = setting.rows
    offset = 0.0
    folds: list[Array | None] = [None]
    if samples and len(samples) > 1:
        folds = [2 * np.arange(len(samples) // 2, dtype=np.int64) + parity for parity in (1, 0)]
    elif samples:  # one sample leaves no other
        task = _stand_in(setting, samples)
        offset = samples.typical_gain_db

    actions = {}
    for point in setting.snr_points:
        options = None if point is None else {"snr_db": np.clip(point + offset, -MAX_DB, MAX_DB)}
        fits = [best_constant(task, random_stream(setting.seed, "fit"), options, rows) for rows in folds]
        actions[point] = np.concatenate([fit.act({"snr_db": np.zeros(1)}) for fit in fits if fit.act])

    def act(slots: Slots) -> Array:
        fitted = actions[None if None in actions else float(slots["snr_db"][0])]
        return fitted[slots["episode"] % len(fitted)]

    return Reference(fits[0].label, act)
