"""How a task's slots begin and follow one another."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._channels.source import ChannelSource, pinned_numbers
from rsma_env._progress import counted
from rsma_env._protocol.actions import TaskActions
from rsma_env._protocol.checked import Policy
from rsma_env._protocol.layout import checked_rows
from rsma_env._protocol.observations import Encoder
from rsma_env._types import Array, Slots


class TaskEpisodes(TaskActions):
    """The part of `Task` that joins its channels with its `start`, `draw` and `transition`."""

    source: ChannelSource
    encoder: Encoder
    """What turns the channels into the observation that the keyword `observation` names."""
    episode_length: int
    """The number of slots in an episode."""
    has_state: bool
    """Whether actions change the next slot, that is, whether the task overrides `transition`."""

    @property
    def reset_options(self) -> tuple[str, ...]:
        """The keys that an env's `reset` takes as options: "channels", "snr_db", the users' gains and the state."""
        return *self.source.reset_options, *self.state

    def begin(
        self,
        rng: np.random.Generator,
        count: int,
        options: Mapping[str, Any] | None = None,
        rows: ArrayLike | slice | None = None,
    ) -> Slots:
        """The first slots of new episodes.

        Args:
            rng: what they are drawn from.
            count: how many.
            options: values to take in place of drawn ones, by `reset_options`: one for all episodes, or one for each.
            rows: which samples of an array or a file to take, (count,). By default they are drawn.
        """
        count = checks.integer("count", count, 0, checks.MAX_BATCH)
        sample_numbers = None
        if rows is not None and self.source.samples:
            sample_numbers = checked_rows(rows, count, len(self.source.samples))
        pins = {}
        if options is not None:
            if not isinstance(options, Mapping):
                raise checks.InputError(f"options must be a dict with keys from {self.reset_options}, got {options!r}.")
            checks.known_keys("reset option", options, self.reset_options)
            pins = self.source.pins(options, count)

        slots = self._bare_slots(rng, count, pins, sample_numbers)
        self.encoder.prepare(slots)
        slots |= self.start(rng, slots)
        if options:
            for name in self.state.keys() & options.keys():
                low, high = self.state[name]
                slots[name] = pinned_numbers(name, options[name], count, low, high, slots[name].shape[1:])
        slots |= self.draw(rng, slots)
        return slots

    def _bare_slots(self, rng: np.random.Generator, count: int, pins: Slots, rows: Array | None) -> Slots:
        slots = self.source.begin(rng, count, pins, rows)
        if self.episode_length > 1:
            slots["held"] = np.full(count, any(name in pins for name in self.source.drawn_in_each_slot))
        if self.has_state or self.terminates:
            slots["slots_left"] = np.full(count, self.episode_length, dtype=np.int64)
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots, actions: Array) -> Slots:
        """The next slots of the same episodes. Channels given at reset are held."""
        following = self.source.advance(rng, slots) | self.transition(slots, actions)
        if "slots_left" in slots:
            following["slots_left"] = np.maximum(slots["slots_left"] - 1, 0)
        self.encoder.prepare(following)
        following |= self.draw(rng, following)
        return following

    def state_columns(self, slots: Slots) -> dict[str, Array]:
        """The state as one array (count,) for each of its numbers, which count from 1."""
        columns = {}
        for name in self.state:
            values = slots[name].astype(np.float64)
            if values.ndim == 1:
                columns[name] = values
                continue
            for number, column in enumerate(values.reshape(len(values), -1).T, start=1):
                columns[f"{name} {number}"] = column
        return columns

    def episodes(self, rng: np.random.Generator, first: Slots, policy: Policy) -> Iterator[tuple[Slots, Array]]:
        """Play the episodes that start at the slots `first`, and yield each slot with its actions.

        `policy` is a function from slots to actions.
        """
        slots = first
        for position in counted(range(self.episode_length), "playing episodes", "slots"):
            actions = policy(slots)
            yield slots, actions
            if position + 1 < self.episode_length:
                slots = self.advance(rng, slots, actions)
