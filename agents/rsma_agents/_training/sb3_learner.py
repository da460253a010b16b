"""A Stable-Baselines3 model in the training loop."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from rsma_agents._playing.network import Actor, Network
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._streams import legacy_seed, random_stream
from rsma_agents._training.algorithms import ALGORITHMS
from rsma_agents._training.envs import TrainingEnvs
from rsma_agents._training.hyperparameters import sb3_keys

_REPLAY_FIELDS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class _BetweenRollouts(BaseCallback):
    def __init__(self, hook: Callable[[], bool], after_rollout: Callable[[], None]) -> None:
        super().__init__()
        self._hook = hook
        self._after_rollout = after_rollout
        self._going_on = True

    def _on_rollout_end(self) -> None:
        self._after_rollout()

    def _on_rollout_start(self) -> None:
        self._going_on = self._hook()

    def _on_step(self) -> bool:
        return self._going_on

    def _on_training_end(self) -> None:
        # SB3's locals hold this callback, and that cycle would keep the trainer and a file's channels in memory.
        self.locals = {}


class Sb3Learner:
    file_names: tuple[str, ...] = (run.SB3_ZIP, run.WEIGHTS)

    def __init__(self, config: RunConfig, env_keywords: Mapping[str, Any]) -> None:
        recipe = config.recipe
        envs = TrainingEnvs(config.env_id, recipe, env_keywords)
        arguments = {key: recipe[key] for key in sb3_keys(config.algorithm) if key in recipe}
        algorithm_class = ALGORITHMS[config.algorithm]
        self._algorithm = algorithm_class(recipe, env=envs, seed=legacy_seed(config.seed, "policy"), **arguments)
        self._seed = config.seed
        self.rollout_size = self._algorithm.rollout_size
        self._model = self._algorithm.model
        self._model.set_logger(Logger(None, []))

    @property
    def steps(self) -> int:
        return self._model.num_timesteps

    def learn(self, steps: int, between_rollouts: Callable[[], bool]) -> None:
        callback = _BetweenRollouts(between_rollouts, self._algorithm.after_rollout)
        self._model.learn(steps, callback, log_interval=None, reset_num_timesteps=False)

    def reseed(self, segment: int) -> None:
        model = self._model
        model.set_random_seed(legacy_seed(self._seed, "policy", segment + 1))
        # Apart from the 32-bit seed above, so that no two runs can meet the same channels.
        rng = random_stream(self._seed, "train", segment + 1)
        model.env.seed(int(rng.integers(2**63 - 1)))
        model._last_obs = model.env.reset()
        model._last_episode_starts = np.ones(model.n_envs, dtype=bool)

    def schedule(self, progress: float) -> None:
        self._algorithm.schedule(progress)

    def network(self) -> Network:
        return self._algorithm.network()

    def is_finite(self) -> bool:
        return all(weights.isfinite().all() for weights in self._model.policy.parameters())

    def files(self) -> dict[str, bytes]:
        archive = io.BytesIO()
        self._model.save(archive)
        return {run.SB3_ZIP: archive.getvalue(), run.WEIGHTS: self.network().to_bytes()}

    def state(self) -> dict[str, Any]:
        model = self._model
        state = {
            "updates": model._n_updates,
            "parameters": model.get_parameters(),  # with the optimisers' state
            "log_ent_coef": getattr(model, "log_ent_coef", None),
        }
        replay = getattr(model, "replay_buffer", None)
        if replay is not None:
            filled = replay.size()
            state["replay"] = {name: torch.tensor(getattr(replay, name)[:filled]) for name in _REPLAY_FIELDS}
            state["replay_cursor"] = replay.pos, replay.full
        return state

    def adopt(self, network: Actor, state: dict[str, Any] | None) -> None:
        assert isinstance(network, Network)  # the parent was trained by the same algorithm
        if state:
            # This is for the critics. The actor is replaced below, and the noise follows the new recipe.
            parameters = {name: one for name, one in state["parameters"]["policy"].items() if name != "log_std"}
            self._model.policy.load_state_dict(parameters, strict=False)
            if state["log_ent_coef"] is not None and getattr(self._model, "log_ent_coef", None) is not None:
                self._model.log_ent_coef.data.copy_(state["log_ent_coef"])
        self._algorithm.adopt(network)

    def restore(self, state: dict[str, Any]) -> None:
        model = self._model
        model.set_parameters(state["parameters"])
        model.num_timesteps = state["steps"]
        model._n_updates = state["updates"]
        if state["log_ent_coef"] is not None:
            model.log_ent_coef.data.copy_(state["log_ent_coef"])
        if "replay" in state:
            model.replay_buffer.pos, model.replay_buffer.full = state["replay_cursor"]
            for name, values in state["replay"].items():
                getattr(model.replay_buffer, name)[: len(values)] = values.numpy()
