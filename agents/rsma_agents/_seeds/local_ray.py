"""A Ray on this machine that contacts no other address and writes nothing in the user's home folder.

Left alone, Ray 2.61 does all of the following. tests/agents/test_ray.py checks each switch against the installed Ray.

- Its API server, which runs even without a dashboard or usage statistics, asks three cloud metadata services
  where it is, unless ~/ray_bootstrap_config.yaml exists.
- On a machine with a TPU, the driver asks Google's metadata service about it, unless told that there are none.
- The driver and the agents find their own IP by connecting a socket to a public DNS server, unless clusters are off.
- The driver saves a token in ~/.ray, unless the environment has one.
- Each RLlib algorithm makes a folder in ~/ray_results.
"""

import os
import secrets
import shutil
import site
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

from rsma_env._checks import InputError, MissingExtraError

HOME_VARIABLE = "USERPROFILE" if os.name == "nt" else "HOME"


def import_ray() -> ModuleType:
    try:
        import ray
    except ImportError:
        raise MissingExtraError("Ray is not installed.", "ray") from None
    return ray


@contextmanager
def local_ray(**options: Any) -> Iterator[None]:
    """Runs a Ray on loopback for the length of a `with` block. It contacts no other address.

    The dashboard, usage statistics, cloud detection and TPUs are off. `~` keeps its meaning here and in the workers.
    If RLlib was imported before the block, its log folders go to Ray's session folder instead of ~/ray_results.

    Args:
        options: further keywords of `ray.init`, such as `num_cpus`.
    """
    ray = import_ray()
    if ray.is_initialized():
        raise InputError("Ray is already running, so it cannot be kept on loopback. Call ray.shutdown() first.")
    for name in ("address", "include_dashboard", "_node_ip_address"):
        if name in options:
            raise InputError(f"local_ray() takes no {name}. For that, call ray.init() yourself.")
    options = _init_options(options)
    with _on_loopback(ray), _own_token(ray), _environment({"RAY_USAGE_STATS_ENABLED": "0"}):
        home = Path(tempfile.mkdtemp(prefix="rsma-ray-"))
        (home / "ray_bootstrap_config.yaml").write_text("{}", encoding="utf-8")
        try:
            # Ray's processes inherit this home. Python would look there for packages from `pip install --user`.
            with _environment({HOME_VARIABLE: str(home), "PYTHONUSERBASE": site.getuserbase()}):
                context = ray.init("local", **options)
            with _rllib_logs_in(context.address_info["session_dir"]):
                yield
        finally:
            # A start that was cut short can leave the API server running, and that must still find its file.
            has_started = ray.is_initialized()
            ray.shutdown()
            if has_started:
                shutil.rmtree(home, ignore_errors=True)


def _init_options(options: Mapping[str, Any]) -> dict[str, Any]:
    runtime_env = options.get("runtime_env") or {}
    worker_variables = {HOME_VARIABLE: str(Path.home()), **runtime_env.get("env_vars", {})}
    return {
        **options,
        "include_dashboard": False,
        "resources": {**(options.get("resources") or {}), "TPU": 0},
        "runtime_env": {**runtime_env, "env_vars": worker_variables},
    }


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Restores these variables alone, where `patch.dict` would also undo what the caller sets meanwhile."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _on_loopback(ray: ModuleType) -> Iterator[None]:
    """Ray reads the variable on import: that serves its new processes, and this one needs the constant changed."""
    constants = sys.modules.get("ray._private.ray_constants")
    if not hasattr(constants, "ENABLE_RAY_CLUSTER"):
        raise InputError(f"Ray {ray.__version__} lacks the switch that keeps it on loopback. Ray 2.61 has it.")
    with patch.object(constants, "ENABLE_RAY_CLUSTER", False), _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}):
        yield


@contextmanager
def _own_token(ray: ModuleType) -> Iterator[None]:
    loader = getattr(ray._raylet, "AuthenticationTokenLoader", None)  # older versions have no tokens
    if loader is None or os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH"):
        yield
        return
    # Ray caches the token, and other clusters of this process, earlier or later, need theirs.
    loader.instance().reset_cache()
    try:
        with _environment({"RAY_AUTH_TOKEN": secrets.token_hex(32)}):
            yield
    finally:
        loader.instance().reset_cache()


@contextmanager
def _rllib_logs_in(folder: str) -> Iterator[None]:
    """An algorithm built outside Tune has no setting for this. Tune's own results stay where they are."""
    trainable = sys.modules.get("ray.tune.trainable.trainable")
    with ExitStack() as stack:
        if hasattr(trainable, "DEFAULT_STORAGE_PATH"):
            stack.enter_context(patch.object(trainable, "DEFAULT_STORAGE_PATH", folder))
        yield
