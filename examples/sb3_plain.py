"""Stable-Baselines3 with its default settings."""

import gymnasium as gym
from stable_baselines3 import PPO

import rsma_eval

model = PPO("MlpPolicy", gym.make("rsma_env:RSMA-PowerSplit-v0"), seed=0).learn(50_000)
print(rsma_eval.evaluate(model))
