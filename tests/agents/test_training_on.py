import numpy as np
import pytest

import rsma_agents
import rsma_eval
from reference import rayleigh
from rsma_env import InputError
from small_runs import SMALL

pytestmark = pytest.mark.usefixtures("quick_fits")

OBSERVATIONS = np.random.default_rng(0).normal(size=(20, 5))
OFF_POLICY = {"steps": 512, "n_envs": 64, "learning_starts": 64, "checkpoints": 2, "validation_episodes": 50}


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def stop_at(steps):
    def stop(done, *_):
        if done >= steps:
            raise KeyboardInterrupt

    return stop


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "ddpg"])
def test_an_extension_continues_the_curve_and_leaves_its_source_whole(algorithm, tmp_path):
    first = rsma_agents.train(
        tmp_path / "first", algorithm=algorithm, seed=3, recipe=SMALL if algorithm == "ppo" else OFF_POLICY
    )
    before, curve = files_of(first.folder), first.curve()
    steps = 3 * int(curve["steps"][-1])
    longer = rsma_agents.train(tmp_path / "longer", extend=first.folder, steps=steps)
    assert files_of(first.folder) == before
    assert (longer.config.seed, longer.config.parent["source"]) == (3, str(first.folder))
    assert longer.curve()["validation_rate"][: len(curve["steps"])] == curve["validation_rate"]
    assert longer.curve()["steps"][-1] == steps
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "broken", extend=first.folder, steps=steps, progress=stop_at(steps * 0.7))
    first.folder.rename(tmp_path / "moved")
    assert rsma_agents.resume(tmp_path / "broken").curve()["validation_rate"] == longer.curve()["validation_rate"]


@pytest.mark.parametrize("algorithm", ["sac", "td3"])
def test_fine_tuning_starts_from_the_saved_actor(algorithm, tmp_path):
    first = rsma_agents.train(tmp_path / "first", algorithm=algorithm, recipe=OFF_POLICY)
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "tuned", start_from=first.folder, snr_db=30, progress=stop_at(0))
    np.testing.assert_array_equal(
        rsma_agents.load(tmp_path / "tuned").predict(OBSERVATIONS)[0], first.predict(OBSERVATIONS)[0]
    )


@pytest.mark.parametrize("env_id", ["RSMA-PowerSplit-v0", "RSMA-MultiUser-v0"])
def test_a_pretrained_agent_is_tuned_on_a_file_and_set_beside_it(env_id, rsma):
    np.save("h.npy", rayleigh(0, 200, 3))
    read = "--channel", "h.npy", "--axes", "sample,user,antenna"
    rsma("train", "--start-from", env_id, *read, "--steps", 512, "--set", "checkpoints=1", "--out", "tuned")
    tuned = rsma_agents.load("tuned")
    assert tuned.config.parent["source"] == env_id
    assert tuned.curve()["steps"][0] == 0
    assert tuned.curve()["validation_ratio"][0] > 0.97
    for agents in [env_id, "tuned"], ["tuned", env_id]:
        assert rsma_eval.evaluate(agents).setting["data"]["scored"] == [180, 200]


def test_the_channels_that_a_parent_saw_stay_out_of_the_test(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 100, 3))
    first = rsma_agents.train(tmp_path / "first", recipe=SMALL, channel=tmp_path / "h.npy")
    tuned = rsma_agents.train(tmp_path / "tuned", start_from=first.folder, channel="rayleigh")
    assert rsma_eval.evaluate(tuned, channel=tmp_path / "h.npy").setting["episodes"] == 10


@pytest.mark.slow
def test_seeds_are_extended_each_from_its_own(rsma):
    for seed in 0, 4:
        rsma_agents.train(f"two/seed-{seed}", seed=seed, recipe=SMALL)
    assert (
        "PPO (2 seeds)"
        in rsma("train", "--extend", "two", "--steps", 2 * SMALL["steps"], "--episodes", 50, "--out", "more").out
    )
    assert rsma_agents.read_config("more/seed-4").parent["source"].endswith("seed-4")


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("extend", {}, "needs --steps"),
        ("extend", {"steps": 10**5, "snr_db": 3}, "snr_db cannot change"),
        ("start_from", {"algorithm": "sac"}, "algorithm='ppo'"),
        ("start_from", {"recipe": {"net_arch": [3]}}, "net_arch"),
        ("start_from", {"normalize_action": True}, "normalize_action"),
        ("start_from", {"env_id": "RSMA-Beamforming-v0"}, "env='RSMA-PowerSplit-v0'"),
    ],
)
def test_what_cannot_be_trained_on_is_refused(kind, arguments, message, small_run, tmp_path):
    with pytest.raises(InputError, match=message):
        rsma_agents.train(tmp_path / "new", **{kind: small_run}, **arguments)
    with pytest.raises(InputError, match="another --out"):
        rsma_agents.train(small_run, **{kind: small_run}, overwrite=True)
    assert not (tmp_path / "new").exists()


def test_a_holdout_of_zero_is_refused_and_not_replaced_by_the_saved_one(tmp_path):
    np.save(tmp_path / "channels.npy", np.random.default_rng(0).normal(size=(200, 2, 8)).view(complex))
    channel = {"file": tmp_path / "channels.npy", "axes": "sample,user,antenna"}
    first = rsma_agents.train(tmp_path / "first", recipe=SMALL, channel=channel)
    with pytest.raises(InputError, match="holdout must"):
        rsma_agents.train(tmp_path / "tuned", start_from=first.folder, holdout=0)
    with pytest.raises(InputError, match="holdout must"):
        rsma_agents.train(first.folder, resume=True, holdout=0)
