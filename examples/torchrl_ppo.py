"""PPO from TorchRL on the native vector env."""

import sys

import gymnasium as gym
import numpy as np
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss

import rsma_eval

ENV_ID = "rsma_env:" + (sys.argv[1] if len(sys.argv) > 1 else "RSMA-PowerSplit-v0")
KEYWORDS = {"reward": "ratio"} if "PowerSplit" in ENV_ID else {}
GAMMA = 0.9 if gym.make(ENV_ID).unwrapped.task.has_state else 0.0
ROLLOUT_STEPS = 64 if GAMMA else 4

torch.manual_seed(0)
env = GymWrapper(gym.make_vec(ENV_ID, num_envs=256, normalize_action=True, **KEYWORDS))
env.set_seed(0)
inputs = env.observation_spec["observation"].shape[-1]
outputs = env.action_spec.shape[-1]
network = torch.nn.Sequential(MLP(inputs, 2 * outputs, num_cells=[64, 64]), NormalParamExtractor("biased_softplus_0.3"))
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]))
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), lr=1e-3)

for _ in range(100):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):  # a rollout does not explore by default
        rollout = env.rollout(ROLLOUT_STEPS, actor, break_when_any_done=False)
        batch = critic(rollout.reshape(-1))
        next_value = critic(batch["next"].clone())["state_value"]
        reward = batch["next", "reward"]
        if KEYWORDS:  # a share of the optimum lies just below 1, so centre and stretch it
            reward = 10.0 * (reward - 1.0)
        batch["value_target"] = reward + GAMMA * torch.where(batch["next", "terminated"], 0.0, next_value)
        batch["advantage"] = batch["value_target"] - batch["state_value"]
    for _ in range(4):
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()


@torch.no_grad()
def act(observations: np.ndarray) -> np.ndarray:
    mean, _scale = network(torch.as_tensor(observations))
    return mean.tanh().numpy()


print(rsma_eval.evaluate({"PPO": act}, ENV_ID, normalize_action=True))
