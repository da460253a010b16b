"""A team of uplink users that share one Stable-Baselines3 policy, trained through PettingZoo."""

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import rsma_env
import rsma_eval

ENV_ID = "RSMA-Uplink-v0"
# Each user sees itself as the first, so that one policy can serve them all.
KEYWORDS = {"num_users": 3, "user_view": "self_first", "normalize_action": True}


class AgentsAsEnvs(DummyVecEnv):
    """To SB3, each agent of each team is one env."""

    def __init__(self, teams: list) -> None:
        self.teams = teams
        self.envs = [team for team in teams for _ in team.possible_agents]
        name = teams[0].possible_agents[0]
        VecEnv.__init__(self, len(self.envs), teams[0].observation_space(name), teams[0].action_space(name))

    def get_attr(self, attr_name: str, indices: object = None) -> list:
        return [getattr(team, attr_name) for team in self.envs]

    def reset(self) -> np.ndarray:
        starts = [team.reset(seed=seed)[0] for team, seed in zip(self.teams, self._seeds, strict=False)]
        self._reset_seeds()
        return np.array([seen for start in starts for seen in start.values()])

    def step_wait(self) -> tuple:
        rewards = []
        for team, actions in zip(self.teams, np.split(self.actions, len(self.teams)), strict=True):
            _, earned, *_ = team.step(dict(zip(team.agents, actions, strict=True)))
            rewards += earned.values()
        ended = np.ones(self.num_envs, dtype=bool)  # an episode is one slot
        return self.reset(), np.array(rewards), ended, [{} for _ in ended]


envs = AgentsAsEnvs([rsma_env.parallel_env(ENV_ID, reward="ratio", **KEYWORDS) for _ in range(32)])
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 3e-3 * left,
    n_steps=16,
    batch_size=512,
    n_epochs=5,
    gamma=0,
    policy_kwargs={"log_std_init": -1.2},
    seed=0,
)
model.learn(300_000)
print(rsma_eval.evaluate(rsma_eval.Team(model), ENV_ID, episodes=10_000, **KEYWORDS))
