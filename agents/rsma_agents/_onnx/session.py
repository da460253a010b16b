"""Running an ONNX model on observations, whatever batch and precision it was exported with."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._onnx.libraries import onnx_runtime
from rsma_env._checks import InputError, show
from rsma_env._types import Array

_INPUT_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_ACTION_NAMES = ("action", "actions")
_ROWS_AT_ONCE = 512  # so that a graph's values stay small
_MOST_ROWS = 2**16  # of a fixed batch
_FATAL_ONLY = 4  # the runtime's log level. Its errors reach us as exceptions anyway


class NotFiniteError(InputError):
    """An action holds NaN or infinity."""


def _listed(values: list[Any]) -> str:
    return ", ".join(f"{show(one.name)} of shape {one.shape}" for one in values) or "none"


class Session:
    """A model with one input, and the one of its outputs that is the action.

    Args:
        content: the model, which must refer to no other file.
        output: that output's name or position. None if it is the only one, or the only one named as an action.

    Attributes:
        observation_size: None if the model leaves it open.
    """

    def __init__(self, path: Path, content: bytes, output: str | int | None = None) -> None:
        self.path = path
        self._content = content
        try:
            inputs = self._runtime.get_inputs()
            described = _listed(inputs)
            self.output: str = self._chosen_output(output)
        except UnicodeDecodeError:
            raise InputError(f"{path} is damaged: its names are not text.") from None
        if len(inputs) != 1:
            raise InputError(
                f"{path} must have one input, the observation, but it has {described}. For a network with a memory, "
                "pass a function that runs it and keeps its state."
            )
        self._input: str = inputs[0].name
        if inputs[0].type not in _INPUT_TYPES or len(inputs[0].shape) > 2:
            raise InputError(
                f"{path} must take floats of shape (batch, size), but takes {inputs[0].type}: {described}."
            )
        self._dtype = _INPUT_TYPES[inputs[0].type]

        lengths = [length if isinstance(length, int) and length > 0 else None for length in inputs[0].shape]
        self._has_batch_axis = len(lengths) != 1  # a model that states no shape has no axes here
        self._fixed_rows = lengths[0] if len(lengths) == 2 else None
        self.observation_size = lengths[-1] if lengths else None
        if (self._fixed_rows or 0) > _MOST_ROWS:
            raise InputError(f"{path} takes {self._fixed_rows:,} rows at once. Export it with a dynamic batch.")

    @cached_property
    def _runtime(self) -> Any:
        runtime = onnx_runtime()
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1  # idle ones would spin, on the cores that the yardstick needs
        options.log_severity_level = _FATAL_ONLY
        options.add_session_config_entry("session.load_model_format", "ONNX")
        try:
            return runtime.InferenceSession(self._content, options, ["CPUExecutionProvider"], enable_fallback=False)
        except Exception as error:  # its errors share no other base class
            raise InputError(f"ONNX Runtime cannot load {self.path}: {error}") from None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_runtime"}

    def _chosen_output(self, wanted: str | int | None) -> Any:
        outputs = self._runtime.get_outputs()
        names = [one.name for one in outputs]
        if wanted is None:
            candidates = names if len(names) == 1 else [name for name in names if name.lower() in _ACTION_NAMES]
        elif isinstance(wanted, str):
            candidates = [name for name in names if name == wanted]
        else:
            candidates = [name for place, name in enumerate(names) if place == wanted or name == str(wanted)]
        if wanted is not None and len(candidates) > 1:  # torch names its outputs by numbers
            raise InputError(
                f"In {self.path}, output={wanted} is the position of one output and the name of another. It has "
                f"{_listed(outputs)}. Give the name as text: 'output=\"{wanted}\"' after the file's name."
            )
        if len(candidates) != 1:
            problem = "does not say which output is the action" if wanted is None else f"has no output {show(wanted)}"
            raise InputError(
                f"{self.path} {problem}. It has {_listed(outputs)}. Choose one by its name or its position: write "
                "output=0 after the file's name, or in Python use rsma_agents.from_onnx(FILE, output=0)."
            )
        return candidates[0]

    def _run(self, given: Array) -> Array:
        try:
            (result,) = self._runtime.run([self.output], {self._input: np.ascontiguousarray(given, self._dtype)})
        except Exception as error:
            raise InputError(f"{self.path} fails on observations of shape {given.shape}: {error}") from None
        if not isinstance(result, np.ndarray) or result.dtype.kind not in "fiub":
            raise InputError(f"The output {show(self.output)} of {self.path} is no array of numbers: {show(result)}.")
        return result

    def _run_rows(self, observations: Array) -> Array:
        if not self._has_batch_axis:
            return self._run(observations[0])[None]
        rows = self._fixed_rows or len(observations)
        result = self._run(np.resize(observations, (rows, observations.shape[1])))  # repeats fill a fixed batch
        if rows == 1 and result.shape[:1] != (1,):  # it has squeezed the batch away
            return result[None]
        if result.shape[:1] != (rows,):
            raise InputError(f"{self.path} gives an output of shape {result.shape} for {rows} observations.")
        return result[: len(observations)]

    def __call__(self, observations: Array) -> Array:
        """(count, observation size) to (count, action size), in the output's own dtype."""
        count, size = observations.shape
        if self.observation_size not in (None, size):
            raise InputError(f"{self.path} takes observations of {self.observation_size} numbers, but got {size}.")
        if not count:  # one row shows the action's size
            return self._run_rows(np.zeros((1, size))).reshape(1, -1)[:0]
        step = (self._fixed_rows or _ROWS_AT_ONCE) if self._has_batch_axis else 1
        pieces = [self._run_rows(observations[start : start + step]) for start in range(0, count, step)]
        actions = np.concatenate([piece.reshape(len(piece), -1) for piece in pieces])

        is_bad = ~np.isfinite(actions).all(1)
        if is_bad.any():
            row = is_bad.argmax()
            raise NotFiniteError(
                f"{self.path} gives an action that is not finite, {show(actions[row])}, for the observation "
                f"{show(observations[row].tolist())}."
            )
        return actions
