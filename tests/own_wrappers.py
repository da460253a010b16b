"""Wrappers that are not ours, and a plain loop that plays an evaluation's slots through real ones."""

import itertools

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

import rsma_agents


class Flipped(gym.Wrapper):
    def step(self, action):
        return self.env.step(1 - action)


class Squeezed(gym.ActionWrapper):
    def action(self, action):
        return self.env.action_space.high * (0.1 + 0.7 * action)


class ShowsReward(gym.Wrapper):
    """Its memory outlasts an episode."""

    last = 0.0

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation + np.float32(self.last), info

    def step(self, action):
        observation, self.last, *rest = self.env.step(action)
        return observation + np.float32(self.last), self.last, *rest


class OwnLuck(gym.Wrapper):
    """Gives the wrappers above it a stream that the env does not draw from."""

    def __init__(self, env):
        super().__init__(env)
        self.luck = np.random.default_rng(5)

    @property
    def np_random(self):
        return self.luck


class VecShifted(VecEnvWrapper):
    def reset(self):
        return self.venv.reset() + 1

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations + 1, *rest


def flipped(env):
    return Flipped(env)


def discretised(env):
    return gym.wrappers.DiscretizeAction(env, 7)


class TestEpisodes(gym.Env):
    """The evaluation's episodes in order, each as one row of a vector env that has the test stream."""

    __test__ = False

    def __init__(self, env_id, count, numbers, played, keywords):
        self.batch = gym.make_vec(env_id, count, autoreset_mode="Disabled", **keywords)
        self.observation_space = self.batch.single_observation_space
        self.action_space = self.batch.single_action_space
        self.count, self.numbers, self.played = count, numbers, played

    def reset(self, *, seed=None, options=None):
        self.number = next(self.numbers)
        self.batch.np_random = rsma_agents.random_stream(0, "test")
        return self.batch.reset()[0][self.number % self.count], {}

    def step(self, action):
        *columns, _ = self.batch.step(np.tile(action, (self.count, 1)))
        self.played.setdefault(self.number, []).append(np.clip(action, self.action_space.low, self.action_space.high))
        return *(column[self.number % self.count] for column in columns), {}


def plain_loop(model, build, env_id, episodes, length, trained=None, **keywords):
    """The actions that reach the env, (slots, numbers). `build` makes a VecEnv from a maker of single envs."""
    played, numbers = {}, itertools.count()
    envs = build(lambda: TestEpisodes(env_id, episodes, numbers, played, keywords | {"episode_length": length}))
    for fresh, used in zip(layers(envs), layers(trained), strict=False):
        if "obs_rms" in vars(used):
            fresh.obs_rms = used.obs_rms.copy() if isinstance(used, VecNormalize) else used.obs_rms
            fresh.training = fresh.update_running_mean = False
    observations, state, starts = envs.reset(), None, np.ones(envs.num_envs, bool)
    while any(len(played.get(number, ())) < length for number in range(episodes)):
        actions, state = model.predict(observations, state=state, episode_start=starts, deterministic=True)
        observations, _, starts, _ = envs.step(actions)
    return np.concatenate([played[number] for number in range(episodes)])


def layers(env):
    """Of the first sub-env, from the outside in."""
    while env is not None:
        yield env
        env = vars(env).get("venv") or vars(env).get("env") or vars(env).get("envs", [None])[0]


def enliven(model):
    """Untrained, but with actions that depend strongly on the observation, and stay near the box."""
    with torch.no_grad():
        if hasattr(model.policy, "lstm_actor"):
            for weights in model.policy.lstm_actor.parameters():
                weights *= 4
        if hasattr(model.policy, "mlp_extractor"):
            model.policy.action_net.weight *= 20
            model.policy.action_net.bias += 0.4
    return model
