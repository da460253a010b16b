"""Stable-Baselines3 with one env in each of two spawned processes."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv

import rsma_eval

ENV_ID = "rsma_env:" + (sys.argv[1] if len(sys.argv) > 1 else "RSMA-PowerSplit-v0")
KEYWORDS = {"reward": "ratio"} if "PowerSplit" in ENV_ID else {}
GAMMA = 0.9 if gym.make(ENV_ID).unwrapped.task.has_state else 0.0


def make_env() -> gym.Env:
    return gym.make(ENV_ID, **KEYWORDS)  # the prefix registers it in each process


if __name__ == "__main__":
    envs = SubprocVecEnv([make_env] * 2, start_method="spawn")
    model = PPO("MlpPolicy", envs, n_steps=512, gamma=GAMMA, policy_kwargs={"log_std_init": -1.5}, seed=0)
    model.learn(20_000)
    envs.close()
    print(rsma_eval.evaluate(model, ENV_ID))
