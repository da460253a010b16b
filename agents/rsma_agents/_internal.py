"""What `rsma_eval` needs and users do not. These names may change."""

from rsma_agents._playing.rewrapping import SpacesDifferError, rewrap
from rsma_agents._playing.wrappers import Wrappers

__all__ = ["SpacesDifferError", "Wrappers", "rewrap"]
