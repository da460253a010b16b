"""The graph in a file that `export` wrote, in the place of the run's network."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rsma_agents._onnx.session import NotFiniteError, Session
from rsma_agents._runs.export_record import ExportRecord
from rsma_env._checks import InputError
from rsma_env._types import Array

_MOST_DRIFT = 1e-4  # between runtimes and processors


@dataclass(frozen=True)
class ExportedNetwork:
    session: Session
    record: ExportRecord

    @property
    def observation_size(self) -> int:
        return len(self.record.example_observation)

    @property
    def steps(self) -> int:
        return self.record.steps

    def __call__(self, observations: Array, rng: np.random.Generator | None = None) -> Array:
        try:
            return self.session(observations)
        except NotFiniteError as error:
            raise InputError(
                f"{error} It was exported for {self.record.env_keywords or 'the default keywords'}, and may hold no "
                "network for these. Export the agent again, with the keywords that it is to play."
            ) from None

    def to_bytes(self) -> bytes:
        return self.session.path.read_bytes()

    def for_export(self, sample: Array) -> Callable[[Array], Array]:
        raise InputError("It is an ONNX file already. Export the run that it came from.")

    def check_example(self, is_unchanged: bool) -> None:
        """A changed file still plays, since a tool may have quantised or optimised it on purpose."""
        expected = np.array(self.record.example_action)
        (action,) = self.session(np.array([self.record.example_observation]))
        if action.shape != expected.shape:
            raise InputError(f"{self.session.path} gives {len(action)} numbers, but its metadata has {len(expected)}.")
        drift = np.abs(action - expected).max(initial=0.0)
        if drift > _MOST_DRIFT or not is_unchanged:
            problem = "acts otherwise here" if is_unchanged else "has been changed or damaged since its export"
            warnings.warn(
                f"{self.session.path} {problem}. The action for its example observation is off by {drift:.2g}.",
                stacklevel=2,
            )
