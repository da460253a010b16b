"""SB3's PPO with its gradients written out. On networks this small, autograd and logging cost more than the sums."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor, nn

from rsma_agents._training.muon import orthogonalised
from rsma_env._types import Array

_aten = torch.ops.aten
# The activation, and the gradient before it from the gradient after it, its input and its output.
_ACTIVATIONS: dict[type, tuple[Callable[[Tensor], Tensor], Callable[[Tensor, Tensor, Tensor], Tensor]]] = {
    nn.ReLU: (torch.relu_, lambda slope, _, output: _aten.threshold_backward.default(slope, output, 0)),
    nn.Tanh: (torch.tanh_, lambda slope, _, output: _aten.tanh_backward.default(slope, output)),
    nn.SiLU: (nn.functional.silu, lambda slope, given, _: _aten.silu_backward.default(slope, given)),
}


class _Perceptron:
    def __init__(self, hidden: nn.Module, last: nn.Module, activation: type) -> None:
        linears = [part for module in (hidden, last) for part in module.modules() if isinstance(part, nn.Linear)]
        self._layers: list[Any] = [(one.weight.data, one.bias.data, one.weight.grad, one.bias.grad) for one in linears]
        self.inner_weights: list[Tensor] = [layer[0] for layer in self._layers[1:-1]]
        self._activate, self._slope_before = _ACTIVATIONS[activation]
        self._inputs, self._sums = list[Tensor](), list[Tensor]()

    def forward(self, observations: Tensor) -> Tensor:
        self._inputs, self._sums = [], []
        for weights, biases, *_ in self._layers:
            self._inputs.append(self._activate(self._sums[-1]) if self._sums else observations)
            self._sums.append(torch.addmm(biases, self._inputs[-1], weights.T))
        return self._sums[-1]

    def backward(self, slope: Tensor) -> None:
        """Set the parameters' gradients, from that of the last `forward`'s result."""
        for i in reversed(range(len(self._layers))):
            weights, _, weights_grad, biases_grad = self._layers[i]
            torch.mm(slope.T, self._inputs[i], out=weights_grad)
            torch.sum(slope, 0, out=biases_grad)
            if i:
                slope = self._slope_before(slope @ weights, self._sums[i - 1], self._inputs[i])


class QuickPPO(PPO):
    """The same updates up to rounding, and the same zip. It has fixed noise, and no target_kl or clip_range_vf."""

    # Far outside the box all tries are clipped alike, so a mean that has strayed there would never come back.
    boundary_pull = 0.0

    def _outside(self, means: Array) -> Array:
        box: Any = self.action_space
        return np.sign(means - means.clip(box.low, box.high))

    def _update_info_buffer(self, *_: Any, **__: Any) -> None:
        """The envs give no episode statistics to look for."""

    def _gradients(self) -> Tensor:
        """One vector, of which each parameter's gradient is a view."""
        learned = [one for one in self.policy.parameters() if one.requires_grad]
        flat = torch.empty(sum(sizes := [one.numel() for one in learned]))
        for one, part in zip(learned, flat.split(sizes), strict=True):
            one.grad = part.view_as(one)
        return flat

    def _step(self, actor: _Perceptron) -> None:
        self.policy.optimizer.step()

    def train(self) -> None:
        policy, buffer = self.policy, self.rollout_buffer
        self._update_learning_rate(policy.optimizer)
        clip, gradients = self.clip_range(self._current_progress_remaining), self._gradients()  # type: ignore[operator]
        actor = _Perceptron(policy.mlp_extractor.policy_net, policy.action_net, policy.activation_fn)
        critic = _Perceptron(policy.mlp_extractor.value_net, policy.value_net, policy.activation_fn)
        log_std = policy.log_std.detach().numpy()
        precision, log_peak = np.exp(-2 * log_std), -float(log_std.sum() + 0.5 * np.log(2 * np.pi) * len(log_std))
        columns = buffer.observations, buffer.actions, buffer.log_probs, buffer.advantages, buffer.returns
        rollout = [buffer.swap_and_flatten(column) for column in columns]
        for _ in range(self.n_epochs):
            order = np.random.permutation(len(rollout[0]))  # noqa: NPY002 - the stream that SB3 seeds and shuffles with
            for start in range(0, len(order), self.batch_size):
                rows = order[start : start + self.batch_size]
                observations, actions, old_log_probs, advantages, returns = (one.take(rows, 0) for one in rollout)
                if self.normalize_advantage and len(rows) > 1:
                    advantages = (advantages - advantages.mean()) / (advantages.std(ddof=1) + 1e-8)
                inputs = torch.from_numpy(observations)
                with np.errstate(all="ignore"):  # the trainer reports weights that have diverged
                    means = actor.forward(inputs).numpy()
                    offsets = actions - means
                    pulls = offsets * precision
                    ratios = np.exp(log_peak - 0.5 * (offsets * pulls).sum(1, keepdims=True) - old_log_probs)
                    unclipped = np.where(advantages > 0, ratios <= 1 + clip, ratios >= 1 - clip)
                    slopes = np.where(unclipped, ratios * advantages / -len(rows), 0) * pulls
                    if self.boundary_pull:
                        slopes += self._outside(means) * np.exp(-log_std) * (self.boundary_pull / len(rows))
                    actor.backward(torch.from_numpy(slopes))
                    errors = critic.forward(inputs).numpy() - returns
                    critic.backward(torch.from_numpy(errors * (2 * self.vf_coef / len(rows))))
                gradients *= min(self.max_grad_norm / (float(gradients.norm()) + 1e-6), 1.0)
                self._step(actor)
            self._n_updates += 1


class OrthogonalPPO(QuickPPO):
    """Adam's step for each of the actor's inner matrices is made as long in all directions, as in Muon.

    A network's few inputs leave its units so correlated that Adam alone moves in a few directions only.
    """

    def _step(self, actor: _Perceptron) -> None:
        before = [weights.clone() for weights in actor.inner_weights]
        super()._step(actor)
        rate = self.policy.optimizer.param_groups[0]["lr"]
        for weights, old in zip(actor.inner_weights, before, strict=True):
            # Adam's entries are about a fifth of the learning rate.
            torch.add(old, orthogonalised(weights - old), alpha=0.2 * rate * max(old.shape) ** 0.5, out=weights)
