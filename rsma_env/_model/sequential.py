"""What the battery's and the queues' actions send."""

from functools import cached_property

import numpy as np

from rsma_env._model.batch import Batch
from rsma_env._model.beamforming import PlaneAllocation
from rsma_env._model.power_split import SplitAllocation, rates_of_splits
from rsma_env._types import Array


class SpentAllocation(SplitAllocation):
    """The power split at `energy` times the batch's power, which may be none."""

    def __init__(self, batch: Batch, t: Array, energy: Array) -> None:
        geometry, self._energy = batch.geometry(), energy
        geometry[:, :2] *= energy[:, None]
        super().__init__(batch, geometry, t, rates_of_splits(geometry, t), paper=False)

    @cached_property
    def _precoders(self) -> Array:
        return super()._precoders * np.sqrt(self._energy)[:, None, None]


class ScheduledAllocation(PlaneAllocation):
    """`actions` hold t, and the first user's shares of the private power and of the common rate."""

    def __init__(self, batch: Batch, actions: Array) -> None:
        super().__init__(batch, batch.geometry())
        t, private_share, self._common_share = actions.T.copy()
        self._designs = np.tile([0.0, 0.0, 0.0, 0.0, 0.5], (batch.size, 1))
        self._designs[:, 0], self._designs[:, 1] = t, np.where(self._weak[:, 0], 1.0 - private_share, private_share)
        self.t = batch.restore(t)

    @cached_property
    def _shares(self) -> Array:
        return np.column_stack([self._common_share, 1.0 - self._common_share]) * self._rates[:, -1:]
