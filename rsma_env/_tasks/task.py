"""The part of an environment that knows nothing of Gymnasium's step and reset."""

import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.source import ChannelSource
from rsma_env._kernels.interface import clip_actions, divide_rates
from rsma_env._model.batch import geometry_of
from rsma_env._model.power_split import allocate
from rsma_env._tasks.observations import OBSERVATIONS
from rsma_env._types import Array, Slots

MAX_EPISODE_LENGTH = 10**6


@dataclass(frozen=True)
class Reference:
    """A policy that learned agents are set beside."""

    label: str
    act: Callable[[Slots], Array]  # actions in [0, 1], shaped (count, action_size)
    is_bound: bool = False  # no action earns more, on any slot
    is_causal: bool = True  # it needs nothing that the observation lacks


@dataclass(frozen=True)
class Reward:
    """The rate, alone or combined with another entry of the info."""

    baseline: str | None = None
    combine: Callable[[Array, Array], Array] = np.subtract


def rate_ratio(rates: Array, references: Array) -> Array:
    ratios = np.empty(len(rates))
    divide_rates(rates, references, ratios)
    return ratios


class Task(ABC):
    """Draws, observes and scores batches of slots. It holds no state, so all the shells can share it."""

    action_size: ClassVar[int] = 1  # the first number is always t
    references: ClassVar[dict[str, Reference]]
    yardsticks: ClassVar[tuple[str, ...]]  # the references that ratios are taken to, the best first
    rewards: ClassVar[dict[str, Reward]]
    reset_options: ClassVar[tuple[str, ...]] = ("channels", "snr_db", "weak_user_db")
    # Keywords whose whole effect is in the slots that `begin` returns, so that one batch can mix their values.
    episode_keywords: ClassVar[tuple[str, ...]] = ("snr_db", "weak_user_db", "tx_power_dbm", "noise_power_dbm")
    known_channels: ClassVar[str] = "channels"  # the entry of a slot that the transmitter sees
    extra_observations: ClassVar[int] = 0

    def __init__(
        self,
        *,
        episode_length: int = 1,
        observation: str = "features",
        reward: str = "rate",
        normalize_action: bool = False,
        **source_keywords: Any,
    ) -> None:
        self.episode_length = checks.integer("episode_length", episode_length, 1, MAX_EPISODE_LENGTH)
        self.observation = checks.choice("observation", observation, OBSERVATIONS)
        self.reward = self.rewards[checks.choice("reward", reward, self.rewards)]
        self.normalize_action = checks.flag("normalize_action", normalize_action)
        self.source = ChannelSource(**source_keywords)
        self._encoder = OBSERVATIONS[observation](self.source)

    @classmethod
    def keywords(cls) -> list[str]:
        """Every keyword that the task takes, its bases' and its channel source's included."""
        return list(cls.keyword_defaults())

    @classmethod
    @cache
    def keyword_defaults(cls) -> Mapping[str, Any]:
        defaults: dict[str, Any] = {}
        for owner in (cls, Task, ChannelSource):
            for name, parameter in inspect.signature(owner).parameters.items():
                if parameter.kind is parameter.KEYWORD_ONLY:
                    defaults.setdefault(name, parameter.default)
        return defaults

    def observation_space(self) -> Box:
        bound = self._encoder.bound
        return Box(-bound, bound, (self._encoder.size + self.extra_observations,), np.float32)

    def action_space(self) -> Box:
        return Box(-1.0 if self.normalize_action else 0.0, 1.0, (self.action_size,), np.float32)

    def begin(
        self, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None = None, rows: Any = None
    ) -> Slots:
        """The first slots of `count` episodes. `rows` picks samples of a file instead of drawing them."""
        pins = self._pins(options, count) if options is not None else {}
        slots = self.source.begin(rng, count, pins, rows)
        if self.episode_length > 1:
            slots["held"] = np.full(count, "channels" in pins or self.known_channels in pins)
        self._begin_episode(rng, slots, pins)
        self._begin_slot(rng, slots, pins)
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """The next slots of the same episodes. Channels given at reset are held."""
        following = self.source.advance(rng, slots)
        self._begin_slot(rng, following, {})
        return with_rows(following, slots["held"], take_rows(slots, slots["held"]))

    def observe(self, slots: Slots) -> Array:
        observations = np.empty((len(slots["snr_db"]), self._encoder.size + self.extra_observations), np.float32)
        self._encoder.write(slots[self.known_channels], slots, observations)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        """Slots that look the same to the transmitter as those behind `observations`."""
        channels, snr_db = self._encoder.read(observations)
        return {self.known_channels: channels, "snr_db": snr_db, "geometry": geometry_of(channels, snr_db)}

    def unit_actions(self, actions: Any, count: int | None = None) -> Array:
        """Checked actions as (count, action_size) in [0, 1]. Without `count`, those of a single env."""
        given = checks.numeric_array("The action", actions)
        shape = (self.action_size,) if count is None else (count, self.action_size)
        if given.shape != shape and not (self.action_size == 1 and given.shape == shape[:-1]):
            raise checks.InputError(f"The action must have shape {shape}, got {given.shape}: {checks.show(given)}.")
        unit = given.astype(np.float64, order="C").reshape(-1, self.action_size)
        if not clip_actions(unit, self.normalize_action):
            bad = given[~np.isfinite(given)].flat[0]
            raise checks.InputError(f"The action must be finite, in {self.action_space()}, got {bad}.")
        return unit

    def box_actions(self, unit: Array) -> Array:
        """The inverse of `unit_actions`."""
        return 2.0 * unit - 1.0 if self.normalize_action else unit

    def play(self, slots: Slots, actions: Array) -> tuple[Array, dict[str, Array]]:
        """The rewards and the info for actions in [0, 1]."""
        info = self._score(slots, actions)
        if self.reward.baseline is None:
            return info["mmf_rate"].copy(), info
        return self.reward.combine(info["mmf_rate"], info[self.reward.baseline]), info

    def strategies(self, slots: Slots, actions: Array) -> Array:
        """The name of what the transmitter means to send."""
        return allocate(slots[self.known_channels], actions[:, 0], slots["snr_db"]).strategy

    @abstractmethod
    def rates(self, slots: Slots, actions: Array) -> Array:
        """The MMF rate of each slot."""

    @abstractmethod
    def _score(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """The info: "mmf_rate" and the references' figures."""

    def _pins(self, options: Mapping[str, Any], count: int) -> Slots:
        if not isinstance(options, Mapping):
            raise checks.InputError(f"options must be a dict with keys from {self.reset_options}, got {options!r}.")
        checks.known_keys("reset option", options, self.reset_options)
        return self.source.pins(options, count)

    def _begin_episode(self, rng: np.random.Generator, slots: Slots, pins: Slots) -> None:  # noqa: B027
        """Add what the task draws once for each episode."""

    def _begin_slot(self, rng: np.random.Generator, slots: Slots, pins: Slots) -> None:
        """Add what the task derives for each slot."""
        slots["geometry"] = geometry_of(slots[self.known_channels], slots["snr_db"])


def closed_form_rewards(best_rate: str) -> dict[str, Reward]:
    """The rewards of a task whose best reference, under `best_rate` in the info, costs more than the closed form."""
    return {
        "rate": Reward(),
        "ratio": Reward(best_rate, rate_ratio),
        "regret": Reward(best_rate),
        "closed_form_gain": Reward("closed_form_rate"),
        "closed_form_ratio": Reward("closed_form_rate", rate_ratio),
    }


def take_rows(slots: Slots, rows: Any) -> Slots:
    return {name: values[rows] for name, values in slots.items()}


def with_rows(slots: Slots, mask: Array, replacement: Slots) -> Slots:
    """`slots` with the masked rows replaced. Slots are never changed in place, so they can be kept."""
    count = np.count_nonzero(mask)
    if count in (0, len(mask)):
        return replacement if count else slots
    merged = {name: values.copy() for name, values in slots.items()}
    for name, values in merged.items():
        values[mask] = replacement[name]
    return merged


def build_task(task: str, keywords: Mapping[str, Any]) -> Task:
    """`task` is the "module:Class" that an env id is registered with."""
    task_class: type[Task] = pkgutil.resolve_name(task)
    checks.known_keys("keyword", keywords, task_class.keywords())
    return task_class(**keywords)


def known_env_id(env_id: str) -> str:
    ours = [name for name, spec in gymnasium.registry.items() if spec.entry_point == "rsma_env:RsmaEnv"]
    return checks.choice("The env id", str(env_id).removeprefix("rsma_env:"), ours)


def make_task(env_id: str, /, **keywords: Any) -> Task:
    registered = dict(gymnasium.spec(known_env_id(env_id)).kwargs)
    return build_task(registered.pop("task"), registered | keywords)
