"""The training loop: learn, validate, save, repeat."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from rsma_agents._playing.network import Actor, read_network
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._storage import write_atomically
from rsma_agents._training.checkpoint import read_checkpoint, restore_checkpoint, save_checkpoint
from rsma_agents._training.gradient_learner import GradientLearner
from rsma_agents._training.learner import Learner
from rsma_agents._training.recipe import GRADIENT
from rsma_agents._training.sb3_learner import Sb3Learner
from rsma_agents._training.validation import Validation
from rsma_env import ChannelSet, make_task
from rsma_env._checks import InputError

# Steps done, steps in all, and the latest validation ratio.
Progress = Callable[[int, int, float | None], None]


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
        self.sign = task.measure.sign
        kind = GradientLearner if config.algorithm == GRADIENT else Sb3Learner
        with one_torch_thread():
            self.learner: Learner = kind(config, self._keywords(samples, "train"))
        self._validation = Validation(task, recipe["validation_episodes"], config.seed)
        # An extension has schedules and checkpoints of its own, and random streams that its parent has not used.
        self._origin, self._first_segment = (
            config.parent[key] if config.parent else 0 for key in ("steps", "checkpoints")
        )
        rollouts = math.ceil((recipe["steps"] - self._origin) / self.learner.rollout_size)
        self.total_steps = self._origin + rollouts * self.learner.rollout_size
        # A checkpoint resets the envs, so closer ones would hide an episode's end from the learner.
        episode = task.episode_length * recipe["n_envs"] / self.learner.rollout_size if task.has_state else 0
        self._interval = math.ceil(max(rollouts / recipe["checkpoints"], episode)) * self.learner.rollout_size
        self._curve: list[list[float]] = []
        self._best: dict[str, bytes] = {}
        self._best_merit = -math.inf  # the best checkpoint's validation rate, times the sign

    def _keywords(self, samples: ChannelSet | None, part: str) -> dict[str, Any]:
        if samples is None or self._config.data is None:
            return self._config.env_keywords
        return self._config.env_keywords | {"channel": samples.part(*self._config.data["split"][part])}

    def run(self, folder: Path, progress: Progress | None = None, most_checkpoints: float = math.inf) -> bool:
        """Train from the folder's checkpoint, if it has one. True if the run is complete."""
        run.remove_partial_files(folder)
        if (folder / run.CHECKPOINT).exists():
            self._restore(folder)
        elif self._config.parent:
            raise InputError(f"{folder} has lost the agent that it started from. Start it again with --overwrite.")
        first_step, stop_at = self.learner.steps, len(self._curve) + most_checkpoints
        started = time.monotonic() - (self._curve[-1][3] if self._curve else 0.0)

        def between_rollouts() -> bool:
            steps = self.learner.steps
            segment, into_segment = divmod(steps - self._origin, self._interval)
            if steps > first_step and (not into_segment or steps == self.total_steps):
                self._save(folder, time.monotonic() - started)
            if not into_segment:
                self.learner.reseed(self._first_segment + segment)
            self.learner.schedule((steps - self._origin) / (self.total_steps - self._origin))
            if progress:
                progress(steps, self.total_steps, self._curve[-1][2] if self._curve else None)
            return len(self._curve) < stop_at

        with one_torch_thread():
            if first_step < self.total_steps:
                self.learner.learn(self.total_steps - first_step, between_rollouts)
            if len(self._curve) < stop_at:
                between_rollouts()
        return self._curve[-1][0] == self.total_steps

    def _restore(self, folder: Path) -> None:
        self._curve, self._best = restore_checkpoint(folder / run.CHECKPOINT, self.learner)
        self._best_merit = max((self.sign * row[1] for row in self._curve), default=-math.inf)

        # Saved ratios may be plain quotients, or to a yardstick that ignored `worth`. New rows must compare.
        for row in self._curve:
            ratio = self._validation.ratio(row[1])
            if not math.isclose(ratio, row[2], rel_tol=1e-6):
                row[2] = ratio

        task = self._validation.task
        if task.has_state and task.has_own_worth and (folder / run.WEIGHTS).is_file():
            self._judge_best_again(folder)

    def _judge_best_again(self, folder: Path) -> None:
        """A saved rate without the task's penalties would keep every better checkpoint out."""
        merit = self.sign * self.validation_rate(read_network(folder / run.WEIGHTS))
        if not math.isclose(merit, self._best_merit, rel_tol=1e-5):
            warnings.warn(
                f"The best checkpoint of {folder} has a worth of {self.sign * merit:.6g}, but its curve shows "
                f"{self.sign * self._best_merit:.6g}. Earlier rows of the curve may lack the task's penalties. "
                "New checkpoints are chosen by their worth.",
                stacklevel=2,
            )
            self._best_merit = merit

    def take_over(self, parent: Path) -> None:
        """Go on from the run that the config names."""
        checkpoint = parent / run.CHECKPOINT
        if self._origin:
            self._restore(parent)
            self._best = self._best or {name: (parent / name).read_bytes() for name in self.learner.file_names}
        else:
            state = read_checkpoint(checkpoint) if checkpoint.exists() else None
            self.learner.adopt(read_network(parent / run.WEIGHTS), state)

    def save_start(self, folder: Path) -> None:
        """As a checkpoint, so that the run needs its parent no more, and never ends below it on validation."""
        if not self._origin:
            self._save(folder, 0.0)
            return
        for name, content in self._best.items():
            write_atomically(folder / name, content)
        run.write_curve(folder, self._curve)
        save_checkpoint(folder / run.CHECKPOINT, self.learner, self._curve, self._best)

    def validation_rate(self, network: Actor) -> float:
        return self._validation.score(network)[0]

    def _save(self, folder: Path, seconds: float) -> None:
        """The checkpoint goes last: if a kill comes before it, resuming writes the other files again."""
        if not self.learner.is_finite():
            raise InputError("Training diverged: the weights are no longer finite. Lower learning_rate.")
        network = self.learner.network()
        rate, ratio = self._validation.score(network)
        if self.sign * rate > self._best_merit:
            self._best_merit = self.sign * rate
            self._best = self.learner.files()
            for name, content in self._best.items():
                write_atomically(folder / name, content)
        self._curve.append([network.steps, rate, ratio, round(seconds, 2)])
        run.write_curve(folder, self._curve)
        save_checkpoint(folder / run.CHECKPOINT, self.learner, self._curve, self._best)
