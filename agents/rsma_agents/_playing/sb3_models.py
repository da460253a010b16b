"""Users' own Stable-Baselines3 models, with whatever stood between them and the env in training."""

import json
import os
import pickle
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._playing.wrappers import Chain, OpaqueWrapperError, frozen_normalisation, trace
from rsma_env import Task
from rsma_env._checks import InputError, show
from rsma_env._types import Array

_ALIKE = 0.88  # a correlation that two independent observations hardly reach


@dataclass(frozen=True)
class Sb3Model:
    """An SB3 model that takes the env's own observations and gives the env's own actions."""

    model: Any
    chain: Chain
    statistics: str | None = None  # where its VecNormalize came from, if not from its own env
    file: Path | None = None

    @property
    def _outside(self) -> Any:
        return self.chain.core if self.chain.core is not None and self.chain.names else self.model

    @property
    def observation_space(self) -> Any:
        return self._outside.observation_space

    @property
    def action_space(self) -> Any:
        return self._outside.action_space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        decide = self.chain.around(lambda batch: self.model.predict(batch, deterministic=deterministic)[0])
        actions = decide(np.atleast_2d(observation))
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def remarks(self, name: str, task: Task) -> list[str]:
        """What is applied when it plays `task`. What seems to be missing is a warning."""
        if not self.chain.observing and not self.statistics and _shows_normalisation(self.model, task):
            warnings.warn(
                f"{name} seems to have been trained on normalised or otherwise changed observations, but is scored on "
                "raw ones, so its figures are probably wrong. Give its VecNormalize statistics with vecnormalize= "
                "(--vecnormalize FILE).",
                stacklevel=2,
            )
        origin = f", with the statistics of {self.statistics}" if self.statistics else ""
        return [f"{name} plays through {', '.join(self.chain.names)}, frozen{origin}."] if self.chain.names else []


def _require_trust(path: Path, allow_pickle: bool) -> None:
    if not allow_pickle:
        raise InputError(
            f"Loading {path} unpickles it, which can run any code. If you trust it, add allow_pickle=True "
            "(--allow-pickle). A run folder needs no such flag."
        )


def _live_model(model: Any) -> Sb3Model:
    try:
        return Sb3Model(model, Chain() if model.env is None else trace(model.env))
    except OpaqueWrapperError as error:
        raise InputError(
            f"This {type(model).__name__} model cannot be scored as it is: {error}. Give a function that takes the "
            "env's own observations, does what the wrapper does, and returns the env's own actions."
        ) from None


def _zoo_statistics(path: Path) -> Path | None:
    """RL Zoo keeps them in a folder named after the env; SB3's checkpoints have theirs beside them."""
    places = [path.with_suffix("") / "vecnormalize.pkl"]
    if checkpoint := re.fullmatch(r"(.+)_(\d+_steps)", path.stem):
        places.insert(0, path.with_name(f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl"))
    if (checkpoint or path.stem == "best_model") and len(found := list(path.parent.glob("*/vecnormalize.pkl"))) == 1:
        places += found
    return next((place for place in places if place.is_file()), None)


def _load_zip(path: Path, allow_pickle: bool) -> Sb3Model:
    _require_trust(path, allow_pickle)
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        # The zip does not name its algorithm, but each has a setting that those after it lack.
        marks = {"clip_range": sb3.PPO, "target_entropy": sb3.SAC, "policy_delay": sb3.TD3, "n_steps": sb3.A2C}
        algorithm: Any = next(algorithm for key, algorithm in marks.items() if key in saved)
        model = algorithm.load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is not a zip of PPO, A2C, SAC, TD3 or DDPG that loads here: {error!r}.") from None
    for config in path.parent.glob("*/config.yml"):
        if wrappers := re.search(r"\b(vec_)?env_wrapper\b", config.read_text(encoding="utf-8", errors="replace")):
            warnings.warn(
                f"{config} names an {wrappers[0]}, which is not applied to {path}. If it changes observations or "
                "actions, score the model from Python, with its wrapped env set.",
                stacklevel=2,
            )
    return Sb3Model(model, Chain(), file=path)


def _with_statistics(agent: Sb3Model, given: Any, allow_pickle: bool) -> Sb3Model:
    """`given` is a VecNormalize, its file, or None to look beside a zip."""
    statistics = given if given is not None or agent.file is None else _zoo_statistics(agent.file)
    if statistics is None:
        return agent
    origin = "the given VecNormalize"
    if isinstance(statistics, str | os.PathLike):
        path = Path(statistics).expanduser()
        _require_trust(path, allow_pickle)
        try:
            statistics, origin = pickle.loads(path.read_bytes()), str(path)
        except Exception as error:  # unpickling can raise anything
            raise InputError(f"{path} is not a file of VecNormalize.save that loads here: {error!r}.") from None
    if not hasattr(type(statistics), "normalize_obs"):
        raise InputError(f"vecnormalize must be a VecNormalize or its file, got {show(statistics)}.")
    if statistics.observation_space.shape != agent.model.observation_space.shape:
        raise InputError(
            f"The statistics in {origin} are for observations of shape {statistics.observation_space.shape}, "
            f"but the model takes {agent.model.observation_space.shape}."
        )
    others = [step for step in agent.chain.observing if step[0] != "VecNormalize"]
    chain = replace(agent.chain, observing=others + frozen_normalisation(statistics))
    return replace(agent, chain=chain, statistics=origin)


def _are_raw(observations: Array, view: Task) -> bool | None:
    """Whether the env itself could have shown them, or None if it could show anything."""
    noise = np.random.default_rng(0).normal(size=(8, observations.shape[1])).astype(np.float32)

    def fit(candidates: Array) -> bool:
        again = view.observe(view.reconstruct(candidates))
        return bool(np.isclose(again, candidates, atol=1e-2).all(-1).mean() >= 0.5)

    try:
        return None if fit(noise) else fit(observations)
    except InputError:
        return False


def _shows_normalisation(model: Any, view: Task) -> bool:
    """SB3 keeps the last observation as the model saw it, and under VecNormalize also as the env gave it."""
    seen, original = model._last_obs, model._last_original_obs
    if seen is None or np.shape(seen)[1:] != view.observation_space().shape:
        return False
    if (raw := _are_raw(np.asarray(seen, np.float32), view)) is not None:
        return not raw
    if original is None or not hasattr(model, "replay_buffer_class"):
        return original is not None
    # Off-policy models always keep a second one: without VecNormalize, that of the step before.
    if len(seen) > 3:
        likeness = np.median([_correlation(*columns) for columns in zip(seen.T, original.T, strict=True)])
    else:
        likeness = _correlation(seen[:, :-1], original[:, :-1])
    return likeness > _ALIKE and not np.array_equal(seen, original)


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1]) if first.std() and second.std() else 0.0


def from_sb3(model: Any, vecnormalize: Any = None, allow_pickle: bool = False) -> Sb3Model:
    """An SB3 model, or its zip, as an agent for the plain env: its wrappers and statistics are applied, frozen.

    Args:
        vecnormalize: a `VecNormalize` or its file. By default the model's own, or the one that RL Zoo keeps.
        allow_pickle: load zips and files of statistics, which can run any code.
    """
    is_file = isinstance(model, str | os.PathLike)
    opened = _load_zip(Path(model).expanduser(), allow_pickle) if is_file else _live_model(model)
    return _with_statistics(opened, vecnormalize, allow_pickle)
