"""Gymnasium environments for rate-splitting multiple access, with their rate model and oracle.

Importing this package registers the environments. The names listed in __init__.pyi load on first use.
"""

import gymnasium as _gymnasium
import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

for _env_id, _task in {
    "RSMA-PowerSplit-v0": "power_split:PowerSplit",
    "RSMA-ImperfectCSIT-v0": "imperfect_csit:ImperfectCsit",
    "RSMA-Beamforming-v0": "beamforming:Beamforming",
}.items():
    if _env_id not in _gymnasium.registry:
        _gymnasium.register(
            _env_id,
            entry_point="rsma_env:RsmaEnv",
            vector_entry_point="rsma_env:RsmaVectorEnv",
            # Gymnasium's passive checker breaks for good if the first reset raises. The tests run the full one.
            disable_env_checker=True,
            kwargs={"task": f"rsma_env._tasks.{_task}"},
        )
