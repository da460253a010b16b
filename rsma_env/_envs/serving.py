"""Envs that serve given episodes, so that an agent can play an evaluation's slots through its own wrappers."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from rsma_env._envs.keywords import Setup
from rsma_env._envs.single import RsmaEnv
from rsma_env._envs.vector import RsmaVectorEnv
from rsma_env._protocol.checked import complete_slots
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

_Env = TypeVar("_Env", RsmaEnv, RsmaVectorEnv)
_IDLE = -1  # in place of an episode's number, once all have been handed out


class EpisodeServer:
    """Hands a batch of episodes out to its envs, in order, and keeps the action that arrives for each slot.

    Args:
        env_id, keywords: what `task` was made from. The envs show them as any other does.
        rng: seeds the envs' `np_random`, which only wrappers draw from.
        has_snr_points: each batch is at one SNR, which the envs then show as their `snr_db`.

    Attributes:
        actions: (slots, episodes, action size), as the envs were given them.
        slots_left: how many slots of the batch still lack their action.
        early_resets: in the middle of an episode. The env then goes on with the slot that waits.
        late_steps: after the end of an episode. Their actions are not kept.
        ignored: the reset options and keywords by which something tried to choose the slots.
    """

    def __init__(
        self,
        task: Task,
        env_id: str,
        keywords: Mapping[str, Any],
        rng: np.random.Generator,
        has_snr_points: bool = False,
    ) -> None:
        self.task = task
        self.keywords = dict(keywords)
        self.actions = np.empty((0, 0, task.action_size))
        self.slots_left = 0
        self.early_resets = 0
        self.late_steps = 0
        self.ignored: set[str] = set()
        spec = gymnasium.spec(env_id)
        self._spec = replace(spec, kwargs=spec.kwargs | self.keywords)
        self._seeds = rng
        self._has_snr_points = has_snr_points
        self._lanes: list[_Lanes] = []
        # A wrapper may reset its env as it is made, before any batch is loaded.
        self.load(rng, task.begin(rng, 1))

    def env(self) -> RsmaEnv:
        """One more single env."""
        return self._prepared(_ServingEnv(self, self._new_lanes(1)))

    def vector_env(self, num_envs: int) -> RsmaVectorEnv:
        return self._prepared(_ServingVectorEnv(self, self._new_lanes(num_envs)))

    def load(self, rng: np.random.Generator, first: Slots) -> None:
        """Serve the episodes that start at `first`, with the luck of `rng`. The envs need a reset after this."""
        task = self.task
        first = complete_slots(task, first)
        count = len(first["snr_db"])
        centre = task.to_agent(task.box.mean(0))
        self.actions = np.tile(centre, (task.episode_length, count, 1))
        self.slots_left = task.episode_length * count
        self._slots = [first]
        self._luck = copy.deepcopy(rng)
        self._luck_before = [self._luck.bit_generator.state]  # for each slot, the stream that gives the next
        self._episodes = iter(range(count))
        for lanes in self._lanes:
            lanes.forget()

    def _new_lanes(self, count: int) -> "_Lanes":
        self._lanes.append(_Lanes(self, count))
        return self._lanes[-1]

    def _prepared(self, env: _Env) -> _Env:
        env.spec = self._spec
        env.np_random = self._seeds.spawn(1)[0]
        return env

    def _next_episode(self) -> int:
        return next(self._episodes, _IDLE)

    def _advance(self, position: int) -> None:
        """Make the slots that follow those at `position`, given the actions so far.

        The whole batch moves, since its episodes share one stream. Only a state makes that differ from last time.
        """
        is_new = position + 1 == len(self._slots)
        if not is_new and not self.task.has_state:
            return
        self._luck.bit_generator.state = self._luck_before[position]
        actions = self.task.from_agent(self.actions[position], self.actions.shape[1])
        following = self.task.advance(self._luck, self._slots[position], actions)
        if is_new:
            self._slots.append(following)
            self._luck_before.append(self._luck.bit_generator.state)
        else:
            self._slots[position + 1] = following


class _Lanes:
    """Which episode each row of an env plays, and how far it is. An idle row shows the first episode again."""

    def __init__(self, server: EpisodeServer, count: int) -> None:
        self._server = server
        self._length = server.task.episode_length
        self.episodes = np.empty(count, np.int64)
        self.positions = np.empty(count, np.int64)
        self.forget()

    def forget(self) -> None:
        self.episodes[:] = _IDLE
        self.positions[:] = self._length

    def restart(self, rows: Array) -> None:
        for row in rows:
            if self.positions[row] == self._length or self.episodes[row] == _IDLE:
                self.episodes[row] = self._server._next_episode()
                self.positions[row] = 0
            elif self.positions[row] > 0:
                self._server.early_resets += 1

    def play(self, actions: ArrayLike) -> None:
        server = self._server
        is_open = self.positions < self._length
        is_served = self.episodes != _IDLE
        is_kept = is_open & is_served
        server.late_steps += int(np.count_nonzero(is_served & ~is_open))
        server.slots_left -= int(np.count_nonzero(is_kept))
        given = np.reshape(actions, (len(is_kept), -1))
        server.actions[self.positions[is_kept], self.episodes[is_kept]] = given[is_kept]
        if self._length > 1:
            for position in set(self.positions[is_open].tolist()):
                server._advance(position)
        self.positions += is_open

    def waiting(self) -> Slots:
        """The slot of each row. An episode of one slot keeps it after its step, as in any env."""
        batches = self._server._slots
        episodes = self.episodes.clip(min=0)
        positions = self.positions.clip(max=len(batches) - 1)
        if (positions == positions[0]).all():
            return take_rows(batches[positions[0]], episodes)
        rows = [take_rows(batches[position], [episode]) for position, episode in zip(positions, episodes, strict=True)]
        return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


class _Serving:
    """What the single and the vector env do alike."""

    _server: EpisodeServer
    _lanes: _Lanes
    _setup: Setup

    def _keyword(self, name: str) -> Any:
        if name == "snr_db" and self._server._has_snr_points:
            return float(self._server._slots[0]["snr_db"][0])
        return self._setup.value(name)

    def _set_keyword(self, name: str, value: Any, mask: Array | None = None) -> None:
        self._server.ignored.add(name)

    def _advance(self, slots: Slots, actions: Array) -> Slots:
        return self._lanes.waiting()


class _ServingEnv(_Serving, RsmaEnv):
    def __init__(self, server: EpisodeServer, lanes: _Lanes) -> None:
        self._server = server
        self._lanes = lanes
        super().__init__(server.task, **server.keywords)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        gymnasium.Env.reset(self, seed=seed)
        self._server.ignored.update(options or ())
        self._lanes.restart(np.zeros(1, np.int64))
        self._slots = self._lanes.waiting()
        self._observation = self._unchecked.observe(self._slots)[0]
        self._elapsed = int(self._lanes.positions[0])
        return self._observation.copy(), {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self._task.from_agent(action)  # refuses it before it is kept
        self._lanes.play(action)
        return super().step(action)


class _ServingVectorEnv(_Serving, RsmaVectorEnv):
    def __init__(self, server: EpisodeServer, lanes: _Lanes) -> None:
        self._server = server
        self._lanes = lanes
        super().__init__(len(lanes.episodes), server.task, **server.keywords)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        self._server.ignored.update(name for name in options or () if name != "reset_mask")
        return super().reset(seed=seed, options=options)

    def _restart(self, mask: Array, fresh: Slots | None = None) -> None:
        self._lanes.restart(np.flatnonzero(mask))
        self._show(self._lanes.waiting())
        self._elapsed = self._lanes.positions.copy()

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        self._task.from_agent(actions, self.num_envs)  # refuses them before they are kept
        self._lanes.play(actions)
        return super().step(actions)
