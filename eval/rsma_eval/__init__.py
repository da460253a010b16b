"""Scoring agents against the oracle, reports, the paper's figures, benchmarks and the `rsma` command.

The names listed in __init__.pyi load on first use.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
