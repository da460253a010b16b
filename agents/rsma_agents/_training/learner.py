"""What the training loop asks of a learning algorithm."""

from collections.abc import Callable
from typing import Any, Protocol

from rsma_agents._playing.network import Actor


class Learner(Protocol):
    rollout_size: int  # the env steps between two rounds of updates
    file_names: tuple[str, ...]  # of `files`

    @property
    def steps(self) -> int: ...

    def learn(self, steps: int, between_rollouts: Callable[[], bool]) -> None:
        """Go on for so many steps, calling the hook before each rollout, until it returns False."""

    def reseed(self, segment: int) -> None:
        """Start the random streams of the stretch after a checkpoint."""

    def schedule(self, progress: float) -> None:
        """Move whatever decays to its value at this share of training."""

    def is_finite(self) -> bool: ...

    def network(self) -> Actor: ...

    def files(self) -> dict[str, bytes]:
        """The agent as it is now."""

    def state(self) -> dict[str, Any]:
        """All that it needs to go on, as tensors and plain values."""

    def adopt(self, network: Actor, state: dict[str, Any] | None) -> None:
        """Start from a saved actor, and from the critics of its run's `state` if that is at hand."""

    def restore(self, state: dict[str, Any]) -> None: ...
