import random
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import rsma_agents
from rsma_agents._runs.folder import read_curve
from rsma_eval import evaluate
from small_runs import SMALL

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("env_id", "algorithm", "seed", "floors"),
    [
        *(("RSMA-PowerSplit-v0", "ppo", seed, {"ratio": 0.999, "gap_closed": 0.975}) for seed in range(3)),
        ("RSMA-PowerSplit-v0", "sac", 0, {"gap_closed": 0.9}),
        ("RSMA-PowerSplit-v0", "td3", 0, {"gap_closed": 0.9}),
        ("RSMA-PowerSplit-v0", "ddpg", 0, {"gap_closed": 0.9}),
        *(("RSMA-MultiUser-v0", "ppo", seed, {"ratio": 0.96}) for seed in range(3)),
        ("RSMA-ImperfectCSIT-v0", "ppo", 0, {"ratio_to_best_given_estimate": 0.997, "ratio_to_closed_form": 1.05}),
        ("RSMA-Beamforming-v0", "ppo", 0, {"ratio": 0.996}),
    ],
)
def test_a_recipe_reaches_its_target(tmp_path, env_id, algorithm, seed, floors):
    row = evaluate({"agent": rsma_agents.train(tmp_path, env_id, algorithm=algorithm, seed=seed)}).row("agent")
    print({name: row[name] for name in floors})
    assert all(row[name] >= floor for name, floor in floors.items())


@pytest.mark.parametrize(("options", "floor"), [({"recipe": "wide"}, 0.993), ({"observation": "csi"}, 0.9)])
def test_a_long_power_split_recipe_reaches_its_target_on_the_default_channels(tmp_path, options, floor):
    agent = rsma_agents.train(tmp_path, **options)
    gap_closed = evaluate({"agent": agent}, channel="rayleigh", snr_db=(0, 30)).row("agent")["gap_closed"]
    print(gap_closed)
    assert gap_closed >= floor


@pytest.mark.parametrize(
    ("keywords", "figure", "floor"),
    [({"objective": "sum_rate"}, "ratio", 0.98), ({"csit_error": 0.1}, "ratio_to_trusting", 1)],
)
def test_the_gradient_recipe_reaches_its_target(tmp_path, keywords, figure, floor):
    row = evaluate(rsma_agents.train(tmp_path, "RSMA-MultiUser-v0", algorithm="gradient", **keywords)).row("gradient")
    print(row["ratio"], row[figure])
    assert row[f"{figure}_low"] >= floor


def test_unmodified_ppo_beats_the_best_constant():
    row = evaluate(PPO("MlpPolicy", gym.make("RSMA-PowerSplit-v0"), seed=0).learn(50_000)).row("PPO")
    print(row["ratio"], row["gap_closed"])
    assert row["gap_closed_low"] > 0


@pytest.fixture
def heeding_ctrl_c():
    """A shell's background job ignores SIGINT, and its children would inherit that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("heeding_ctrl_c")
def test_twenty_kills_lose_no_checkpoint(tmp_path):
    """Checkpoints are so frequent here that most kills land while one is being written."""
    recipe, rng = SMALL | {"steps": 6400, "checkpoints": 50}, random.Random(0)
    expected = rsma_agents.train(tmp_path / "unbroken", recipe=recipe).folder
    duration = read_curve(expected)["seconds"][-1]
    for attempt in range(20):
        folder = tmp_path / str(attempt)
        flags = ["--out", folder, "--set", *(f"{key}={value}" for key, value in recipe.items())]
        with subprocess.Popen([sys.executable, "-m", "rsma_eval", "train", *flags], stderr=subprocess.PIPE) as process:
            while not (folder / "config.json").exists():
                assert process.poll() is None
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.7 * duration))
            saved = read_curve(folder)["steps"][:-1]  # the curve is written just before its checkpoint
            process.send_signal(signal.SIGINT if attempt % 5 == 0 else signal.SIGKILL)
            assert b"Traceback" not in process.communicate()[1]
        assert process.returncode in (130, -signal.SIGKILL)
        if saved:
            rsma_agents.load(folder)
            PPO.load(folder / "model.zip")
        steps = []
        rsma_agents.resume(folder, progress=lambda done, *_: steps.append(done))  # noqa: B023
        print(f"killed at {max(saved, default=0):.0f}, resumed from {steps[0]}")
        assert steps[0] >= max(saved, default=0)
        assert (folder / "weights.npz").read_bytes() == (expected / "weights.npz").read_bytes()
        assert not list(folder.glob(".*"))


@pytest.mark.usefixtures("offline_ray")
def test_seeds_on_a_local_ray_come_back_and_fail_alone(tmp_path):
    expected = rsma_agents.train(tmp_path / "local", seed=0, recipe=SMALL).folder
    rsma_agents.train(tmp_path / "ray" / "seed-1", seed=1, recipe=SMALL)
    (tmp_path / "ray" / "seed-1" / "checkpoint.pt").write_bytes(b"")
    flags = ["--out", tmp_path / "ray", "--resume", "--set", *(f"{key}={value}" for key, value in SMALL.items())]
    command = [sys.executable, "-m", "rsma_eval", "train", "--seeds", "0-2", "--ray", "local", "--tensorboard", *flags]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, "seed 1 failed: Cannot resume" in result.stderr) == (1, True), result.stderr
    assert "PPO (2 seeds)" in result.stdout
    assert (tmp_path / "ray" / "seed-0" / "weights.npz").read_bytes() == (expected / "weights.npz").read_bytes()
    assert all((tmp_path / "ray" / "seed-2" / name).exists() for name in ("model.zip", "tensorboard"))
    assert np.diff(read_curve(tmp_path / "ray" / "seed-2")["steps"]).tolist() == [512] * 3
