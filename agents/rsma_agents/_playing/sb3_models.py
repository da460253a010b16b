"""Users' own Stable-Baselines3 models, with whatever stood between them and the env in training."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from rsma_agents._playing import sb3_files
from rsma_agents._playing.copying import StackCopy
from rsma_agents._playing.layers import MAPPING_KINDS, AnyEnv, Spaces, inner_envs, is_normaliser, only_maps, spaces_of
from rsma_agents._playing.normalisation import had_normaliser, seems_normalised
from rsma_agents._playing.rewrapping import freeze
from rsma_agents._playing.wrappers import Wrappers
from rsma_env import Task
from rsma_env._checks import InputError, show
from rsma_env._types import Array

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize


def _frozen_layers(wrappers: Wrappers) -> list[AnyEnv]:
    """Frozen copies of the first sub-env's wrappers, the outermost first."""
    if not wrappers.layers:
        return []
    same_cores = {id(core): core for core in wrappers.cores}
    layer = StackCopy(wrappers, same_cores).env
    freeze(Wrappers(layer))
    layers = []
    while inner_envs(layer):
        layers.append(layer)
        layer = inner_envs(layer)[0]
    return layers


def _works_without_stepping(layer: AnyEnv) -> bool:
    return is_normaliser(layer) or any(only_maps(layer, kind) for kind in MAPPING_KINDS)


@dataclass(frozen=True)
class Sb3Model:
    """A Stable-Baselines3 model as an agent for the plain env. `from_sb3` makes it.

    Attributes:
        model: SB3's own.
        wrappers: those of the model's own env, if it has one.
        statistics: a `VecNormalize` that takes the place of its own, or None.
        origin: where `statistics` came from.
        file: the zip that it was loaded from, or None.
    """

    model: "BaseAlgorithm"
    wrappers: Wrappers
    statistics: "VecNormalize | None" = None
    origin: str = ""
    file: Path | None = None

    @property
    def _spaces(self) -> Spaces:
        """Of the plain env, where that can be seen."""
        if self.wrappers.cores:
            return self.wrappers.core_spaces
        return spaces_of(self.model)

    @property
    def observation_space(self) -> gymnasium.Space:
        """That of the plain env inside its wrappers, or the model's if it has no env."""
        return self._spaces.observation

    @property
    def action_space(self) -> gymnasium.Space:
        """That of the plain env inside its wrappers, or the model's if it has no env."""
        return self._spaces.action

    def normalised(self, observations: Array) -> Array:
        """`observations`, (count, size), as SB3's `VecNormalize` shows them. This does not move its statistics."""
        if self.statistics is None:
            for normaliser in self.wrappers.normalisers:
                observations = cast(Array, normaliser.normalize_obs(observations))
            return observations
        if self.statistics.observation_space.shape != observations.shape[1:]:
            raise InputError(
                f"The statistics in {self.origin} are for observations of shape "
                f"{self.statistics.observation_space.shape}, but the model takes {observations.shape[1:]}."
            )
        return cast(Array, self.statistics.normalize_obs(observations))

    def warn_of_lost_wrappers(self) -> None:
        """Warn if RL Zoo's files beside the zip say that it was trained through wrappers."""
        if self.file is None:
            return
        for sentence in sb3_files.zoo_wrapper_warnings(self.file):
            warnings.warn(sentence, stacklevel=2)

    def warn_of_lost_statistics(self, name: str, task: Task, played: Wrappers) -> None:
        """Warn if it seems to have been trained on normalised observations, and has no statistics.

        Args:
            name: the model's, for the message.
            task: the one that it is scored on.
            played: the wrappers that it is scored through.
        """
        if self.statistics is not None or self.wrappers.normalisers or played.normalisers:
            return
        remedy = "Give its VecNormalize statistics with vecnormalize= (--vecnormalize FILE)"
        if played.keeps_observations and not self.wrappers.is_known:
            if seems_normalised(self.model, task):
                warnings.warn(
                    f"{name} seems to have been trained on normalised or otherwise changed observations, but is scored "
                    f"on raw ones, so its figures are probably wrong. {remedy}, or its wrappers with wrap=.",
                    stacklevel=2,
                )
        elif had_normaliser(self.model):
            warnings.warn(
                f"{name} was trained under a VecNormalize, but is scored without one. If that normalised its "
                f"observations, its figures are wrong. {remedy}.",
                stacklevel=2,
            )

    @cached_property
    def _maps(self) -> list[gymnasium.Wrapper]:
        """Frozen copies of the wrappers that map observations or actions, the outermost first."""
        hidden = self.wrappers.hidden_changing
        if hidden:
            raise InputError(f"The wrapper {hidden[0]} lives in another process, out of reach.")
        layers = _frozen_layers(self.wrappers)
        self._check_left_out(layers)
        return [layer for layer in layers if isinstance(layer, MAPPING_KINDS)]

    def _check_left_out(self, layers: list[AnyEnv]) -> None:
        """Warn of each wrapper that `predict` cannot run. Refuse one without which the spaces do not fit."""
        wrappers = self.wrappers
        applied = [type(layer).__name__ for layer in layers if _works_without_stepping(layer)]
        left_out = [name for name in wrappers.names + wrappers.hidden_names if name not in applied]
        needed = [name for name in left_out if name in wrappers.changing]
        reason = "has a step or a reset of its own, which predict cannot run. rsma_eval.evaluate does run it"
        if needed and self._spaces != spaces_of(self.model):
            raise InputError(f"The wrapper {needed[0]} {reason}.")
        for name in left_out:
            warnings.warn(
                f"The wrapper {name} {reason}. If it changes what is played, these actions are off.",
                stacklevel=5,  # the caller of predict
            )

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Array | None = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The plain env's action for its observation, and the policy's next state.

        Args:
            observation: the plain env's, (size,) or (count, size).
            state: a recurrent policy's, as in SB3.
            episode_start: which rows start an episode, as in SB3.
            deterministic: False samples from the policy.
        """
        observations = np.atleast_2d(observation)
        for wrapper in reversed(self._maps):
            if isinstance(wrapper, gymnasium.ObservationWrapper):
                observations = np.array([wrapper.observation(row) for row in observations.copy()])
        actions, state = self.model.predict(self.normalised(observations), state, episode_start, deterministic)
        for wrapper in self._maps:
            if isinstance(wrapper, gymnasium.ActionWrapper):
                actions = np.array([wrapper.action(row) for row in actions])
        if np.ndim(observation) == 1:
            return actions[0], state
        return actions, state


def _opened_statistics(
    given: "VecNormalize | str | os.PathLike[str]", allow_pickle: bool
) -> tuple["VecNormalize", str]:
    """The statistics, and where they came from."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        statistics = sb3_files.load_statistics(path, allow_pickle)
        origin = str(path)
    else:
        statistics = given
        origin = "the given VecNormalize"
    if not is_normaliser(statistics):
        raise InputError(f"vecnormalize must be a VecNormalize or its file, got {show(statistics)}.")
    return cast("VecNormalize", statistics), origin


def from_sb3(
    model: "BaseAlgorithm | str | os.PathLike[str]",
    vecnormalize: "VecNormalize | str | os.PathLike[str] | None" = None,
    allow_pickle: bool = False,
) -> Sb3Model:
    """An SB3 model, or its zip, as an agent for the plain env.

    Its `predict` applies the model's `VecNormalize` and the wrappers that map observations or actions, frozen.
    `rsma_eval.evaluate` runs all its wrappers, whatever they do. In a loop of your own, make the env with the keywords
    of training: a model that was trained with `normalize_action=True` still acts from -1 to 1.

    Args:
        model: an SB3 model, or the path of its zip.
        vecnormalize: a `VecNormalize` or its file. By default the model's own, or the one that RL Zoo keeps.
        allow_pickle: load zips and files of statistics, which can run any code.

    Raises:
        InputError: for a file without `allow_pickle`.
    """
    file = None
    if isinstance(model, str | os.PathLike):
        file = Path(model).expanduser()
        model = sb3_files.load_zip(file, allow_pickle)
        if vecnormalize is None:
            vecnormalize = sb3_files.statistics_beside(file)
    if vecnormalize is None:
        return Sb3Model(model, Wrappers(model.env), file=file)
    statistics, origin = _opened_statistics(vecnormalize, allow_pickle)
    return Sb3Model(model, Wrappers(model.env), statistics, origin, file)
