"""Gymnasium environments for rate-splitting multiple access, with their rate model and oracle.

Importing this package registers the environments. The names listed in __init__.pyi load on first use.
"""

import lazy_loader as _lazy_loader

from rsma_env._registry import enter_task as _enter_task
from rsma_env._registry import registered_tasks as _registered_tasks

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

for _env_id, _task in {
    "RSMA-PowerSplit-v0": "power_split:PowerSplit",
    "RSMA-ImperfectCSIT-v0": "imperfect_csit:ImperfectCsit",
    "RSMA-Beamforming-v0": "beamforming:Beamforming",
    "RSMA-Battery-v0": "sequential.battery:Battery",
    "RSMA-Queues-v0": "sequential.queues:Queues",
    "RSMA-MultiUser-v0": "multi_user.task:MultiUser",
    "RSMA-Uplink-v0": "uplink.task:Uplink",
    "RSMA-RIS-v0": "surface.task:Surface",
}.items():
    if _env_id not in _registered_tasks():
        _enter_task(_env_id, f"rsma_env._tasks.{_task}", __name__, {})
