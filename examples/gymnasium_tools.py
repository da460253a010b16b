"""Your own training loop on Gymnasium's AsyncVectorEnv, with episode statistics and a video."""

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import RecordEpisodeStatistics, RecordVideo

import rsma_eval

ENV_ID = "rsma_env:RSMA-PowerSplit-v0"


def make_env() -> gym.Env:
    return RecordEpisodeStatistics(gym.make(ENV_ID, reward="ratio", episode_length=10))


def act(observations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(observations @ weights[1:] + weights[0])


if __name__ == "__main__":
    envs = gym.vector.AsyncVectorEnv([make_env] * 2, context="spawn", autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    rng, weights, returns = np.random.default_rng(0), np.zeros((6, 1)), []
    observations, _ = envs.reset(seed=0)
    for _ in range(20_000):  # REINFORCE for a linear policy
        noise = rng.normal(0.0, 0.08, (2, 1))
        following, rewards, _, _, info = envs.step(act(observations, weights) + noise)
        weights += 0.1 * np.insert(observations, 0, 1.0, axis=1).T @ (noise * (rewards[:, None] - 0.97))
        observations = following
        if "final_info" in info:
            returns += list(info["final_info"]["episode"]["r"])
    envs.close()
    print(f"mean return: {np.mean(returns[:100]):.2f} at first, {np.mean(returns[-100:]):.2f} at last")

    env = RecordVideo(gym.make(ENV_ID, render_mode="rgb_array", episode_length=10), "videos")
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        observation, *_ = env.step(act(observation, weights))
    env.close()
    print(rsma_eval.evaluate({"linear": lambda observations: act(observations, weights)}))
