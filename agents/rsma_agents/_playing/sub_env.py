"""One row of the native vector env, seen as the single env that SB3's `get_attr` and `env_method` promise."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rsma_env import RsmaEnv
from rsma_env._checks import InputError
from rsma_env._types import Array

if TYPE_CHECKING:
    from rsma_agents._playing.vec_env import NativeVecEnv

_SHARED = ("task", "render_mode", "np_random", "np_random_seed")
_OF_THE_BATCH = ("num_envs", "vectorization_mode")


class SubEnv:
    __slots__ = ("_adapter", "_row")

    def __init__(self, adapter: "NativeVecEnv", row: int) -> None:
        object.__setattr__(self, "_adapter", adapter)
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            envs = self._adapter.native
            if name in envs._keyword_names:
                return envs._setup_of(self._row).value(name)
            if name in ("observation_space", "action_space"):
                return getattr(envs, f"single_{name}")
            if name in _SHARED:
                return getattr(envs, name)
        raise AttributeError(f"The env has no attribute {name!r}.")

    def __setattr__(self, name: str, value: Any) -> None:
        self._adapter.set_attr(name, value, self._row)

    def __reduce__(self) -> tuple[type, tuple[Any, int]]:
        return SubEnv, (self._adapter, self._row)

    @property
    def unwrapped(self) -> "SubEnv":
        return self

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(RsmaEnv.metadata)

    @property
    def spec(self) -> Any:
        envs = self._adapter.native
        spec = envs._spec_for(envs._setup_of(self._row))
        return spec and replace(spec, kwargs={key: v for key, v in spec.kwargs.items() if key not in _OF_THE_BATCH})

    @property
    def slot(self) -> dict[str, Any]:
        envs = self._adapter.native
        return {name: envs.waiting[name][self._row].copy() for name in envs.task.reset_options}

    def reset(self, **arguments: Any) -> tuple[Array, dict[str, Any]]:
        return self._adapter._reset_rows([self._row], **arguments)[0]

    def step(self, action: Any) -> None:
        raise InputError("The sub-envs are one batch and step together: call the VecEnv's step.")

    def render(self) -> Any:
        envs = self._adapter.native
        return None if envs.render_mode is None else envs._frame(self._row)

    def close(self) -> None:
        """A row holds nothing of its own."""

    def has_wrapper_attr(self, name: str) -> bool:
        # Reading the slot before the first reset raises.
        return name == "slot" or hasattr(self, name)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        return self._adapter._set_wrapper_attr([self._row], name, value, force=force)[0]
