"""SB3's PPO with its gradients written out. On networks this small, autograd and logging cost more than the sums.

For each minibatch, the gradient of PPO's loss is worked out in NumPy as far as the outputs of the actor and the
critic. `_Perceptron.backward` carries it on to their weights, and SB3's own optimiser takes the step. A "slope" is the
loss's gradient with respect to a layer's outputs, with one row for each sample.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from rsma_agents._training.muon import orthogonalised
from rsma_env._types import Array


class _Activation(NamedTuple):
    apply: Callable[[Tensor], Tensor]
    slope_before: Callable[[Tensor, Tensor, Tensor], Tensor]  # from the slope after it, its input and its output


_aten = torch.ops.aten
_ACTIVATIONS: dict[type[nn.Module], _Activation] = {
    nn.ReLU: _Activation(torch.relu_, lambda slope, _, output: _aten.threshold_backward.default(slope, output, 0)),
    nn.Tanh: _Activation(torch.tanh_, lambda slope, _, output: _aten.tanh_backward.default(slope, output)),
    nn.SiLU: _Activation(nn.functional.silu, lambda slope, given, _: _aten.silu_backward.default(slope, given)),
}


def linear_layers(*modules: nn.Module) -> list[nn.Linear]:
    layers = []
    for module in modules:
        layers += [part for part in module.modules() if isinstance(part, nn.Linear)]
    return layers


class _Layer(NamedTuple):
    """Views of a linear layer's tensors, outside autograd."""

    weights: Tensor
    biases: Tensor
    weights_grad: Tensor | None
    biases_grad: Tensor | None


class _Perceptron:
    def __init__(self, hidden: nn.Module, last: nn.Module, activation: type[nn.Module]) -> None:
        self._layers = [
            _Layer(linear.weight.data, linear.bias.data, linear.weight.grad, linear.bias.grad)
            for linear in linear_layers(hidden, last)
        ]
        self.inner_weights = [layer.weights for layer in self._layers[1:-1]]
        self._activation = _ACTIVATIONS[activation]
        # For each layer in the last `forward`: what went in, and what came out before the activation.
        self._inputs: list[Tensor] = []
        self._sums: list[Tensor] = []

    def forward(self, observations: Tensor) -> Tensor:
        self._inputs = []
        self._sums = []
        for layer in self._layers:
            inputs = self._activation.apply(self._sums[-1]) if self._sums else observations
            self._inputs.append(inputs)
            self._sums.append(torch.addmm(layer.biases, inputs, layer.weights.T))
        return self._sums[-1]

    def backward(self, slope: Tensor) -> None:
        """Set the parameters' gradients, from that of the last `forward`'s result."""
        for i in reversed(range(len(self._layers))):
            layer = self._layers[i]
            torch.mm(slope.T, self._inputs[i], out=layer.weights_grad)
            torch.sum(slope, 0, out=layer.biases_grad)
            if i > 0:
                slope = self._activation.slope_before(slope @ layer.weights, self._sums[i - 1], self._inputs[i])


class _Samples(NamedTuple):
    """A rollout or a minibatch. Each array has two axes, and a row for each step."""

    observations: Array
    actions: Array
    log_probs: Array  # of the actions, under the policy that chose them
    advantages: Array
    returns: Array

    def take(self, rows: Array) -> "_Samples":
        return _Samples(*(column.take(rows, 0) for column in self))


class _Noise:
    """The policy's Gaussian, which stays the same for a whole round of updates."""

    def __init__(self, log_std: Array) -> None:
        self.inverse_std = np.exp(-log_std)
        self.inverse_variance = np.exp(-2 * log_std)
        self.log_peak = -float(log_std.sum() + 0.5 * np.log(2 * np.pi) * len(log_std))  # the log density at the mean


class QuickPPO(PPO):
    """The same updates up to rounding, and the same zip. It has fixed noise, and no target_kl or clip_range_vf."""

    # Far outside the box all tries are clipped alike, so a mean that has strayed there would never come back.
    boundary_pull = 0.0

    def train(self) -> None:
        policy = self.policy
        self._update_learning_rate(policy.optimizer)
        clip = cast(Schedule, self.clip_range)(self._current_progress_remaining)
        gradients = self._gradients()  # before the perceptrons, which keep views of them
        actor = _Perceptron(policy.mlp_extractor.policy_net, policy.action_net, policy.activation_fn)
        critic = _Perceptron(policy.mlp_extractor.value_net, policy.value_net, policy.activation_fn)
        noise = _Noise(policy.log_std.detach().numpy())
        rollout = self._rollout()

        for _ in range(self.n_epochs):
            order = np.random.permutation(len(rollout.actions))  # noqa: NPY002 - the stream that SB3 seeds
            for start in range(0, len(order), self.batch_size):
                batch = rollout.take(order[start : start + self.batch_size])
                observations = torch.from_numpy(batch.observations)
                with np.errstate(all="ignore"):  # the trainer reports weights that have diverged
                    means = actor.forward(observations).numpy()
                    actor.backward(torch.from_numpy(self._actor_slopes(batch, means, noise, clip)))
                    values = critic.forward(observations).numpy()
                    critic.backward(torch.from_numpy(self._critic_slopes(batch, values)))
                gradients *= min(self.max_grad_norm / (float(gradients.norm()) + 1e-6), 1.0)
                self._step(actor)
            self._n_updates += 1

    def _gradients(self) -> Tensor:
        """One vector, of which each parameter's gradient is a view."""
        learned = [parameter for parameter in self.policy.parameters() if parameter.requires_grad]
        sizes = [parameter.numel() for parameter in learned]
        flat = torch.empty(sum(sizes))
        for parameter, part in zip(learned, flat.split(sizes), strict=True):
            parameter.grad = part.view_as(parameter)
        return flat

    def _rollout(self) -> _Samples:
        buffer = self.rollout_buffer
        columns = buffer.observations, buffer.actions, buffer.log_probs, buffer.advantages, buffer.returns
        return _Samples(*(buffer.swap_and_flatten(column) for column in columns))

    def _actor_slopes(self, batch: _Samples, means: Array, noise: _Noise, clip: float) -> Array:
        """Of the clipped loss, -mean(min(ratio · advantage, clipped ratio · advantage))."""
        count = len(means)
        advantages = batch.advantages
        if self.normalize_advantage and count > 1:
            advantages = (advantages - advantages.mean()) / (advantages.std(ddof=1) + 1e-8)

        offsets = batch.actions - means
        log_prob_slopes = offsets * noise.inverse_variance
        log_probs = noise.log_peak - 0.5 * (offsets * log_prob_slopes).sum(1, keepdims=True)
        ratios = np.exp(log_probs - batch.log_probs)
        is_unclipped = np.where(advantages > 0, ratios <= 1 + clip, ratios >= 1 - clip)
        slopes = np.where(is_unclipped, ratios * advantages / -count, 0) * log_prob_slopes

        if self.boundary_pull:
            box = cast(Box, self.action_space)
            side = np.sign(means - means.clip(box.low, box.high))  # 0 inside the box
            slopes += side * noise.inverse_std * (self.boundary_pull / count)
        return slopes

    def _critic_slopes(self, batch: _Samples, values: Array) -> Array:
        """Of vf_coef · mean((value - return)²)."""
        return (values - batch.returns) * (2 * self.vf_coef / len(values))

    def _step(self, actor: _Perceptron) -> None:
        self.policy.optimizer.step()

    def _update_info_buffer(self, *_: object, **__: object) -> None:
        """The envs give no episode statistics to look for."""


class OrthogonalPPO(QuickPPO):
    """Adam's step for each of the actor's inner matrices is made as long in all directions, as in Muon.

    A network's few inputs leave its units so correlated that Adam alone moves in a few directions only.
    """

    def _step(self, actor: _Perceptron) -> None:
        before = [weights.clone() for weights in actor.inner_weights]
        super()._step(actor)
        rate = self.policy.optimizer.param_groups[0]["lr"]
        for weights, old in zip(actor.inner_weights, before, strict=True):
            direction = orthogonalised(weights - old)
            length = 0.2 * rate * max(old.shape) ** 0.5  # Adam's entries are about a fifth of the learning rate
            torch.add(old, direction, alpha=length, out=weights)
