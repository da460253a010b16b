"""The measure of RSMA-Uplink-v0 in torch, and the training of its ranked network."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsma_agents._playing.network import Actor
from rsma_agents._tasks.uplink.ranked_network import CHOICES, RankedNetwork, priorities, ranked
from rsma_agents._torch.model import TorchModel
from rsma_agents._torch.network import PlainNetwork, TrainableNetwork, log_barrier
from rsma_env import InputError, Task
from rsma_env._types import Array

_FAINT = 1e-30  # below this SNR, a share of the rate is that share of the power
_FIRST_POWER = 1.0  # before the tanh, since most users should send most of their budget
_SPLIT_ORDER = (0, 2, 3, 1)


class _Perceptron(PlainNetwork):
    """From the ranked features to each rank's choices."""

    def __init__(self, task: Task, width: int, depth: int) -> None:
        super().__init__(task, width, depth)
        self._observation_size = 2**task.source.num_users
        self._action_size = CHOICES * task.source.num_users
        self._action_low = 0.0


class TrainableRankedNetwork:
    def __init__(self, task: Task, width: int, depth: int) -> None:
        self._perceptron = _Perceptron(task, width, depth)
        self._observation_size = task.observation_space().shape[0]
        self._action_low = float(task.action_space().low[0])

    def first_weights(self, rng: np.random.Generator) -> dict[str, Array]:
        weights = self._perceptron.first_weights(rng)
        weights["head_bias"][::CHOICES] = _FIRST_POWER
        return weights

    def outputs(self, weights: Mapping[str, Tensor], observations: Array) -> Tensor:
        inputs, ranks = ranked(observations)
        by_rank = self._perceptron.outputs(weights, inputs).unflatten(1, (-1, CHOICES))
        choices = torch.take_along_dim(by_rank, torch.from_numpy(ranks)[..., None], dim=1)
        return torch.cat([choices, torch.from_numpy(priorities(ranks))], dim=2).flatten(1)

    def barrier(self, outputs: Tensor) -> Tensor:
        return 0.2 * log_barrier(outputs).mean(1)  # half of them are priorities, which stand still

    def actor(self, weights: dict[str, Array], steps: int) -> RankedNetwork:
        return RankedNetwork(self._perceptron.actor(weights, steps), self._observation_size, self._action_low)

    def weights_of(self, actor: Actor) -> Mapping[str, Array]:
        assert isinstance(actor, RankedNetwork)  # it was trained on the same task, by the same algorithm
        return self._perceptron.weights_of(actor.perceptron)


def _power_share(rate_share: Tensor, snr: Tensor) -> Tensor:
    snr = snr.clamp(min=_FAINT)
    return torch.expm1(rate_share * torch.log1p(snr)) / snr


def user_rates(minors: Tensor, shares: Tensor, order: Tensor) -> Tensor:
    """(count, users), in bit/s/Hz. `shares` are the streams' parts of their user's budget, (count, 2·users)."""
    users = shares.shape[1] // 2
    owners = torch.nn.functional.one_hot(order // 2, users).to(shares.dtype)
    sent = owners * shares.gather(1, order)[..., None]
    not_cancelled = sent.flip(1).cumsum(1).flip(1)  # (count, places, users)

    products = torch.ones_like(not_cancelled[..., :1])
    for user in range(users):
        products = torch.cat([products, products * not_cancelled[..., user, None]], dim=2)
    sum_rates = torch.log1p((products[..., 1:] * minors[:, None, 1:]).sum(2)) / math.log(2.0)
    stream_rates = sum_rates - torch.nn.functional.pad(sum_rates[:, 1:], (0, 1))
    return (owners * stream_rates[..., None]).sum(1)


class UplinkModel(TorchModel):
    """The priorities decide the order, and get no gradient."""

    task: Any  # an Uplink, which is no public name of rsma_env

    def _streams(self, minors: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """The shares and the order."""
        if self.task.action == "split":
            shares = torch.cat([1.0 - actions, actions, torch.ones_like(actions), torch.zeros_like(actions)], dim=1)
            return shares, torch.tensor(_SPLIT_ORDER, device=actions.device).expand(len(actions), -1)

        users = self.task.source.num_users
        gains = minors[:, [1 << user for user in range(users)]]
        numbers = actions.unflatten(1, (users, -1))
        if self.task.sort_users:
            ranks = gains.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
            numbers = torch.take_along_dim(numbers, ranks[..., None], dim=1)
        sent = _power_share(numbers[..., 0], gains)
        second = sent * _power_share(numbers[..., 1], sent * gains)
        order = numbers[..., CHOICES:].flatten(1).argsort(dim=1, descending=True, stable=True)
        return torch.stack([sent - second, second], dim=2).flatten(1), order

    def value(self, slots: Mapping[str, Tensor], actions: Tensor, temperature: float) -> Tensor:
        rates = user_rates(slots["minors"], *self._streams(slots["minors"], actions))
        if temperature == 0.0:
            return rates.amin(1)
        return -temperature * torch.logsumexp(-rates / temperature, dim=1)

    def network(self, width: int, depth: int) -> TrainableNetwork:
        if self.task.action == "split":
            return super().network(width, depth)
        if self.task.observation != "features" or type(self.task).observe is not Task.observe:
            raise InputError(
                "The algorithm 'gradient' needs the uplink's own observation='features', or action='split': it takes "
                "the order of decoding from the users' gains."
            )
        return TrainableRankedNetwork(self.task, width, depth)
