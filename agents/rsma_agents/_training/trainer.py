"""The training loop: learn, validate, save, repeat."""

import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rsma_agents._playing.network import Actor
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.folder import CurveRow
from rsma_agents._runs.weights import read_network
from rsma_agents._storage import write_atomically
from rsma_agents._torch.authored import with_gradients
from rsma_agents._torch.threads import one_torch_thread
from rsma_agents._training.checkpoint import read_checkpoint, restore_checkpoint, save_checkpoint
from rsma_agents._training.gradient_learner import GradientLearner
from rsma_agents._training.learner import Learner
from rsma_agents._training.recipe import GRADIENT
from rsma_agents._training.sb3_learner import Sb3Learner
from rsma_agents._training.validation import Validation
from rsma_env import ChannelSet, Task, make_task
from rsma_env._checks import InputError

# Steps done, steps in all, and the latest validation ratio.
Progress = Callable[[int, int, float | None], None]


class Trainer:
    """Trains one run.

    A rollout is the steps between two rounds of updates, and a segment the rollouts between two checkpoints. Every
    segment starts fresh random streams, so a resumed run equals an unbroken one.
    """

    @with_gradients()
    def __init__(self, config: RunConfig, samples: ChannelSet | None = None) -> None:
        self._config = config
        task = make_task(config.env_id, **self._keywords(samples, "validation"))
        self.sign = task.measure.sign
        learner_class = GradientLearner if config.algorithm == GRADIENT else Sb3Learner
        with one_torch_thread():
            self.learner: Learner = learner_class(config, self._keywords(samples, "train"))
        self._validation = Validation(task, config.recipe["validation_episodes"], config.seed)

        # An extension has schedules and checkpoints of its own, and random streams that its parent has not used.
        self._parent_steps = config.parent["steps"] if config.parent else 0
        self._parent_segments = config.parent["checkpoints"] if config.parent else 0
        rollout_size = self.learner.rollout_size
        rollouts = math.ceil((config.recipe["steps"] - self._parent_steps) / rollout_size)
        self.total_steps = self._parent_steps + rollouts * rollout_size
        self._segment_steps = self._rollouts_per_segment(task, rollouts) * rollout_size

        self._curve: list[CurveRow] = []
        self._best_files: dict[str, bytes] = {}
        self._best_merit = -math.inf  # the best checkpoint's validation rate, times the sign

    def _keywords(self, samples: ChannelSet | None, part: str) -> dict[str, Any]:
        """The env's keywords, with the "train" or the "validation" part of a channel file."""
        if samples is None or self._config.data is None:
            return self._config.env_keywords
        start, stop = self._config.data["split"][part]
        return self._config.env_keywords | samples.part(start, stop).as_keywords()

    def _rollouts_per_segment(self, task: Task, rollouts: int) -> int:
        recipe = self._config.recipe
        wanted = rollouts / recipe["checkpoints"]
        if not task.has_state:
            return math.ceil(wanted)
        # A checkpoint resets the envs, so closer ones would hide an episode's end from the learner.
        per_episode = task.episode_length * recipe["n_envs"] / self.learner.rollout_size
        return math.ceil(max(wanted, per_episode))

    @with_gradients()
    def run(self, folder: Path, progress: Progress | None = None, most_checkpoints: float = math.inf) -> bool:
        """Train from the folder's checkpoint, if it has one. True if the run is complete."""
        run.remove_partial_files(folder)
        if (folder / run.CHECKPOINT).exists():
            self._restore(folder)
        elif self._config.parent:
            raise InputError(f"{folder} has lost the agent that it started from. Start it again with --overwrite.")

        first_step = self.learner.steps
        most_rows = len(self._curve) + most_checkpoints
        earlier_seconds = self._curve[-1].seconds if self._curve else 0.0
        started = time.monotonic() - earlier_seconds

        def between_rollouts() -> bool:
            if self.learner.steps > first_step and self._is_at_checkpoint():
                self._validate_and_save(folder, time.monotonic() - started)
            self._prepare_rollout()
            if progress:
                latest_ratio = self._curve[-1].validation_ratio if self._curve else None
                progress(self.learner.steps, self.total_steps, latest_ratio)
            return len(self._curve) < most_rows

        with one_torch_thread():
            if first_step < self.total_steps:
                self.learner.learn(self.total_steps - first_step, between_rollouts)
            if len(self._curve) < most_rows:
                between_rollouts()  # the learner calls it before each rollout, and so not after the last
        return self._curve[-1].steps == self.total_steps

    def _is_at_checkpoint(self) -> bool:
        own_steps = self.learner.steps - self._parent_steps
        return own_steps % self._segment_steps == 0 or self.learner.steps == self.total_steps

    def _prepare_rollout(self) -> None:
        own_steps = self.learner.steps - self._parent_steps
        segment, steps_into_segment = divmod(own_steps, self._segment_steps)
        if steps_into_segment == 0:
            self.learner.reseed(self._parent_segments + segment)
        self.learner.schedule(own_steps / (self.total_steps - self._parent_steps))

    def _validate_and_save(self, folder: Path, seconds: float) -> None:
        if not self.learner.is_finite():
            raise InputError("Training diverged: the weights are no longer finite. Lower learning_rate.")
        network = self.learner.network()
        rate, ratio = self._validation.score(network)
        if self.sign * rate > self._best_merit:
            self._best_merit = self.sign * rate
            self._best_files = self.learner.files()
            self._write_best_files(folder)
        self._curve.append(CurveRow(network.steps, rate, ratio, round(seconds, 2)))
        self._write_curve_and_checkpoint(folder)

    def _write_best_files(self, folder: Path) -> None:
        for name, content in self._best_files.items():
            write_atomically(folder / name, content)

    def _write_curve_and_checkpoint(self, folder: Path) -> None:
        """The checkpoint goes last: if a kill comes before it, resuming writes the other files again."""
        run.write_curve(folder, self._curve)
        save_checkpoint(folder / run.CHECKPOINT, self.learner, self._curve, self._best_files)

    def validation_rate(self, network: Actor) -> float:
        rate, _ = self._validation.score(network)
        return rate

    # Going on from a saved run

    def _restore(self, folder: Path) -> None:
        self._curve, self._best_files = restore_checkpoint(folder / run.CHECKPOINT, self.learner)
        self._best_merit = max((self.sign * row.validation_rate for row in self._curve), default=-math.inf)

        # Saved ratios may be plain quotients, or to a yardstick that ignored `worth`. New rows must compare.
        for i, row in enumerate(self._curve):
            ratio = self._validation.ratio(row.validation_rate)
            if not math.isclose(ratio, row.validation_ratio, rel_tol=1e-6):
                self._curve[i] = row._replace(validation_ratio=ratio)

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

    @with_gradients()
    def take_over(self, parent: Path) -> None:
        """Go on from the run that the config names."""
        if self._is_extension:
            self._restore(parent)
            if not self._best_files:  # a checkpoint need not hold them
                self._best_files = {name: (parent / name).read_bytes() for name in self.learner.file_names}
        else:
            checkpoint = parent / run.CHECKPOINT
            state = read_checkpoint(checkpoint) if checkpoint.exists() else None
            self.learner.adopt(read_network(parent / run.WEIGHTS), state)

    def save_start(self, folder: Path) -> None:
        """As a checkpoint, so that the run needs its parent no more, and never ends below it on validation."""
        if self._is_extension:
            self._write_best_files(folder)
            self._write_curve_and_checkpoint(folder)
        else:
            self._validate_and_save(folder, 0.0)

    @property
    def _is_extension(self) -> bool:
        return self._parent_steps > 0
