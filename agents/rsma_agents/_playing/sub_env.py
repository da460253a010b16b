"""One row of the native vector env, seen as the single env that SB3's `get_attr` and `env_method` promise."""

from dataclasses import replace
from typing import Any, Protocol

from gymnasium.envs.registration import EnvSpec

from rsma_env import RsmaEnv, RsmaVectorEnv
from rsma_env._checks import InputError
from rsma_env._types import Array

_SHARED = ("task", "render_mode", "np_random", "np_random_seed")
_OF_THE_BATCH = ("num_envs", "vectorization_mode")

ResetResult = tuple[Array, dict[str, Any]]  # an observation and its info


class Batch(Protocol):
    """What a row needs of its owner. It reads `native` by itself, and leaves every change to the owner."""

    native: RsmaVectorEnv

    def set_attr(self, attr_name: str, value: Any, indices: int) -> None: ...

    def set_wrapper_attr_of_rows(self, rows: list[int], name: str, value: Any, *, force: bool) -> list[bool]: ...

    def reset_rows(self, rows: list[int], *, seed: int | None, options: dict[str, Any] | None) -> list[ResetResult]: ...


class SubEnv:
    __slots__ = ("_batch", "_row")
    _batch: Batch
    _row: int

    def __init__(self, batch: Batch, row: int) -> None:
        # A plain assignment would set a keyword of the env.
        object.__setattr__(self, "_batch", batch)
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            envs = self._batch.native
            if name in envs._keyword_names:
                return envs._setup_of(self._row).value(name)
            if name in ("observation_space", "action_space"):
                return getattr(envs, f"single_{name}")
            if name in _SHARED:
                return getattr(envs, name)
        raise AttributeError(f"The env has no attribute {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        self._batch.set_attr(name, value, self._row)

    def __reduce__(self) -> tuple[type, tuple[Batch, int]]:
        return SubEnv, (self._batch, self._row)

    @property
    def unwrapped(self) -> "SubEnv":
        return self

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(RsmaEnv.metadata)

    @property
    def spec(self) -> EnvSpec | None:
        envs = self._batch.native
        spec = envs._spec_for(envs._setup_of(self._row))
        if spec is None:
            return None
        keywords = {name: value for name, value in spec.kwargs.items() if name not in _OF_THE_BATCH}
        return replace(spec, kwargs=keywords)

    @property
    def slot(self) -> dict[str, Array]:
        envs = self._batch.native
        return {name: envs.waiting[name][self._row].copy() for name in envs.task.reset_options}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> ResetResult:
        return self._batch.reset_rows([self._row], seed=seed, options=options)[0]

    def step(self, action: object) -> None:
        raise InputError("The sub-envs are one batch and step together: call the VecEnv's step.")

    def render(self) -> Array | str | None:
        envs = self._batch.native
        return None if envs.render_mode is None else envs._frame(self._row)

    def close(self) -> None:
        """A row holds nothing of its own."""

    def has_wrapper_attr(self, name: str) -> bool:
        # Reading the slot before the first reset raises.
        return name == "slot" or hasattr(self, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        return self._batch.set_wrapper_attr_of_rows([self._row], name, value, force=force)[0]
