"""Your own training loop on Gymnasium's AsyncVectorEnv, with episode statistics and a video."""

import gymnasium as gym
import numpy as np
from gymnasium.wrappers import RecordEpisodeStatistics, RecordVideo

import rsma_eval

ENV_ID = "rsma_env:RSMA-PowerSplit-v0"
USUAL_REWARD = 0.97  # as a share of the optimum


def make_env() -> gym.Env:
    return RecordEpisodeStatistics(gym.make(ENV_ID, reward="ratio", episode_length=10))


def act(observations: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A linear policy. The first row of the weights is its bias."""
    return 0.5 + 0.5 * np.tanh(observations @ weights[1:] + weights[0])


def train() -> np.ndarray:
    """REINFORCE: move the weights towards the noise that earned more than usual."""
    envs = gym.vector.AsyncVectorEnv([make_env] * 2, context="spawn", autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    rng = np.random.default_rng(0)
    weights = np.zeros((6, 1))
    returns = []
    observations, _ = envs.reset(seed=0)
    for _ in range(20_000):
        noise = rng.normal(0.0, 0.08, (2, 1))
        next_observations, rewards, _, _, info = envs.step(act(observations, weights) + noise)
        inputs = np.insert(observations, 0, 1.0, axis=1)  # a 1 for the bias
        advantages = rewards[:, None] - USUAL_REWARD
        weights += 0.1 * inputs.T @ (noise * advantages)
        observations = next_observations
        if "final_info" in info:
            returns += list(info["final_info"]["episode"]["r"])
    envs.close()
    print(f"mean return: {np.mean(returns[:100]):.2f} at first, {np.mean(returns[-100:]):.2f} at last")
    return weights


def record_video(weights: np.ndarray) -> None:
    env = RecordVideo(gym.make(ENV_ID, render_mode="rgb_array", episode_length=10), "videos")
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        observation, *_ = env.step(act(observation, weights))
    env.close()


if __name__ == "__main__":
    weights = train()
    record_video(weights)
    print(rsma_eval.evaluate({"linear": lambda observations: act(observations, weights)}))
