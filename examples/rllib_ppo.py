"""PPO from RLlib, with a remote worker that registers the env for itself."""

import gymnasium as gym
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

import rsma_agents
import rsma_eval

# A plain ray.init() would ask cloud metadata services where it runs, and write in your home folder.
with rsma_agents.local_ray(object_store_memory=200_000_000):
    register_env("rsma", lambda keywords: gym.make("rsma_env:RSMA-PowerSplit-v0", **keywords))
    algorithm = (
        PPOConfig()
        .environment("rsma", env_config={"reward": "ratio", "normalize_action": True})
        .env_runners(num_env_runners=1, num_envs_per_env_runner=8)
        .training(gamma=0.0, lr=1e-3, train_batch_size_per_learner=2000, num_epochs=8)
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .debugging(seed=0)
        .build_algo()
    )
    for _ in range(15):
        algorithm.train()
    module = algorithm.get_module()
    algorithm.stop()


def act(observations: object) -> object:
    mean_and_log_std = module.forward_inference({"obs": torch.as_tensor(observations)})["action_dist_inputs"]
    return mean_and_log_std[:, :1].detach().numpy()


print(rsma_eval.evaluate({"PPO": act}, normalize_action=True))
