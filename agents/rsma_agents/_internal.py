"""What `rsma_eval` needs and users do not. These names may change."""

from rsma_agents._playing.rewrapping import SpacesDifferError, rewrap
from rsma_agents._playing.wrappers import Wrappers
from rsma_agents._runs.config import is_built_in_model
from rsma_agents._runs.other_channels import DBM_KEYWORDS, is_built_in, superseded_by

__all__ = [
    "DBM_KEYWORDS",
    "SpacesDifferError",
    "Wrappers",
    "is_built_in",
    "is_built_in_model",
    "rewrap",
    "superseded_by",
]
