"""Agents from any framework, in ONNX files that say nothing of their env."""

from typing import Any

from numpy.typing import ArrayLike

from rsma_agents._onnx.session import Session
from rsma_env import _checks as checks
from rsma_env._types import Array


class OnnxModel:
    """A network in an ONNX file, with the `predict` of Stable-Baselines3. `from_onnx` makes one.

    Args:
        session: the file, opened in ONNX Runtime.

    Attributes:
        path: the file.
        output: the name of the output that is taken as the action.
        observation_size: how many numbers it takes, or None if the file leaves that open.
        keywords: the env's keywords by which it sees and acts in an evaluation, as far as they were given.
    """

    def __init__(self, session: Session, keywords: dict[str, Any]) -> None:
        self._session = session
        self.path = session.path
        self.output = session.output
        self.observation_size = session.observation_size
        self.keywords = keywords

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The network's output, unclipped, and None for the state.

        Args:
            observation: (size,) gives an action of shape (action size,), and (count, size) one row for each.
            state: ignored, since it keeps none.
            episode_start: ignored.
            deterministic: ignored. The graph decides that.
        """
        given = checks.numeric_array("The observation", observation)
        if given.ndim not in (1, 2):
            raise checks.InputError(f"{self.path} takes one flat observation or a batch, but got shape {given.shape}.")
        actions = self._session(given.reshape(-1, given.shape[-1]))
        if actions.dtype.kind != "f" and actions.shape[1] == 1:  # as a Discrete space takes them
            actions = actions[:, 0]
        return (actions[0] if given.ndim == 1 else actions), None
