"""The training loop: learn, validate, save, repeat."""

import io
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rsma_agents import _run as run
from rsma_agents._algorithms import ALGORITHMS
from rsma_agents._checkpoint import restore_checkpoint, save_checkpoint
from rsma_agents._data import part_of, spread_rows
from rsma_agents._network import Network
from rsma_agents._recipe import sb3_keys
from rsma_agents._storage import write_atomically
from rsma_agents._streams import legacy_seed, stream
from rsma_agents._vec_env import make_vec_env
from rsma_env._channels.samples import ChannelSet
from rsma_env._checks import InputError
from rsma_env._tasks.task import make_task

# Steps done, steps in all, and the latest validation ratio.
Progress = Callable[[int, int, float | None], None]

_VALIDATION_ENTRIES = 2**21


class _ScaledReward(VecEnvWrapper):
    def __init__(self, envs: VecEnv, scale: float, offset: float) -> None:
        super().__init__(envs)
        self._scale, self._offset = scale, offset

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._scale * (rewards - self._offset), dones, infos


class _Validation:
    """A fixed set of slots that neither training nor evaluation draws."""

    def __init__(self, config: run.RunConfig, env_keywords: dict[str, Any]) -> None:
        self._task = task = make_task(config.env_id, **env_keywords)
        count = min(config.recipe["validation_episodes"], _VALIDATION_ENTRIES // task.source.num_antennas)
        rows = spread_rows(len(task.source.samples), count) if task.source.samples else None
        self._slots = task.begin(stream(config.seed, "validation"), count if rows is None else len(rows), rows=rows)
        self._observations = task.observe(self._slots)
        best = task.references[task.yardsticks[0]].act(self._slots)
        self._best_rate = float(task.rates(self._slots, best).mean())

    def score(self, network: Network) -> tuple[float, float]:
        """The mean rate, and its ratio to the task's best reference."""
        actions = self._task.unit_actions(network(self._observations), len(self._observations))
        rate = float(self._task.rates(self._slots, actions).mean())
        return rate, rate / self._best_rate if self._best_rate else 1.0


class _BetweenRollouts(BaseCallback):
    def __init__(self, hook: Callable[[], bool]) -> None:
        super().__init__()
        self._hook, self._going_on = hook, True

    def _on_rollout_start(self) -> None:
        self._going_on = self._hook()

    def _on_step(self) -> bool:
        return self._going_on

    def _on_training_end(self) -> None:
        # SB3's locals hold this callback, and that cycle would keep the trainer and a file's channels in memory.
        self.locals = {}


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Small networks gain nothing from more, and results then do not depend on the core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Trainer:
    """Trains one run. Every checkpoint starts fresh random streams, so a resumed run equals an unbroken one."""

    def __init__(self, config: run.RunConfig, samples: ChannelSet | None = None) -> None:
        self._config, recipe = config, config.recipe
        self._validation = _Validation(config, self._keywords(samples, "validation"))
        envs = make_vec_env(config.env_id, recipe["n_envs"], **self._keywords(samples, "train"))
        arguments = {key: recipe[key] for key in sb3_keys(config.algorithm) & recipe.keys()}
        with one_torch_thread():
            self._algorithm = ALGORITHMS[config.algorithm](
                recipe,
                env=_ScaledReward(envs, recipe["reward_scale"], recipe["reward_offset"]),
                seed=legacy_seed(config.seed, "policy"),
                **arguments,
            )
        self.model = self._algorithm.model
        self.model.set_logger(Logger(None, []))
        rollouts = math.ceil(recipe["steps"] / self._algorithm.rollout_size)
        self.total_steps = rollouts * self._algorithm.rollout_size
        self._interval = math.ceil(rollouts / recipe["checkpoints"]) * self._algorithm.rollout_size
        self._curve: list[list[float]] = []
        self._best: dict[str, bytes] = {}

    def _keywords(self, samples: ChannelSet | None, part: str) -> dict[str, Any]:
        if samples is None or self._config.data is None:
            return self._config.env_keywords
        return self._config.env_keywords | {"channel": part_of(samples, self._config.data, part)}

    def run(self, folder: Path, progress: Progress | None = None, most_checkpoints: float = math.inf) -> bool:
        """Train from the folder's checkpoint, if it has one. True if the run is complete."""
        run.remove_partial_files(folder)
        if (folder / run.CHECKPOINT).exists():
            self._curve, self._best = restore_checkpoint(folder / run.CHECKPOINT, self.model)
        first_step, stop_at = self.model.num_timesteps, len(self._curve) + most_checkpoints
        started = time.monotonic() - (self._curve[-1][3] if self._curve else 0.0)

        def between_rollouts() -> bool:
            steps = self.model.num_timesteps
            if steps > first_step and (steps % self._interval == 0 or steps == self.total_steps):
                self._save(folder, time.monotonic() - started)
            if steps % self._interval == 0:
                self._reseed(steps // self._interval)
            self._algorithm.schedule(steps / self.total_steps)
            if progress:
                progress(steps, self.total_steps, self._curve[-1][2] if self._curve else None)
            return len(self._curve) < stop_at

        with one_torch_thread():
            if first_step < self.total_steps:
                remaining, callback = self.total_steps - first_step, _BetweenRollouts(between_rollouts)
                self.model.learn(remaining, callback, log_interval=None, reset_num_timesteps=False)
            if len(self._curve) < stop_at:
                between_rollouts()
        return self._curve[-1][0] == self.total_steps

    def validation_rate(self, network: Network) -> float:
        return self._validation.score(network)[0]

    def agent_files(self) -> dict[str, bytes]:
        """The model as it is now."""
        archive = io.BytesIO()
        self.model.save(archive)
        return {run.SB3_ZIP: archive.getvalue(), run.WEIGHTS: self._algorithm.network().to_bytes()}

    def _reseed(self, segment: int) -> None:
        self.model.set_random_seed(legacy_seed(self._config.seed, "policy", segment + 1))
        # Apart from the 32-bit seed above, so that no two runs can meet the same channels.
        self.model.env.seed(int(stream(self._config.seed, "train", segment + 1).integers(2**63 - 1)))
        self.model._last_obs = self.model.env.reset()
        self.model._last_episode_starts = np.ones(self.model.n_envs, dtype=bool)

    def _save(self, folder: Path, seconds: float) -> None:
        """The checkpoint goes last: if a kill comes before it, resuming writes the other files again."""
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError("Training diverged: the weights are no longer finite. Lower learning_rate.")
        network = self._algorithm.network()
        rate, ratio = self._validation.score(network)
        if all(rate > row[1] for row in self._curve):
            self._best = self.agent_files()
            for name, content in self._best.items():
                write_atomically(folder / name, content)
        self._curve.append([network.steps, rate, ratio, round(seconds, 2)])
        run.write_curve(folder, self._curve)
        save_checkpoint(folder / run.CHECKPOINT, self.model, self._curve, self._best)
