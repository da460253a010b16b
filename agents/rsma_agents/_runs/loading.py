"""The agents in saved and pretrained runs."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._onnx.checksum import is_unchanged
from rsma_agents._onnx.foreign import OnnxModel
from rsma_agents._onnx.reading import is_onnx_path, read_model, self_contained
from rsma_agents._onnx.session import Session
from rsma_agents._onnx.tracing.graph import PRODUCER
from rsma_agents._playing.agent import Agent
from rsma_agents._playing.network import Actor
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.export_record import outside_keywords, record_from
from rsma_agents._runs.exported_network import ExportedNetwork
from rsma_agents._runs.folder import CONFIG, WEIGHTS, PathLike, is_run, learning_curve, read_config, seed_folders
from rsma_agents._runs.weights import read_network
from rsma_agents._streams import random_stream
from rsma_env import Task, registered_tasks, task_keywords, task_type
from rsma_env._checks import InputError, flag, integer, suggestion
from rsma_env._types import Array

PRETRAINED = Path(__file__).parents[1] / "pretrained"
_PROBED_ROWS = 64


class TrainedAgent(Agent):
    """The checkpoint of a run that did best on validation. `load` and `train` give one. It plays without torch.

    Args:
        folder: the run's.
        config: the run's.
        network: as read from its weights.npz.

    Attributes:
        folder: where the run is, or the ONNX file that it was loaded from.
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

    @property
    def unopened_keywords(self) -> set[str]:
        """For an ONNX file, those of its `env_keywords` that name other files or modules. Evaluation opens none of
        those, so the caller has to give them. Empty for a run.
        """
        return set()

    @property
    def may_reopen_training(self) -> bool:
        """Whether the envs of its training may be made again. Not if an ONNX file names files or modules for them."""
        return True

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

    def _warning_for(self, observations: Array) -> str:
        warning = self._warning_of_all(observations)
        if not warning or len(self._warners) == 1 or len(observations) < 2:
            return warning
        # Each row may be at home in another part of the training.
        rows = observations[:: math.ceil(len(observations) / _PROBED_ROWS), None]
        return next(filter(None, map(self._warning_of_all, rows)), "")

    def _warning_of_all(self, observations: Array) -> str:
        """The task's `observation_warning`, unless some part of the training was like these observations."""
        warning = ""
        for warn in self._warners:
            said = warn(observations)
            if not said:
                return ""
            warning = warning or said
        return warning

    @cached_property
    def _warners(self) -> list[Callable[[Array], str]]:
        """One for each setting of the training. An agent also plays if its task has not been imported."""
        if self.env_id not in registered_tasks():
            return []
        defaults = {name: keyword.default for name, keyword in task_keywords(self.env_id).items()}
        warn = task_type(self.env_id).observation_warning
        return [partial(warn, defaults | setting) for setting in self.config.settings]

    def __getstate__(self) -> dict[str, object]:
        """Without the task's class, which may not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_warners"}


class ExportedAgent(TrainedAgent):
    """The agent in a file that `export` wrote. Its `folder` is that file, and it has no exploration noise."""

    def __init__(self, network: ExportedNetwork) -> None:
        self._record = network.record
        super().__init__(network.session.path, self._record.config, network)
        self.env_keywords = dict(self._record.env_keywords)
        self.is_pretrained = self._record.is_pretrained

    def curve(self) -> dict[str, list[float]]:
        return {name: list(column) for name, column in self._record.curve.items()}

    @property
    def unopened_keywords(self) -> set[str]:
        return outside_keywords(self.env_id, self._record.env_keywords)

    @property
    def may_reopen_training(self) -> bool:
        trained = [self.config.env_keywords, *self.config.size_keywords]
        return not any(outside_keywords(self.env_id, keywords) for keywords in trained)


def from_onnx(
    path: PathLike, /, *, output: str | int | None = None, external_data: bool = False, **keywords: Any
) -> TrainedAgent | OnnxModel:
    """The agent in an ONNX file, from any framework. This needs the extra `onnx`.

    Args:
        path: the file. Its graph has one input, observations of shape (batch, size) or (size,).
        output: the name or position of the output that is the action. It may be left out if there is only one, or
            one that is called "action" or "actions".
        external_data: read the weights that the model keeps in other files of its own folder.
        **keywords: of the env, by which it sees and acts, such as `observation` and `normalize_action`. Those left
            out are as given to the evaluation, or else the defaults.

    Returns:
        A `TrainedAgent` if `export` wrote the file, and otherwise an `OnnxModel`.
    """
    file = Path(path).expanduser()
    if output is not None and not isinstance(output, str):
        integer("output", output, 0, 2**31)
    model = read_model(file)
    record = record_from(file, {entry.key: entry.value for entry in model.metadata_props})
    session = Session(file, self_contained(file, model, flag("external_data", external_data)), output)
    if record is None:
        if model.producer_name == PRODUCER:
            warnings.warn(f"{file} was written by rsma export, but has lost its env and its keywords.", stacklevel=2)
        return OnnxModel(session, keywords)
    if keywords:
        raise InputError(f"{file} has its keywords in its metadata, so leave out {', '.join(keywords)}.")
    network = ExportedNetwork(session, record)
    network.check_example(is_unchanged(model))
    return ExportedAgent(network)


def _load_exported(path: Path) -> TrainedAgent:
    agent = from_onnx(path)
    if not isinstance(agent, TrainedAgent):
        raise InputError(f"{path} was not written by rsma export, so it names no env. Use rsma_agents.from_onnx.")
    return agent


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
    if is_run(folder) or is_onnx_path(folder):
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
        source: the folder, the id, or an .onnx file that `export` wrote.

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
    if is_onnx_path(folder):
        return _load_exported(folder)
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
