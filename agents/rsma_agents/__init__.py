"""Baselines, Stable-Baselines3 training and saved runs for rsma_env.

The names listed in __init__.pyi load on first use, and only training imports torch.
"""

import lazy_loader as _lazy_loader

import rsma_env as _rsma_env

__version__ = _rsma_env.__version__
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
