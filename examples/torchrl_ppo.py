"""PPO from TorchRL on the native vector env."""

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal, ValueOperator
from torchrl.objectives import ClipPPOLoss

import rsma_eval

torch.manual_seed(0)
env = GymWrapper(gym.make_vec("rsma_env:RSMA-PowerSplit-v0", num_envs=256, reward="ratio", normalize_action=True))
env.set_seed(0)
network = torch.nn.Sequential(MLP(5, 2, num_cells=[64, 64]), NormalParamExtractor("biased_softplus_0.3"))
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=TanhNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(5, 1, num_cells=[64, 64]))
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), lr=1e-3)

for _ in range(100):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):  # a rollout does not explore by default
        batch = critic(env.rollout(4, actor, break_when_any_done=False).reshape(-1))
        # An episode is one slot. Its reward, a share of the optimum, lies just below 1, so centre and stretch it.
        batch["value_target"] = 10.0 * (batch["next", "reward"] - 1.0)
        batch["advantage"] = batch["value_target"] - batch["state_value"]
    for _ in range(4):
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()


@torch.no_grad()
def act(observations: object) -> object:
    return network(torch.as_tensor(observations))[0].tanh().numpy()


print(rsma_eval.evaluate({"PPO": act}, normalize_action=True))
