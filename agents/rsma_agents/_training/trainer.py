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

from rsma_agents._playing.network import Network
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._storage import write_atomically
from rsma_agents._streams import legacy_seed, random_stream
from rsma_agents._training.algorithms import ALGORITHMS
from rsma_agents._training.checkpoint import restore_checkpoint, save_checkpoint
from rsma_agents._training.envs import TrainingEnvs
from rsma_agents._training.recipe import sb3_keys
from rsma_agents._training.validation import Validation
from rsma_env import ChannelSet, make_task
from rsma_env._checks import InputError

# Steps done, steps in all, and the latest validation ratio.
Progress = Callable[[int, int, float | None], None]


class _BetweenRollouts(BaseCallback):
    def __init__(self, hook: Callable[[], bool], after_rollout: Callable[[], None]) -> None:
        super().__init__()
        self._hook, self._after_rollout, self._going_on = hook, after_rollout, True

    def _on_rollout_end(self) -> None:
        self._after_rollout()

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

    def __init__(self, config: RunConfig, samples: ChannelSet | None = None) -> None:
        self._config, recipe = config, config.recipe
        task = make_task(config.env_id, **self._keywords(samples, "validation"))
        self._validation, self.sign = Validation(task, recipe["validation_episodes"], config.seed), task.measure.sign
        envs = TrainingEnvs(config.env_id, recipe, self._keywords(samples, "train"))
        arguments = {key: recipe[key] for key in sb3_keys(config.algorithm) & recipe.keys()}
        with one_torch_thread():
            self._algorithm = ALGORITHMS[config.algorithm](
                recipe,
                env=envs,
                seed=legacy_seed(config.seed, "policy"),
                **arguments,
            )
        self.model = self._algorithm.model
        self.model.set_logger(Logger(None, []))
        rollouts = math.ceil(recipe["steps"] / self._algorithm.rollout_size)
        self.total_steps = rollouts * self._algorithm.rollout_size
        # A checkpoint resets the envs, so closer ones would hide an episode's end from the learner.
        episode = task.has_state * task.episode_length * recipe["n_envs"] / self._algorithm.rollout_size
        self._interval = math.ceil(max(rollouts / recipe["checkpoints"], episode)) * self._algorithm.rollout_size
        self._curve: list[list[float]] = []
        self._best: dict[str, bytes] = {}

    def _keywords(self, samples: ChannelSet | None, part: str) -> dict[str, Any]:
        if samples is None or self._config.data is None:
            return self._config.env_keywords
        return self._config.env_keywords | {"channel": samples.part(*self._config.data["split"][part])}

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
                remaining = self.total_steps - first_step
                callback = _BetweenRollouts(between_rollouts, self._algorithm.after_rollout)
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
        self.model.env.seed(int(random_stream(self._config.seed, "train", segment + 1).integers(2**63 - 1)))
        self.model._last_obs = self.model.env.reset()
        self.model._last_episode_starts = np.ones(self.model.n_envs, dtype=bool)

    def _save(self, folder: Path, seconds: float) -> None:
        """The checkpoint goes last: if a kill comes before it, resuming writes the other files again."""
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError("Training diverged: the weights are no longer finite. Lower learning_rate.")
        network = self._algorithm.network()
        rate, ratio = self._validation.score(network)
        if all(self.sign * rate > self.sign * row[1] for row in self._curve):
            self._best = self.agent_files()
            for name, content in self._best.items():
                write_atomically(folder / name, content)
        self._curve.append([network.steps, rate, ratio, round(seconds, 2)])
        run.write_curve(folder, self._curve)
        save_checkpoint(folder / run.CHECKPOINT, self.model, self._curve, self._best)
