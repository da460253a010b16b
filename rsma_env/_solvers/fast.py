"""The compiled two-user solver."""

import numpy as np

from rsma_env._kernels.beamforming import solver as free
from rsma_env._kernels.beamforming.designs import DESIGN_SIZE
from rsma_env._kernels.beamforming.differences import WORK_SIZE
from rsma_env._kernels.jit import over_rows
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.beamforming import DesignAllocation
from rsma_env._types import Array

SCHEMES = {"rsma": free.RSMA, "sdma": free.SDMA, "noma": free.NOMA, "multicast": free.MULTICAST}


def _solve_rows(geometry: Array, designs: Array, rates: Array, scheme: int) -> None:
    free.best_designs_and_rates(geometry, designs, rates, scheme, np.empty(WORK_SIZE))


def _designs_and_rates(geometry: Array, scheme: str) -> tuple[Array, Array]:
    designs = np.empty((len(geometry), DESIGN_SIZE))
    rates = np.empty(len(geometry))
    over_rows(_solve_rows, (geometry, designs, rates), SCHEMES[scheme], grain=200)
    return designs, rates


def best_found_designs(geometry: Array, scheme: str = "rsma") -> Array:
    return _designs_and_rates(geometry, scheme)[0]


def solve_pairs(batch: Batch, scheme: str) -> Allocation:
    geometry = batch.geometry()
    designs, rates = _designs_and_rates(geometry, scheme)
    return DesignAllocation(batch, geometry, designs, rates, scheme == "noma")
