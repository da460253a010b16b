"""What the packages above need and users do not. These names may change."""

from rsma_env._envs.serving import EpisodeServer
from rsma_env._protocol.gradient_search import gradient_search

__all__ = ["EpisodeServer", "gradient_search"]
