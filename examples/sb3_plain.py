"""Stable-Baselines3 with its default settings."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import rsma_eval

ENV_ID = "rsma_env:" + (sys.argv[1] if len(sys.argv) > 1 else "RSMA-PowerSplit-v0")

model = PPO("MlpPolicy", gym.make(ENV_ID), seed=0)
model.learn(50_000)
print(rsma_eval.evaluate(model, ENV_ID))
