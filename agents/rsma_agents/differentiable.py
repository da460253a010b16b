"""The action maps, rates and objectives of RSMA-MultiUser-v0 in torch, to train by their gradient.

Channels are complex, (..., users, antennas), and precoders (..., users + 1, antennas) with the common stream last.
Leading axes broadcast. Actions are in the env's own box. The tests hold these functions to the env's kernels.
"""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from rsma_env import Task
from rsma_env import _checks as checks

__all__ = ["objective_value", "scaled_precoders", "stream_rates", "structured_precoders", "task_value"]

_LOADING_RANGE, _POWER_RANGE, _COMMON_CENTRE = 3.0, 4.0, 0.3
_SMALLEST_GAIN, _LOADING_LIMIT, _POWER_STEPS = 1e-12, 1e8, 6


def _squares(values: Tensor) -> Tensor:
    return values.real**2 + values.imag**2


def _root(values: Tensor) -> Tensor:
    """A square root whose gradient at 0 is 0."""
    return torch.where(values > 0, torch.where(values > 0, values, 1.0).sqrt(), 0.0)


def _unit(vectors: Tensor) -> Tensor:
    norms = _root(_squares(vectors).sum(-1, keepdim=True))
    return vectors / torch.where(norms > 0, norms, 1.0)


def _budget(snr_db: Any, like: Tensor) -> Tensor:
    return 10.0 ** (torch.as_tensor(snr_db, dtype=like.real.dtype, device=like.device)[..., None] / 10.0)


def _aligned(channels: Tensor) -> Tensor:
    """Unit channels, with the phases that make the Gram matrix's leading eigenvector real."""
    units = _unit(channels)
    gram = units.conj() @ units.mT
    vector = torch.take_along_dim(gram, _squares(gram).sum(-1).argmax(-1)[..., None, None], dim=-1)
    for _ in range(_POWER_STEPS):
        vector = gram @ vector
    return units * torch.where(vector != 0, torch.sgn(vector), 1.0)


def structured_precoders(
    channels: Tensor, actions: Tensor, snr_db: Any, objective: str = "max_min", error_gains: Tensor | None = None
) -> Tensor:
    """The precoders of `action="structured"`, or of `action="split"` if the action is t alone.

    Args:
        channels: those that the transmitter knows.
        actions: (..., 1 + 4·users) or (..., 1), in [0, 1].
        objective: it decides the design at the centre of the box.
        error_gains: (..., users), P·εσ² of an estimate.
    """
    checks.choice("objective", objective, ("max_min", "sum_rate"))
    users, budget = channels.shape[-2], _budget(snr_db, channels)
    if actions.shape[-1] not in (1, 1 + 4 * users):
        raise checks.InputError(f"{users} users take actions of 1 or {1 + 4 * users} numbers, got {actions.shape[-1]}.")
    t = actions[..., :1]
    numbers = 2.0 * actions[..., 1:] - 1.0 if actions.shape[-1] > 1 else torch.zeros_like(t).tile(4 * users)
    loading, power, real, imaginary = numbers.unflatten(-1, (users, 4)).unbind(-1)
    inverse = (1.0 if error_gains is None else 1.0 + error_gains) / (budget * _squares(channels).sum(-1)).clamp(
        min=_SMALLEST_GAIN
    )
    total = inverse.sum(-1, keepdim=True)
    damping, shares = (total, inverse) if objective == "max_min" else (users * inverse, 1.0)
    damping = damping * torch.exp(-_LOADING_RANGE * loading) + 1.0 / _LOADING_LIMIT
    shares = shares * torch.exp(_POWER_RANGE * power)

    units = _aligned(channels)
    identity = torch.eye(users, dtype=torch.bool, device=channels.device)
    gram = torch.where(identity, 1.0, units @ units.mH)  # transposed, since the beams are rows
    private = torch.linalg.solve(gram + torch.diag_embed(damping), units.expand(*damping.shape, -1))
    weights = torch.complex(_COMMON_CENTRE + real, imaginary) * (inverse / total).sqrt()
    beams = _unit(torch.cat([private, weights[..., None, :] @ units], dim=-2))
    shares = t * shares / shares.sum(-1, keepdim=True)
    return beams * _root(budget * torch.cat([shares, (1.0 - t).expand(*shares.shape[:-1], 1)], dim=-1))[..., None]


def scaled_precoders(actions: Tensor, num_users: int, snr_db: Any) -> Tensor:
    """The precoders of `action="precoders"`: all real parts, then all imaginary parts, scaled to the budget."""
    flat = torch.complex(*actions.chunk(2, dim=-1))
    return (_unit(flat) * _budget(snr_db, flat).sqrt()).unflatten(-1, (num_users + 1, -1))


def _lowest(values: Tensor, temperature: float) -> Tensor:
    return -temperature * torch.logsumexp(-values / temperature, dim=-1) if temperature else values.amin(-1)


def stream_rates(channels: Tensor, precoders: Tensor, temperature: float = 0.0) -> tuple[Tensor, Tensor]:
    """The private rates (..., users) and the common rate (...), in bit/s/Hz.

    Args:
        temperature: above 0, minima are smoothed by LogSumExp, which lowers them a little.
    """
    heard = _squares(channels.conj() @ precoders.mT)
    is_own = torch.eye(channels.shape[-2], dtype=torch.bool, device=channels.device)
    own, noise = heard[..., :-1].diagonal(dim1=-2, dim2=-1), 1.0 + heard[..., :-1].masked_fill(is_own, 0.0).sum(-1)
    private, common = (torch.log1p(sinr) / math.log(2.0) for sinr in (own / noise, heard[..., -1] / (noise + own)))
    return private, _lowest(common, temperature)


def objective_value(
    private: Tensor,
    common: Tensor,
    objective: str = "max_min",
    weights: Any = None,
    min_rates: Any = None,
    temperature: float = 0.0,
) -> tuple[Tensor, Tensor]:
    """The value and the shortfall, with the common rate shared in the best way, as in `rsma_env.score`."""
    if checks.choice("objective", objective, ("max_min", "sum_rate")) == "max_min":
        counts = torch.arange(1, private.shape[-1] + 1, device=private.device)
        levels = (common[..., None] + private.sort(-1).values.cumsum(-1)) / counts
        return _lowest(levels, temperature), torch.zeros_like(common)
    like: dict[str, Any] = {"dtype": private.dtype, "device": private.device}
    weights = torch.as_tensor(1.0 if weights is None else weights, **like).expand_as(private)
    lacking = (torch.as_tensor(0.0 if min_rates is None else min_rates, **like) - private).relu()
    needed = lacking.sum(-1)
    is_short = needed > common.relu()  # smoothing can push the common rate below 0
    reached = torch.where(is_short, common.relu() / torch.where(is_short, needed, 1.0), 1.0)
    spare = weights.amax(-1) * (common - reached * needed)
    return (weights * (private + reached[..., None] * lacking)).sum(-1) + spare, (needed - common.relu()).relu()


def has_model(task: object) -> bool:
    """Whether these functions give the task's measure. They do not for a subclass that has its own."""
    return isinstance(task, Task) and type(task).value.__module__.startswith("rsma_env._tasks.multi_user")


def task_value(task: Any, slots: Mapping[str, Any], actions: Tensor, temperature: float = 0.0) -> tuple[Tensor, Tensor]:
    """`task.value(slots, actions)` and the shortfall, for `rsma_env.make_task("RSMA-MultiUser-v0", ...)`."""
    if not has_model(task):
        raise checks.InputError(f"Only RSMA-MultiUser-v0 has a differentiable model, not {type(task).__name__}.")
    actions = actions.double()
    channels, known = (torch.as_tensor(slots[name], device=actions.device) for name in ("channels", task.source.known))
    if task.action == "precoders":
        precoders = scaled_precoders(actions, task.source.num_users, slots["snr_db"])
    else:
        if task.sort_users and task.action == "structured":
            order = torch.as_tensor(slots["gains"], device=actions.device).sort(dim=-1, descending=True, stable=True)[1]
            numbers = torch.take_along_dim(actions[:, 1:].unflatten(1, (-1, 4)), order.argsort()[..., None], dim=1)
            actions = torch.cat([actions[:, :1], numbers.flatten(1)], dim=1)
        errors = torch.as_tensor(slots["error_gains"], device=actions.device) if "error_gains" in slots else None
        precoders = structured_precoders(known, actions, slots["snr_db"], task.objective, errors)
    private, common = stream_rates(channels, precoders, temperature)
    return objective_value(private, common, task.objective, task.weights, task.min_rates, temperature)
