"""Exports of every algorithm and of large cells, and a file that torch itself wrote."""

import pytest
import torch
from stable_baselines3 import PPO

import rsma_agents
import rsma_eval
from onnx_files import assert_exports, assert_same_actions, observations_of
from rsma_env import InputError
from small_runs import small

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3", "ddpg", "gradient"])
def test_a_run_of_each_algorithm(algorithm, tmp_path):
    recipe = {"validation_episodes": 100} if algorithm == "gradient" else small(algorithm)
    recipe = recipe | {"steps": 512, "checkpoints": 1}
    env_id = "RSMA-RIS-v0" if algorithm == "gradient" else "RSMA-Beamforming-v0"
    keywords = {"observation": "features", "num_elements": 4} if algorithm == "gradient" else {"observation": "csi"}
    run = rsma_agents.train(tmp_path / "run", env_id, algorithm=algorithm, recipe=recipe, **keywords)
    written = rsma_agents.export(run, tmp_path / "agent.onnx")
    for snr_db in -10, 50:
        observations = observations_of(env_id, 500, **written.env_keywords | {"snr_db": snr_db})
        assert_same_actions(run.folder, written.path, observations)


@pytest.mark.parametrize("goal", [{}, {"objective": "sum_rate"}, {"csit_error": 0.1}], ids=str)
@pytest.mark.parametrize(("users", "antennas"), [(2, 2), (4, 4), (8, 2)])
@pytest.mark.filterwarnings("ignore:.*objective")
def test_the_multi_user_agent_at_other_sizes_and_goals(users, antennas, goal, tmp_path, request):
    if users == 8 and "objective" in goal:
        reason = "on nearly identical users at 50 dB, even float64 rounds by up to 3e-5"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))
    assert_exports("RSMA-MultiUser-v0", tmp_path / "agent.onnx", users, num_users=users, num_antennas=antennas, **goal)


@pytest.mark.parametrize("env_id", ["RSMA-MultiUser-v0", "RSMA-Uplink-v0", "RSMA-Queues-v0"])
@pytest.mark.usefixtures("quick_fits")
def test_a_pretrained_agent_and_its_file_score_alike(env_id, tmp_path):
    written = rsma_agents.export(env_id, tmp_path / "agent.onnx")
    result = rsma_eval.evaluate({"run": env_id, "file": written.path}, episodes=30)
    assert result.row("file")["mean_rate"] == pytest.approx(result.row("run")["mean_rate"], rel=1e-5)


class Deterministic(torch.nn.Module):
    """As in the manual of Stable-Baselines3: it returns actions, values and log-probabilities."""

    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


@pytest.mark.usefixtures("quick_fits")
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::torch.jit.TracerWarning")
def test_a_policy_that_torch_exported_scores_as_its_run(small_run, tmp_path):
    path = tmp_path / "policy.onnx"
    policy = PPO.load(small_run / "model.zip").policy
    torch.onnx.export(Deterministic(policy), (torch.zeros(1, 5),), path, input_names=["input"], dynamo=False)
    with pytest.raises(InputError, match="which output is the action"):
        rsma_eval.evaluate(path)
    model = rsma_agents.from_onnx(path, output=0, normalize_action=False)
    result = rsma_eval.evaluate({"run": small_run, "file": model}, episodes=200)
    assert result.row("file")["mean_rate"] == pytest.approx(result.row("run")["mean_rate"], abs=1e-6)
