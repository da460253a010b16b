"""The agents in saved and pretrained runs."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from rsma_agents._playing.agent import Agent
from rsma_agents._playing.network import Actor
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.folder import CONFIG, WEIGHTS, PathLike, is_run, learning_curve, read_config, seed_folders
from rsma_agents._runs.weights import read_network
from rsma_agents._streams import random_stream
from rsma_env import Task, registered_tasks, task_keywords, task_type
from rsma_env._checks import InputError, suggestion
from rsma_env._types import Array

PRETRAINED = Path(__file__).parents[1] / "pretrained"


class TrainedAgent(Agent):
    """The checkpoint of a run that did best on validation. `load` and `train` give one. It plays without torch.

    Args:
        folder: the run's.
        config: the run's.
        network: as read from its weights.npz.

    Attributes:
        folder: where the run is.
        is_pretrained: whether it ships with the package.
        config: its env, recipe, seed and versions. A pretrained agent plays the env's default channels, so the ones
            that it was trained on are in `config.env_keywords` alone.
    """

    def __init__(self, folder: Path, config: RunConfig, network: Actor) -> None:
        self.is_pretrained = folder.resolve().parent == PRETRAINED.resolve()
        dropped = ("channel", *task_type(config.env_id).episode_keywords) if self.is_pretrained else ()
        keywords = {name: value for name, value in config.env_keywords.items() if name not in dropped}
        super().__init__(config.env_id, keywords, network.observation_size)
        self.folder = folder
        self.config = config
        self._network = network
        self._rng = random_stream(config.seed, "policy")

    def curve(self) -> dict[str, list[float]]:
        """The learning curve, by the columns of curve.csv, with a number for each checkpoint.

        They are "steps", "validation_rate" (the task's mean `worth`), "validation_ratio" (to the yardstick's) and
        "seconds".
        """
        return learning_curve(self.folder)

    def action_misfit(self, task: Task) -> str:
        """How its actions differ in size from those of `task`, whose observations it takes, or "" if they fit."""
        observations = task.observe(task.begin(np.random.default_rng(0), 1))
        size = self._network(observations, None).shape[1]
        if size == task.action_size:
            return ""
        last = task.action_names[-1]
        return f"acts by {size} numbers, but an action here has {task.action_size}, the last being {last!r}"

    def _act(self, observations: Array, deterministic: bool) -> Array:
        actions = self._network(observations, None if deterministic else self._rng)
        warning = self._warning_for(observations)
        if warning:
            warnings.warn(warning, stacklevel=3)
        return actions

    @cached_property
    def _warning_for(self) -> Callable[[Array], str]:
        """The task's `observation_warning`. An agent also plays if its task has not been imported."""
        if self.env_id not in registered_tasks():
            return partial(Task.observation_warning, self.env_keywords)
        defaults = {name: keyword.default for name, keyword in task_keywords(self.env_id).items()}
        return partial(task_type(self.env_id).observation_warning, defaults | self.env_keywords)

    def __getstate__(self) -> dict[str, object]:
        """Without the task's class, which may not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_warning_for"}


def list_pretrained() -> dict[str, Path]:
    """The env id of each agent that ships with the package, with the folder of its run."""
    return {path.name: path for path in sorted(PRETRAINED.iterdir()) if is_run(path)}


def _find_runs(source: PathLike) -> list[Path]:
    """The run that `source` names, or the seeds in the folder that it names."""
    pretrained = list_pretrained()
    folder = Path(source).expanduser()
    env_id = source.removeprefix("rsma_env:") if isinstance(source, str) else None
    if env_id in pretrained:
        if is_run(folder):
            raise InputError(f"{source} is both a pretrained agent and a folder here. Write ./{source} for the folder.")
        return [pretrained[env_id]]
    if is_run(folder):
        return [folder]
    seeds = list(seed_folders(folder).values())
    if not seeds:
        raise InputError(
            f"{source} is neither a run folder (with a {CONFIG}) nor a pretrained agent "
            f"({', '.join(pretrained)}).{suggestion(source, pretrained)}"
        )
    return seeds


def load(source: PathLike) -> TrainedAgent:
    """The `TrainedAgent` in a run folder, or the pretrained one for an env id. Nothing is unpickled.

    Args:
        source: the folder, or the id.

    Raises:
        InputError: if it is neither, holds several seeds, or has no weights yet.

    Example:
        >>> import gymnasium as gym
        >>> import rsma_agents
        >>> agent = rsma_agents.load("RSMA-PowerSplit-v0")
        >>> env = gym.make(agent.env_id, **agent.env_keywords)
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = agent.predict(observation)
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """
    folder, *others = _find_runs(source)
    if others:
        raise InputError(f"{source} holds {len(others) + 1} runs. Load one of them, such as {folder}.")
    config = read_config(folder)
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} has no {WEIGHTS} yet. Continue it with: rsma train --resume --out {folder}")
    return TrainedAgent(folder, config, read_network(folder / WEIGHTS))


def load_all(source: PathLike) -> list[TrainedAgent]:
    """A list of the agents at `source`: as `load`, or one for each seed of a folder of seeds, in their order."""
    return [load(folder) for folder in _find_runs(source)]


def list_runs(folder: PathLike) -> list[Path]:
    """The runs in `folder`: itself if it is a run, else its seed-N folders, of which there may be none."""
    path = Path(folder).expanduser()
    return [path] if is_run(path) else list(seed_folders(path).values())
