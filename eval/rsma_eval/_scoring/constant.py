"""The best constant action, always fitted on other channels than it is scored on."""

import numpy as np

from rsma_agents._baselines import fit_constant, fit_count
from rsma_agents._data import spread_rows
from rsma_agents._streams import stream
from rsma_env._tasks.task import Task
from rsma_env._types import Array, Slots
from rsma_eval._scoring.setting import Setting


class BestConstant:
    """One constant for each SNR point. On a file, the even samples play the constant of the odd ones, and back."""

    def __init__(self, setting: Setting, task: Task, snr_points: list[float | None], seed: int) -> None:
        count, samples = fit_count(task), task.source.samples
        folds: list[Array | None] = [None]
        if samples and len(samples) > 1:
            folds = [np.resize(2 * spread_rows(len(samples) // 2, count) + parity, count) for parity in (1, 0)]
        elif samples:
            # One sample leaves no other, so Rayleigh fading of the same strength stands in.
            level = tuple(np.clip(np.add(task.source.snr_db, samples.typical_gain_db), -300, 300))
            unset = dict.fromkeys(("channel", "tx_power_dbm", "noise_power_dbm"))
            task = setting.task(**unset, num_antennas=samples.num_antennas, snr_db=level)
        offset = samples.typical_gain_db if samples and len(samples) == 1 else 0.0
        self._actions = {}
        for point in snr_points:
            options = None if point is None else {"snr_db": np.clip(point + offset, -300, 300)}
            fits = [fit_constant(task, task.begin(stream(seed, "fit"), count, options, rows)) for rows in folds]
            self._actions[point] = np.array(fits)

    def __call__(self, slots: Slots) -> Array:
        actions = self._actions.get(None, self._actions.get(float(slots["snr_db"][0])))
        assert actions is not None
        return actions[slots["episode"] % len(actions)]
