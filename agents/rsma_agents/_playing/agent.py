"""The interface that baselines and learned agents share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import Reference
from rsma_env import _checks as checks
from rsma_env._types import Array


class Agent(ABC):
    """Maps observations to actions, with the `predict` of Stable-Baselines3. `load` and `baseline` give one.

    Attributes:
        env_id: the environment that the agent is for.
        env_keywords: the keywords of that environment. `gym.make(env_id, **env_keywords)` fits the agent.
        observation_size: of its observations, or None if it plays any number of users or elements.
        reference: the task's reference that it plays, if it is a baseline.
    """

    reference: Reference | None = None

    def __init__(self, env_id: str, env_keywords: dict[str, Any], observation_size: int | None) -> None:
        self.env_id = env_id
        self.env_keywords = env_keywords
        self.observation_size = observation_size

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation, or the actions for a batch.

        Args:
            observation: (size,), or (count, size).
            state: ignored, since these agents keep none.
            episode_start: ignored likewise.
            deterministic: False adds the exploration noise that a trained policy may have.

        Returns:
            The float32 action in the env's space, (action size,) or (count, action size), and None for the state.

        Raises:
            InputError: for an observation of another size, NaN or infinity.
        """
        given = checks.numeric_array("The observation", observation)
        if given.ndim not in (1, 2) or self.observation_size not in (None, given.shape[-1]):
            raise checks.InputError(
                f"This agent takes observations of shape ({self.observation_size or 'size'},), or a batch of them, "
                f"but got {given.shape}. It is for {self.env_id} with the keywords {self.env_keywords}."
            )
        if not np.isfinite(given).all():
            raise checks.InputError(f"The observation must be finite, got {given[~np.isfinite(given)][0]}.")
        batch = given.astype(np.float32, copy=False).reshape(-1, given.shape[-1])
        actions = self._act(batch, deterministic).astype(np.float32, copy=False)
        if given.ndim == 1:
            return actions[0], None
        return actions, None

    @abstractmethod
    def _act(self, observations: Array, deterministic: bool) -> Array:
        """(count, observation size) to (count, action size), within the env's action space."""
