"""What differs between PPO, SAC, TD3 and DDPG: building them, their exploration noise and their actors."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import ConstantSchedule
from torch import nn

from rsma_agents._playing.network import Layer, Network
from rsma_agents._training.quick_ppo import OrthogonalPPO, QuickPPO, linear_layers
from rsma_env._checks import InputError
from rsma_env._types import Array


def _as_array(parameter: torch.Tensor) -> Array:
    return parameter.detach().numpy().copy()


class Algorithm:
    """An SB3 model built from a recipe. It acts in the env's own action space, so its zip needs no wrapper."""

    sb3_class: ClassVar[type[BaseAlgorithm]]
    critic_key: ClassVar[str] = "qf"  # in SB3's net_arch
    squashed: ClassVar[bool] = True  # as in `Network`
    model: Any  # SB3's classes, and their policies, differ in the attributes that are used here

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        self.recipe = recipe
        policy = {
            "net_arch": {"pi": list(recipe["net_arch"]), self.critic_key: list(recipe["critic_net_arch"])},
            "activation_fn": getattr(nn, recipe["activation"]),
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        try:
            model_class = self._model_class()
            self.model = model_class("MlpPolicy", policy_kwargs=policy, device="cpu", **arguments)
        except (AssertionError, ValueError) as error:
            raise InputError(f"{self.sb3_class.__name__} refuses the recipe: {error}") from None
        self.action_low = float(arguments["env"].action_space.low[0])

    def _model_class(self) -> Callable[..., BaseAlgorithm]:
        return self.sb3_class

    @property
    def rollout_size(self) -> int:
        """The env steps between two rounds of updates."""
        return self.model.n_envs * self.model.train_freq.frequency

    def _decayed(self, key: str, progress: float) -> float:
        start = self.recipe[key]
        end = self.recipe[f"final_{key}"]
        return start ** (1.0 - progress) * end**progress

    def schedule(self, progress: float) -> None:
        """Move whatever decays to its value at this share of training."""
        # One of SB3's own schedules, so that the zip loads where this package is not installed.
        self.model.lr_schedule = ConstantSchedule(self._decayed("learning_rate", progress))

    def after_rollout(self) -> None:
        """Between collecting steps and learning from them."""

    def _actor(self) -> list[nn.Linear]:
        """The hidden layers, the mean and, if a layer gives it, the log standard deviation."""
        raise NotImplementedError

    def _log_std(self) -> Array | None:
        """If no layer gives it."""
        return None

    def adopt(self, network: Network) -> None:
        """Take over a saved actor of the same shape."""
        layers = [*network.hidden, network.mean, network.log_std]
        for linear, layer in zip(self._actor(), layers, strict=False):  # the actor may have no layer for log_std
            linear.load_state_dict({"weight": torch.tensor(layer.weights), "bias": torch.tensor(layer.biases)})

    def network(self) -> Network:
        layers = [Layer(_as_array(linear.weight), _as_array(linear.bias)) for linear in self._actor()]
        fixed_log_std = self._log_std()
        if fixed_log_std is not None:  # as a layer that ignores its inputs
            layers.append(Layer(np.zeros_like(layers[-1].weights), fixed_log_std))
        *hidden, mean, log_std = layers
        return Network(
            hidden,
            mean,
            log_std,
            activation=self.recipe["activation"],
            squashed=self.squashed,
            action_low=self.action_low,
            steps=self.model.num_timesteps,
        )


def _log_noise_factor(action_name: str, factors: Mapping[str, float]) -> float:
    """Every factor applies whose key is part of the name."""
    return sum(math.log(factor) for key, factor in factors.items() if key in action_name)


class Ppo(Algorithm):
    sb3_class = PPO
    critic_key = "vf"
    squashed = False

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        super().__init__(recipe, **arguments)
        # Start in the middle of the box, where SB3 would start at 0.
        nn.init.constant_(self.model.policy.action_net.bias, 0.5 * (self.action_low + 1.0))
        task = arguments["env"].get_attr("task")[0]
        factors = recipe.get("noise_factors", {})
        self._log_factors = torch.tensor([_log_noise_factor(name, factors) for name in task.action_names])
        self._set_noise(0.0)
        self.model.policy.log_std.requires_grad_(recipe["learn_noise"])
        if recipe.get("boundary_pull"):
            self.model.boundary_pull = recipe["boundary_pull"]

    def _model_class(self) -> type[PPO]:
        recipe = self.recipe
        has_limits = recipe.get("target_kl") is not None or recipe.get("clip_range_vf") is not None
        needs_sb3_updates = recipe["learn_noise"] or has_limits
        if recipe.get("quick_updates") and not needs_sb3_updates:
            return OrthogonalPPO if recipe.get("orthogonal_updates") else QuickPPO
        for key, off in ("orthogonal_updates", "false"), ("boundary_pull", "0"):
            if recipe.get(key):
                raise InputError(
                    f"{key} needs quick_updates=true, and none of learn_noise, target_kl and clip_range_vf. "
                    f"Or switch it off: {key}={off}."
                )
        return PPO

    @property
    def rollout_size(self) -> int:
        return self.model.n_envs * self.model.n_steps

    def _set_noise(self, progress: float) -> None:
        box_width = 1.0 - self.action_low
        std = self._decayed("noise", progress) * box_width
        with torch.no_grad():
            self.model.policy.log_std.fill_(math.log(std))
            self.model.policy.log_std.add_(self._log_factors)

    def schedule(self, progress: float) -> None:
        super().schedule(progress)
        if not self.recipe["learn_noise"]:
            self._set_noise(progress)

    def after_rollout(self) -> None:
        """Envs that share their luck share most of their advantages' noise, that of the next slot's value too."""
        group = self.recipe.get("shared_luck", 1)
        if self.recipe.get("compare_advantages") and group > 1:
            advantages = self.model.rollout_buffer.advantages.reshape(self.model.n_steps, group, -1)
            advantages -= advantages.mean(1, keepdims=True)

    def _actor(self) -> list[nn.Linear]:
        return linear_layers(self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net)

    def _log_std(self) -> Array:
        return _as_array(self.model.policy.log_std)


class Sac(Algorithm):
    sb3_class = SAC

    def _actor(self) -> list[nn.Linear]:
        actor = self.model.actor
        return linear_layers(actor.latent_pi, actor.mu, actor.log_std)


class Td3(Algorithm):
    sb3_class: ClassVar[type[TD3]] = TD3

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        super().__init__(recipe, **arguments)
        shape = self.model.action_space.shape
        # SB3 adds the noise in [-1, 1], whose range is 2.
        self.model.action_noise = NormalActionNoise(np.zeros(shape), np.full(shape, 2.0 * recipe["noise"]))

    def _actor(self) -> list[nn.Linear]:
        return linear_layers(self.model.actor.mu)

    def _log_std(self) -> Array:
        return np.full(self.model.action_space.shape, -20.0, np.float32)  # as good as no noise

    def adopt(self, network: Network) -> None:
        super().adopt(network)
        self.model.actor_target.load_state_dict(self.model.actor.state_dict())


class Ddpg(Td3):
    sb3_class = DDPG


ALGORITHMS: dict[str, type[Algorithm]] = {"ppo": Ppo, "sac": Sac, "td3": Td3, "ddpg": Ddpg}
