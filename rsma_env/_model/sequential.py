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
        self._energy = energy
        geometry = batch.geometry()
        geometry[:, :2] *= energy[:, None]  # the users' gains
        super().__init__(batch, geometry, t, rates_of_splits(geometry, t), paper=False)

    @cached_property
    def _precoders(self) -> Array:
        return super()._precoders * np.sqrt(self._energy)[:, None, None]


class ScheduledAllocation(PlaneAllocation):
    """`actions` hold t, and the first user's shares of the private power and of the common rate."""

    def __init__(self, batch: Batch, actions: Array) -> None:
        super().__init__(batch, batch.geometry())
        t, private_share, common_share = actions.T.copy()
        self._common_share = common_share
        first_is_weak = self._weak[:, 0]
        strong_share = np.where(first_is_weak, 1.0 - private_share, private_share)
        zero_forcing = np.zeros(batch.size)
        halfway = np.full(batch.size, 0.5)
        self._designs = np.column_stack([t, strong_share, zero_forcing, zero_forcing, halfway])  # as in `beamform`
        self.t = batch.restore(t)

    @cached_property
    def _shares(self) -> Array:
        common_rate = self._rates[:, -1:]
        return np.column_stack([self._common_share, 1.0 - self._common_share]) * common_rate
