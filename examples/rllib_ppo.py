"""PPO from RLlib, with a remote worker that registers the env for itself."""

import sys

import gymnasium as gym
import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

import rsma_agents
import rsma_eval

ENV_ID = "rsma_env:" + (sys.argv[1] if len(sys.argv) > 1 else "RSMA-PowerSplit-v0")
KEYWORDS = {"reward": "ratio"} if "PowerSplit" in ENV_ID else {}
GAMMA = 0.9 if gym.make(ENV_ID).unwrapped.task.has_state else 0.0

# A plain ray.init() would ask cloud metadata services where it runs, and write in your home folder.
with rsma_agents.local_ray(object_store_memory=200_000_000):
    register_env("rsma", lambda keywords: gym.make(ENV_ID, **keywords))
    algorithm = (
        PPOConfig()
        .environment("rsma", env_config={**KEYWORDS, "normalize_action": True})
        .env_runners(num_env_runners=1, num_envs_per_env_runner=8)
        .training(gamma=GAMMA, lr=1e-3, train_batch_size_per_learner=2000, num_epochs=8)
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .debugging(seed=0)
        .build_algo()
    )
    for _ in range(15):
        algorithm.train()
    module = algorithm.get_module()
    algorithm.stop()


def act(observations: np.ndarray) -> np.ndarray:
    outputs = module.forward_inference({"obs": torch.as_tensor(observations)})
    mean, _log_std = outputs["action_dist_inputs"].chunk(2, dim=-1)
    return mean.detach().numpy()


print(rsma_eval.evaluate({"PPO": act}, ENV_ID, normalize_action=True))
