"""The logarithms through which an agent sees a pair of channels."""

import math

from rsma_env._kernels.geometry import ordered, strong_user
from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._types import Array

FEATURE_COUNT = 5
FEATURE_BOUND = 12.0
# Near the means of log₁₀ of Pρ₁, Pρ_c2, ρ₁/ρ₂, ρ_c2/ρ₂ and ρ₁/ρ_c2 on the default distribution.
FEATURE_CENTRES = (1.25, 1.0, 0.5, 0.25, 0.25)
ERROR_FLOOR = 0.01  # an estimation error this far below the noise changes nothing

_TINY = 1e-100  # stands in for a zero under a logarithm
_DECADES_PER_NAT = 1.0 / math.log(10.0)

# The rows of the three powers and of their logarithms: Pρ_c2, ρ₁/ρ₂ and ρ₂/ρ_c2.
_COMMON, _IMBALANCE, _SEPARATION = range(3)


@scalar
def _decades(value: float) -> float:
    return math.log(max(value, _TINY)) * _DECADES_PER_NAT


@borrowing_kernel
def feature_powers(geometry: Array, powers: Array) -> None:
    """Fill the rows of `powers` (3, n), whose logarithms give all five features. NumPy takes those far quicker."""
    for i in range(len(geometry)):
        strong, weak, c, rho = ordered(geometry, i)
        common = 0.5 * (1.0 + c)  # the share of its gain that a user has on the common beam
        powers[_COMMON, i] = max(weak * common, _TINY)
        powers[_IMBALANCE, i] = max(max(strong, _TINY) / max(weak, _TINY), _TINY)
        powers[_SEPARATION, i] = max(rho / common, _TINY)


@borrowing_kernel
def write_features(logarithms: Array, observations: Array) -> None:
    """The first five entries, in the order of FEATURE_CENTRES, from the natural logarithms of `feature_powers`."""
    for i in range(len(observations)):
        common = logarithms[_COMMON, i] * _DECADES_PER_NAT
        imbalance = logarithms[_IMBALANCE, i] * _DECADES_PER_NAT
        overlap = -logarithms[_SEPARATION, i] * _DECADES_PER_NAT
        values = (common + imbalance - overlap, common, imbalance, overlap, imbalance - overlap)
        for j in range(FEATURE_COUNT):
            observations[i, j] = min(max(values[j] - FEATURE_CENTRES[j], -FEATURE_BOUND), FEATURE_BOUND)


@borrowing_kernel
def write_error_features(geometry: Array, error_gains: Array, observations: Array, by_strength: bool) -> None:
    """The last two entries: log₁₀(P·εσ² + ERROR_FLOOR) for each user, the stronger estimate first if asked."""
    last = observations.shape[1] - 1
    for i in range(len(geometry)):
        first = strong_user(geometry, i) if by_strength else 0
        observations[i, last - 1] = min(_decades(error_gains[i, first] + ERROR_FLOOR), FEATURE_BOUND)
        observations[i, last] = min(_decades(error_gains[i, 1 - first] + ERROR_FLOOR), FEATURE_BOUND)
