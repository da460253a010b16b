"""Training by the gradient of the measure, through the task's `gradient_model`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig, is_built_in_model
from rsma_agents._streams import random_stream
from rsma_agents._torch.model import TorchModel, has_model, model_of, value_and_shortfall
from rsma_agents._torch.network import TrainableNetwork
from rsma_agents._training.muon import orthogonalised
from rsma_env import Slots, Task, make_task, task_type
from rsma_env._checks import InputError

_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.02
_ADAM_STEP = 0.2  # the usual size of each entry's step under Adam, which an orthogonalised one is scaled to
_GRADIENT_NORM = 0.1  # far below most, so that every size of task weighs alike
_PROBE_ROWS = 7


def _trainable_model(task: Task, env_id: str) -> TorchModel:
    if not has_model(task):
        raise InputError(
            f"The algorithm 'gradient' needs a differentiable model, which {env_id} lacks. A task of your own "
            "is a DifferentiableTask, or declares a gradient_model in the class that has its value."
        )
    if task.has_state:
        raise InputError(f"The algorithm 'gradient' climbs one slot at a time, but {env_id} has a state.")
    return model_of(task)


def _check_graph(model: TorchModel, slots: Slots) -> None:
    """A mistake in a model would otherwise broadcast in silence, or fail deep inside torch."""
    centre = torch.tensor(np.tile(model.task.box.mean(0), (_PROBE_ROWS, 1)), requires_grad=True)
    value, shortfall = value_and_shortfall(model, slots, centre, 0.0)
    where = f"{type(model).__name__}.value"
    for result in value, shortfall:
        if result.shape != (_PROBE_ROWS,):
            raise InputError(f"{where} must give ({_PROBE_ROWS},) for {_PROBE_ROWS} slots, got {tuple(result.shape)}.")
    if not value.requires_grad:
        raise InputError(f"{where} has no gradient. Compute it from the actions in torch, without NumPy or detach.")


def _in_box(task: Task, shares: Tensor) -> Tensor:
    """Actions from shares of the box. A saturated output lies on a face, where a root has no finite slope."""
    low, high = torch.tensor(task.box)
    actions = (low + (high - low) * shares).clamp(max=high)
    is_on_face = ((actions == low) | (actions == high)).any(1, keepdim=True)
    actions.register_hook(lambda slopes: slopes.masked_fill(is_on_face & ~slopes.isfinite(), 0.0))
    return actions


def _refuse_other_interface(config: RunConfig, changes: Mapping[str, Any]) -> None:
    """One network plays all sizes, and a run records only the data of its own keywords."""
    kind = task_type(config.env_id)
    fixed = [*kind.interface_keywords, *kind.data_keywords]
    if config.data or not is_built_in_model(changes.get("channel")):
        fixed.append("channel")
    for name in changes:
        if name in fixed:
            unless = ", unless each is a built-in fading model" if name == "channel" else ""
            raise InputError(f"{name} must be the same for all sizes{unless}. Give it as a keyword of the env.")


def _models_of_sizes(config: RunConfig, env_keywords: Mapping[str, Any]) -> list[TorchModel]:
    models = []
    for changes in config.size_keywords:
        _refuse_other_interface(config, changes)
        models.append(model_of(make_task(config.env_id, **{**env_keywords, **changes})))
    return models


class GradientLearner:
    """A step is one slot. The layers' matrices move by orthogonalised momentum, and the rest by Adam."""

    file_names: tuple[str, ...] = (run.WEIGHTS,)

    def __init__(self, config: RunConfig, env_keywords: Mapping[str, Any]) -> None:
        self._recipe = config.recipe
        self._seed = config.seed
        self.steps = 0
        self.rollout_size = config.recipe["batch_size"]

        model = _trainable_model(make_task(config.env_id, **env_keywords), config.env_id)
        self._models = _models_of_sizes(config, env_keywords) or [model]  # they take turns
        self._network = self._chosen_network(model)
        self._rng = random_stream(config.seed, "policy")
        self._weights = {
            name: torch.tensor(first, dtype=torch.float32, requires_grad=True)
            for name, first in self._network.first_weights(self._rng).items()
        }
        self._momenta = {name: torch.zeros_like(one) for name, one in self._weights.items() if one.ndim == 3}
        self._adam = torch.optim.Adam([one for one in self._weights.values() if one.ndim < 3], betas=(0.9, 0.99))

        self._check_sizes(config)
        _check_graph(model, model.task.begin(np.random.default_rng(0), _PROBE_ROWS))
        self.schedule(0.0)

    def _chosen_network(self, model: TorchModel) -> TrainableNetwork:
        width = self._recipe["width"]
        depth = self._recipe["depth"]
        if self._recipe.get("refine"):
            return model.refining_network(width, depth, [one.task for one in self._models])
        return model.network(width, depth)

    def _check_sizes(self, config: RunConfig) -> None:
        fixed_size = self.network().observation_size
        for entry, model in zip(config.recipe["sizes"], self._models, strict=False):  # there may be no sizes
            size = model.task.observation_space().shape[0]
            if fixed_size not in (None, size):
                raise InputError(
                    f"The network of {config.env_id} sees {fixed_size} numbers, but {entry} in sizes gives {size}."
                )

    def schedule(self, progress: float) -> None:
        recipe = self._recipe
        start, end = recipe["learning_rate"], recipe["final_learning_rate"]
        warm_up = min(0.1 + 100.0 * progress, 1.0)
        self._rate = (start + (end - start) * progress) * warm_up
        self._adam.param_groups[0]["lr"] = self._rate
        self._temperature = recipe["temperature"] ** (1.0 - progress) * recipe["final_temperature"] ** progress

    def reseed(self, segment: int) -> None:
        self._rng = random_stream(self._seed, "train", segment + 1)

    def _gain(self, model: TorchModel) -> Tensor:
        """What an update climbs, on fresh slots."""
        task = model.task
        slots = task.begin(self._rng, self.rollout_size)
        outputs = self._network.outputs(self._weights, task.observe(slots))
        actions = _in_box(task, outputs[:, : task.action_size])

        values, shortfalls = value_and_shortfall(model, slots, actions, self._temperature)
        price = self._recipe["shortfall_price"] * model.shortfall_scale
        barrier = self._network.barrier(outputs)
        merit = (task.measure.sign * values - price * shortfalls).mean() / model.measure_scale
        return merit + self._temperature * barrier.mean()

    @torch.no_grad()
    def _step_matrices(self) -> None:
        for name, momentum in self._momenta.items():
            weights = self._weights[name]
            if weights.grad is None:  # it belongs to another goal than this batch's
                continue
            momentum.mul_(_MOMENTUM).add_(weights.grad)
            direction = orthogonalised(weights.grad.add(momentum, alpha=_MOMENTUM))  # Nesterov's look ahead
            weights.mul_(1.0 - _WEIGHT_DECAY * self._rate)
            weights.sub_(direction, alpha=_ADAM_STEP * max(weights.shape[1:]) ** 0.5 * self._rate)

    def learn(self, steps: int, between_rollouts: Callable[[], bool]) -> None:
        last = self.steps + steps
        while self.steps < last and between_rollouts():
            for weights in self._weights.values():
                weights.grad = None
            turn = self.steps // self.rollout_size % len(self._models)
            loss = -self._gain(self._models[turn])
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._weights.values(), _GRADIENT_NORM)
            self._adam.step()
            self._step_matrices()
            self.steps += self.rollout_size

    def is_finite(self) -> bool:
        return all(weights.isfinite().all() for weights in self._weights.values())

    def network(self) -> Actor:
        weights = {name: one.detach().numpy().copy() for name, one in self._weights.items()}
        return self._network.actor(weights, self.steps)

    def files(self) -> dict[str, bytes]:
        return {run.WEIGHTS: self.network().to_bytes()}

    def state(self) -> dict[str, Any]:
        weights = {name: one.detach() for name, one in self._weights.items()}
        return {"parameters": weights, "momenta": self._momenta, "adam": self._adam.state_dict()}

    def adopt(self, network: Actor, state: dict[str, Any] | None) -> None:
        saved = self._network.weights_of(network)
        with torch.no_grad():
            for name, weights in self._weights.items():
                weights.copy_(torch.tensor(saved[name]))

    def restore(self, state: dict[str, Any]) -> None:
        with torch.no_grad():
            for name, weights in self._weights.items():
                weights.copy_(state["parameters"][name])
        self._momenta = state["momenta"]
        self.steps = state["steps"]
        self._adam.load_state_dict(state["adam"])
