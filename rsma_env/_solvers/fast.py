"""The compiled two-user solver."""

import numpy as np

from rsma_env._kernels.beamforming import solver as free
from rsma_env._kernels.beamforming.designs import DESIGN_SIZE
from rsma_env._kernels.jit import over_rows
from rsma_env._types import Array

SCHEMES = {"rsma": free.RSMA, "sdma": free.SDMA, "noma": free.NOMA, "multicast": free.MULTICAST}


def best_found_designs(geometry: Array, scheme: str = "rsma") -> Array:
    designs = np.empty((len(geometry), DESIGN_SIZE))
    over_rows(free.best_designs, (geometry, designs), SCHEMES[scheme], grain=200)
    return designs
