"""Training by the gradient of the rate, through the differentiable model."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import torch

from rsma_agents._playing.shared_network import GOAL_FEATURES, SharedNetwork, forward, graph_of, shapes
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._streams import random_stream
from rsma_agents._training.muon import orthogonalised
from rsma_agents.differentiable import has_model, task_value
from rsma_env import make_task
from rsma_env._checks import InputError

_MOMENTUM = 0.9
_FIRST_SCALES = {"back": 0.3, "head": 0.05}  # so that training starts at the centre of the box


class GradientLearner:
    """A step is one slot. The layers' matrices move by orthogonalised momentum, and the rest by Adam."""

    file_names: tuple[str, ...] = (run.WEIGHTS,)

    def __init__(self, config: RunConfig, env_keywords: Mapping[str, Any]) -> None:
        self._recipe, self._seed, self.steps = config.recipe, config.seed, 0
        self._task = cast(Any, make_task(config.env_id, **env_keywords))
        if not has_model(self._task):
            raise InputError(f"The algorithm 'gradient' needs a differentiable model, which {config.env_id} lacks.")
        if self._task.observation != "features" or self._task.sort_users:
            raise InputError(
                "The algorithm 'gradient' needs observation='features', and neither precoders nor sort_users."
            )
        sizes = ({"num_users": users, "num_antennas": antennas} for users, antennas in config.recipe["sizes"])
        self._tasks = [make_task(config.env_id, **{**env_keywords, **size}) for size in sizes] or [self._task]
        self.rollout_size = config.recipe["batch_size"]
        self._rng = rng = random_stream(config.seed, "policy")
        self._weights = {}
        for name, shape in shapes(config.recipe["width"], config.recipe["depth"]).items():
            spread = 0.0 if "bias" in name else _FIRST_SCALES.get(name, 0.7) / shape[-2] ** 0.5
            self._weights[name] = torch.tensor(rng.normal(0.0, spread, shape), dtype=torch.float32, requires_grad=True)
        self._weights["embed"].data[-GOAL_FEATURES:] = 0.0  # an input that training never varies then has no effect
        self._momenta = {name: torch.zeros_like(one) for name, one in self._weights.items() if one.ndim == 3}
        self._adam = torch.optim.Adam([one for one in self._weights.values() if one.ndim < 3], betas=(0.9, 0.99))
        self.schedule(0.0)

    def schedule(self, progress: float) -> None:
        start, end = self._recipe["learning_rate"], self._recipe["final_learning_rate"]
        self._rate = (start + (end - start) * progress) * min(0.1 + 100.0 * progress, 1.0)
        self._adam.param_groups[0]["lr"] = self._rate
        self._temperature = (
            self._recipe["temperature"] ** (1.0 - progress) * self._recipe["final_temperature"] ** progress
        )

    def reseed(self, segment: int) -> None:
        self._rng = random_stream(self._seed, "train", segment + 1)

    def _gain(self, task: Any) -> torch.Tensor:
        slots = task.begin(self._rng, self.rollout_size)
        nodes, edges = map(torch.from_numpy, graph_of(task.observe(slots)))
        actions = forward(self._weights, nodes, edges, torch)
        values, shortfalls = task_value(task, slots, actions[:, : task.action_size], self._temperature)
        price = self._recipe["shortfall_price"] * float(task.weights.max())
        # At the box's edge the gradient vanishes, and a stream that is switched off there never comes back.
        barrier = torch.log(actions * (1.0 - actions) + 1e-7)
        return (values - price * shortfalls).mean() + self._temperature * (
            0.2 * barrier[:, 0] + 0.1 * barrier.mean(1)
        ).mean()

    def learn(self, steps: int, between_rollouts: Callable[[], bool]) -> None:
        last = self.steps + steps
        while self.steps < last and between_rollouts():
            for weights in self._weights.values():
                weights.grad = None
            (-self._gain(self._tasks[self.steps // self.rollout_size % len(self._tasks)])).backward()
            torch.nn.utils.clip_grad_norm_(self._weights.values(), 0.1)  # far below most, so every size weighs alike
            self._adam.step()
            with torch.no_grad():
                for name, momentum in self._momenta.items():
                    weights, gradient = self._weights[name], self._weights[name].grad
                    assert gradient is not None
                    direction = orthogonalised(gradient.add(momentum.mul_(_MOMENTUM).add_(gradient), alpha=_MOMENTUM))
                    weights.mul_(1.0 - 0.02 * self._rate)
                    weights.sub_(direction, alpha=0.2 * max(weights.shape[1:]) ** 0.5 * self._rate)  # Adam's size
            self.steps += self.rollout_size

    def is_finite(self) -> bool:
        return all(weights.isfinite().all() for weights in self._weights.values())

    def network(self) -> SharedNetwork:
        weights, task = {name: one.detach().numpy().copy() for name, one in self._weights.items()}, self._task
        return SharedNetwork(weights, task.action, float(task.action_space().low[0]), self.steps)

    def files(self) -> dict[str, bytes]:
        return {run.WEIGHTS: self.network().to_bytes()}

    def state(self) -> dict[str, Any]:
        weights = {name: one.detach() for name, one in self._weights.items()}
        return {"parameters": weights, "momenta": self._momenta, "adam": self._adam.state_dict()}

    def adopt(self, network: Any, state: dict[str, Any] | None) -> None:
        with torch.no_grad():
            for name, weights in self._weights.items():
                weights.copy_(torch.tensor(network.weights[name]))

    def restore(self, state: dict[str, Any]) -> None:
        with torch.no_grad():
            for name, weights in self._weights.items():
                weights.copy_(state["parameters"][name])
        self._momenta, self.steps = state["momenta"], state["steps"]
        self._adam.load_state_dict(state["adam"])
