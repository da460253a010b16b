"""The agents in saved and pretrained runs."""

import warnings
from pathlib import Path

from rsma_agents._playing.agent import Agent
from rsma_agents._playing.network import Actor, read_network
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.folder import CONFIG, WEIGHTS, PathLike, is_run, learning_curve, read_config, seed_folders
from rsma_agents._streams import random_stream
from rsma_env._checks import InputError, suggestion
from rsma_env._types import Array

PRETRAINED = Path(__file__).parents[1] / "pretrained"
_CHANNEL_KEYWORDS = ("channel", "snr_db", "weak_user_db", "user_gain_db", "csit_error")


class TrainedAgent(Agent):
    """The checkpoint of a run that did best on validation.

    Attributes:
        folder: where the run is.
        is_pretrained: whether it ships with the package.
        config: its env, recipe, seed and versions. A pretrained agent plays the env's default channels, so the ones
            that it was trained on are in `config.env_keywords` alone.
    """

    def __init__(self, folder: Path, config: RunConfig, network: Actor) -> None:
        self.is_pretrained = folder.resolve().parent == PRETRAINED.resolve()
        dropped = _CHANNEL_KEYWORDS if self.is_pretrained else ()
        keywords = {name: value for name, value in config.env_keywords.items() if name not in dropped}
        super().__init__(config.env_id, keywords, network.observation_size)
        self.folder, self.config, self._network = folder, config, network
        self._rng = random_stream(config.seed, "policy")

    def curve(self) -> dict[str, list[float]]:
        """The learning curve, by the columns of curve.csv."""
        return learning_curve(self.folder)

    def _act(self, observations: Array, deterministic: bool) -> Array:
        actions = self._network(observations, None if deterministic else self._rng)
        if self.env_id == "RSMA-MultiUser-v0":
            self._warn_of_another_objective(observations)
        return actions

    def _warn_of_another_objective(self, observations: Array) -> None:
        keywords = {"objective": "max_min"} | self.env_keywords
        is_csi = keywords.get("observation") == "csi" or keywords.get("action") == "precoders"
        shows_order = keywords.get("sort_users") and not is_csi
        if ((observations[:, -2 if shows_order else -1] > 0.0) != (keywords["objective"] == "sum_rate")).any():
            warnings.warn(
                f"This agent was trained for objective={keywords['objective']!r}, but is playing another, and will do "
                "poorly. Train one with --algorithm gradient and that --objective.",
                stacklevel=4,
            )


def _find_runs(source: PathLike) -> list[Path]:
    """The run that `source` names, or the seeds in the folder that it names."""
    pretrained = {path.name: path for path in sorted(PRETRAINED.iterdir()) if is_run(path)}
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
    """The agent in a run folder, or the pretrained one for an env id. Nothing is unpickled."""
    folder, *others = _find_runs(source)
    if others:
        raise InputError(f"{source} holds {len(others) + 1} runs. Load one of them, such as {folder}.")
    config = read_config(folder)
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} has no {WEIGHTS} yet. Continue it with: rsma train --resume --out {folder}")
    return TrainedAgent(folder, config, read_network(folder / WEIGHTS))


def load_all(source: PathLike) -> list[TrainedAgent]:
    """Like `load`, for a folder of seeds too."""
    return [load(folder) for folder in _find_runs(source)]


def list_runs(folder: PathLike) -> list[Path]:
    """The folder itself if it is a run, else the runs of its seeds, of which there may be none."""
    path = Path(folder).expanduser()
    return [path] if is_run(path) else list(seed_folders(path).values())
