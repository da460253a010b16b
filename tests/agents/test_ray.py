"""A local Ray keeps off the network and out of the home folder. No test here starts Ray or contacts any address."""

import asyncio
import os
import runpy
import site
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import AsyncMock, MagicMock, patch

import pytest

import rsma_agents
import rsma_eval
from rsma_agents._seeds.ray_cluster import connected
from rsma_env._checks import InputError

EXAMPLE = Path(__file__).parents[2] / "examples" / "rllib_ppo.py"


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "home"
    folder.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    variables = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    with patch.dict(os.environ, variables | {"HOME": str(folder), "USERPROFILE": str(folder)}, clear=True):
        yield folder


@pytest.fixture
def ray(home, tmp_path, monkeypatch):
    """An imported Ray that records what its processes would find when they start."""
    ray = MagicMock(__version__="9.9", seen=None)
    ray.is_initialized.return_value = False
    ray.constants = SimpleNamespace(ENABLE_RAY_CLUSTER=True)
    ray.trainable = SimpleNamespace(DEFAULT_STORAGE_PATH=str(home / "ray_results"))

    def init(address, **options):
        config = Path("~/ray_bootstrap_config.yaml").expanduser()
        ray.seen = SimpleNamespace(
            variables=dict(os.environ),
            options=options,
            config=config,
            detects_cloud=not config.exists(),
            is_on_loopback=not ray.constants.ENABLE_RAY_CLUSTER,
        )
        ray.is_initialized.return_value = True
        return SimpleNamespace(address_info={"session_dir": str(tmp_path / "session")})

    ray.init.side_effect = init
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setitem(sys.modules, "ray._private.ray_constants", ray.constants)
    monkeypatch.setitem(sys.modules, "ray.tune.trainable.trainable", ray.trainable)
    return ray


def assert_started_offline(ray, home):
    assert not ray.seen.detects_cloud
    assert ray.seen.is_on_loopback
    assert ray.seen.variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert ray.seen.variables["RAY_USAGE_STATS_ENABLED"] == "0"
    assert len(ray.seen.variables["RAY_AUTH_TOKEN"]) >= 32
    assert ray.seen.options["resources"]["TPU"] == 0
    assert ray.seen.options["include_dashboard"] is False
    assert not list(home.iterdir())
    ray.shutdown.assert_called_once()


def test_a_local_ray_starts_offline_whatever_the_environment_says(ray, home):
    os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1", RAY_USAGE_STATS_ENABLED="1")
    with connected("local"):
        assert ray.seen.config.exists()  # the API server reads it after init returns
    assert_started_offline(ray, home)
    assert not ray.seen.config.parent.exists()


def test_the_rllib_example_starts_offline_and_logs_outside_the_home_folder(ray, home, tmp_path, monkeypatch):
    rllib, log_folders = MagicMock(), []
    rllib.PPOConfig.side_effect = lambda: log_folders.append(ray.trainable.DEFAULT_STORAGE_PATH) or MagicMock()
    for name in ("ray.rllib.algorithms.ppo", "ray.tune", "torch"):
        monkeypatch.setitem(sys.modules, name, rllib)
    monkeypatch.setitem(vars(rsma_eval), "evaluate", MagicMock())
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE)])
    runpy.run_path(str(EXAMPLE))
    assert_started_offline(ray, home)
    assert log_folders == [str(tmp_path / "session")]


def test_the_caller_and_the_workers_keep_the_home_folder_and_its_packages(ray, home):
    with rsma_agents.local_ray(num_cpus=1, resources={"disk": 2}, runtime_env={"env_vars": {"A": "b"}}):
        assert Path.home() == home
    assert sorted(ray.seen.options["runtime_env"]["env_vars"].values()) == sorted([str(home), "b"])
    assert (ray.seen.options["num_cpus"], ray.seen.options["resources"]["disk"]) == (1, 2)
    command = [sys.executable, "-c", "import site; print(site.getuserbase())"]
    assert subprocess.check_output(command, env=ray.seen.variables, text=True).strip() == site.getuserbase()


def test_everything_is_put_back_after_an_error(ray, home):
    before = dict(os.environ)
    with pytest.raises(ValueError, match=r"^mine$"), connected("local"):
        raise ValueError("mine")
    assert dict(os.environ) == before
    assert ray.constants.ENABLE_RAY_CLUSTER
    assert str(home / "ray_results") == ray.trainable.DEFAULT_STORAGE_PATH
    ray.shutdown.assert_called_once()


def test_an_api_server_left_by_an_interrupted_start_still_finds_its_file(ray, home):
    start = ray.init.side_effect

    def interrupted(address, **options):
        start(address, **options)
        ray.is_initialized.return_value = False
        raise KeyboardInterrupt

    ray.init.side_effect = interrupted
    with pytest.raises(KeyboardInterrupt), connected("local"):
        pass
    assert ray.seen.config.exists()
    assert Path.home() == home


@pytest.mark.parametrize("name", ["RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"])
def test_the_users_token_is_kept(ray, name):
    os.environ[name] = "theirs"
    with rsma_agents.local_ray():
        assert {key: value for key, value in ray.seen.variables.items() if "RAY_AUTH" in key} == {name: "theirs"}


def test_a_ray_without_the_loopback_switch_is_refused(ray):
    del ray.constants.ENABLE_RAY_CLUSTER
    with pytest.raises(InputError, match=r"^Ray 9\.9 lacks the switch"), connected("local"):
        pass
    ray.init.assert_not_called()


@pytest.mark.parametrize("name", ["address", "include_dashboard", "_node_ip_address"])
def test_options_that_would_open_ray_are_refused(ray, name):
    with pytest.raises(InputError, match=name), rsma_agents.local_ray(**{name: True}):
        pass
    ray.init.assert_not_called()


def test_a_running_ray_serves_training_and_is_refused_by_local_ray(ray):
    ray.is_initialized.return_value = True
    with connected("local"), pytest.raises(InputError, match="already running"), rsma_agents.local_ray():
        pass
    ray.init.assert_not_called()
    ray.shutdown.assert_not_called()


def test_a_named_cluster_is_not_confined(ray, home):
    with connected("cluster.invalid:6379"):
        assert not ray.seen.is_on_loopback
        assert ray.seen.config.parent == home
    ray.shutdown.assert_called_once()


def habits_of_the_real_ray(home, monkeypatch, options):
    """Calls the functions that Ray calls when it starts, with mocks for the network."""
    from ray._common.usage import usage_lib
    from ray._private import services
    from ray._private.accelerators.tpu import TPUAcceleratorManager
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled
    from ray._private.resource_and_label_spec import ResourceAndLabelSpec
    from ray.dashboard.modules.usage_stats.usage_stats_head import UsageStatsHead

    request, find_ip = MagicMock(return_value=MagicMock(status_code=404)), MagicMock(return_value="192.0.2.1")
    monkeypatch.setattr("requests.Session.request", request)
    monkeypatch.setattr(services, "node_ip_address_from_perspective", find_ip)
    monkeypatch.setattr(TPUAcceleratorManager, "get_current_node_num_accelerators", lambda: 4)
    ResourceAndLabelSpec(resources=options.get("resources")).resolve(is_head=True)
    asyncio.run(UsageStatsHead.run(MagicMock(usage_stats_enabled=False, _report_disabled_usage_async=AsyncMock())))
    ensure_token_if_auth_enabled()
    urls = " ".join(call.kwargs["url"] for call in request.call_args_list)
    return {
        "asks about the cloud": "meta-data" in urls,
        "asks about a TPU": "accelerator-type" in urls,
        "makes a request": request.called,
        "looks for its IP": find_ip.called,
        "reports usage": usage_lib.usage_stats_enabled(),
        "saves a token": any(Path.home().glob(".ray/*")) or any(home.iterdir()),
    }


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, Ray's default is loopback")
def test_each_switch_works_on_the_installed_ray(home, monkeypatch):
    ray, confined = pytest.importorskip("ray"), {}

    def init(address, **options):
        confined.update(habits_of_the_real_ray(home, monkeypatch, options))
        return SimpleNamespace(address_info={"session_dir": "unused"})

    monkeypatch.setattr(ray, "init", init)
    with connected("local"):
        pass
    plain = habits_of_the_real_ray(home, monkeypatch, {})
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
    assert plain == dict.fromkeys(plain, True)
    assert confined == dict.fromkeys(plain, False)
