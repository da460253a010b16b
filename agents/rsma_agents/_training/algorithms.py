"""What differs between PPO, SAC, TD3 and DDPG: building them, their exploration noise and their actors."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import ConstantSchedule
from torch import nn

from rsma_agents._playing.network import Layer, Network
from rsma_agents._training.quick_ppo import OrthogonalPPO, QuickPPO
from rsma_env._checks import InputError
from rsma_env._types import Array


def _linears(*modules: nn.Module) -> list[nn.Linear]:
    return [part for module in modules for part in module.modules() if isinstance(part, nn.Linear)]


class Algorithm:
    """An SB3 model built from a recipe. It acts in the env's own action space, so its zip needs no wrapper."""

    sb3_class: ClassVar[Any]
    critic_key: ClassVar[str] = "qf"
    squashed: ClassVar[bool] = True

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        self.recipe = recipe
        policy = {
            "net_arch": {"pi": list(recipe["net_arch"]), self.critic_key: list(recipe["critic_net_arch"])},
            "activation_fn": getattr(nn, recipe["activation"]),
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        try:
            self.model = self._learner(recipe)("MlpPolicy", policy_kwargs=policy, device="cpu", **arguments)
        except (AssertionError, ValueError) as error:
            raise InputError(f"{self.sb3_class.__name__} refuses the recipe: {error}") from None
        self.action_low = float(arguments["env"].action_space.low[0])

    def _learner(self, recipe: Mapping[str, Any]) -> Any:
        return self.sb3_class

    @property
    def rollout_size(self) -> int:
        """The env steps between two rounds of updates."""
        return self.model.n_envs * self.model.train_freq.frequency

    def _decayed(self, key: str, progress: float) -> float:
        return self.recipe[key] ** (1.0 - progress) * self.recipe[f"final_{key}"] ** progress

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
        for linear, (weights, biases) in zip(
            self._actor(), [*network.hidden, network.mean, network.log_std], strict=False
        ):
            linear.load_state_dict({"weight": torch.tensor(weights), "bias": torch.tensor(biases)})

    def network(self) -> Network:
        layers: list[Layer] = [
            (one.weight.detach().numpy().copy(), one.bias.detach().numpy().copy()) for one in self._actor()
        ]
        if (fixed := self._log_std()) is not None:
            layers.append((np.zeros_like(layers[-1][0]), fixed))
        *hidden, mean, log_std = layers
        activation, steps = self.recipe["activation"], self.model.num_timesteps
        return Network(hidden, mean, log_std, activation, self.squashed, self.action_low, steps)


class Ppo(Algorithm):
    sb3_class = PPO
    critic_key = "vf"
    squashed = False

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        super().__init__(recipe, **arguments)
        # Start in the middle of the box, where SB3 would start at 0.
        nn.init.constant_(self.model.policy.action_net.bias, 0.5 * (self.action_low + 1.0))
        factors, names = recipe.get("noise_factors", {}), arguments["env"].get_attr("task")[0].action_names
        self._log_factors = torch.tensor(
            [sum(math.log(factors[part]) for part in factors if part in name) for name in names]
        )
        self._set_noise(0.0)
        self.model.policy.log_std.requires_grad_(recipe["learn_noise"])
        if recipe.get("boundary_pull"):
            self.model.boundary_pull = recipe["boundary_pull"]

    def _learner(self, recipe: Mapping[str, Any]) -> Any:
        sb3_only = recipe["learn_noise"] or any(recipe.get(key) is not None for key in ("target_kl", "clip_range_vf"))
        if recipe.get("quick_updates") and not sb3_only:
            return OrthogonalPPO if recipe.get("orthogonal_updates") else QuickPPO
        for key in "orthogonal_updates", "boundary_pull":
            if recipe.get(key):
                raise InputError(
                    f"{key} needs quick_updates=true, and none of learn_noise, target_kl and clip_range_vf. "
                    f"Or switch it off: {key}={'0' if key == 'boundary_pull' else 'false'}."
                )
        return PPO

    @property
    def rollout_size(self) -> int:
        return self.model.n_envs * self.model.n_steps

    def _set_noise(self, progress: float) -> None:
        noise = self._decayed("noise", progress)
        with torch.no_grad():
            self.model.policy.log_std.fill_(math.log(noise * (1.0 - self.action_low))).add_(self._log_factors)

    def schedule(self, progress: float) -> None:
        super().schedule(progress)
        if not self.recipe["learn_noise"]:
            self._set_noise(progress)

    def after_rollout(self) -> None:
        """Envs that share their luck share most of their advantages' noise, that of the next slot's value too."""
        if self.recipe.get("compare_advantages") and (group := self.recipe.get("shared_luck", 1)) > 1:
            advantages = self.model.rollout_buffer.advantages.reshape(self.model.n_steps, group, -1)
            advantages -= advantages.mean(1, keepdims=True)

    def _actor(self) -> list[nn.Linear]:
        return _linears(self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net)

    def _log_std(self) -> Array:
        return self.model.policy.log_std.detach().numpy().copy()


class Sac(Algorithm):
    sb3_class = SAC

    def _actor(self) -> list[nn.Linear]:
        actor = self.model.actor
        return _linears(actor.latent_pi, actor.mu, actor.log_std)


class Td3(Algorithm):
    sb3_class: ClassVar[Any] = TD3

    def __init__(self, recipe: Mapping[str, Any], **arguments: Any) -> None:
        super().__init__(recipe, **arguments)
        shape = self.model.action_space.shape
        # SB3 adds the noise in [-1, 1], whose range is 2.
        self.model.action_noise = NormalActionNoise(np.zeros(shape), np.full(shape, 2.0 * recipe["noise"]))

    def _actor(self) -> list[nn.Linear]:
        return _linears(self.model.actor.mu)

    def _log_std(self) -> Array:
        return np.full(self.model.action_space.shape, -20.0, np.float32)

    def adopt(self, network: Network) -> None:
        super().adopt(network)
        self.model.actor_target.load_state_dict(self.model.actor.state_dict())


class Ddpg(Td3):
    sb3_class = DDPG


ALGORITHMS: dict[str, type[Algorithm]] = {"ppo": Ppo, "sac": Sac, "td3": Td3, "ddpg": Ddpg}
