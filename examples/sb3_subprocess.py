"""Stable-Baselines3 with one env in each of two spawned processes."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv

import rsma_eval


def make_env() -> gym.Env:
    return gym.make("rsma_env:RSMA-PowerSplit-v0", reward="ratio")  # the prefix registers it in each process


if __name__ == "__main__":
    envs = SubprocVecEnv([make_env] * 2, start_method="spawn")
    model = PPO("MlpPolicy", envs, n_steps=512, gamma=0.0, policy_kwargs={"log_std_init": -1.5}, seed=0)
    model.learn(20_000)
    envs.close()
    print(rsma_eval.evaluate(model))
