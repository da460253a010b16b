"""Action maps, rates, objectives and whole tasks in torch, to train by their gradient.

Channels are complex, (..., users, antennas), and precoders (..., users + 1, antennas) with the common stream last.
Leading axes broadcast. Actions are in the env's own box.
"""

from rsma_agents._torch.model import TorchModel, has_model, task_value
from rsma_agents._torch.physics import (
    objective_value,
    ris_channels,
    scaled_precoders,
    stream_rates,
    structured_precoders,
)
from rsma_agents._torch.task import DifferentiableTask

__all__ = [
    "DifferentiableTask",
    "TorchModel",
    "has_model",
    "objective_value",
    "ris_channels",
    "scaled_precoders",
    "stream_rates",
    "structured_precoders",
    "task_value",
]
