import gymnasium as gym
import pytest

import rsma_agents
import surface_reference
from rsma_env import solve_ris

pytestmark = pytest.mark.slow

ID = "RSMA-RIS-v0"


def share_of_the_yardstick(agent, size, count, **keywords):
    """Both values are worked out in plain NumPy from the phases and precoders."""
    links = surface_reference.links(2031, count, *size)
    sizes = dict(zip(("num_users", "num_antennas", "num_elements"), size, strict=True))
    envs = gym.make_vec(ID, count, **agent.env_keywords | sizes | keywords)
    options = dict(zip(("channels", "incident", "reflected", "snr_db"), links, strict=True))
    actions, _ = agent.predict(envs.reset(options=options)[0])
    objective = agent.env_keywords.get("objective", "max_min")
    earned, _ = surface_reference.value(*links, envs.unwrapped.allocation(actions), objective)
    best, _ = surface_reference.value(*links, solve_ris(*links, objective=objective, **keywords), objective)
    share = earned.mean() / best.mean()
    print(f"{size} {keywords}: {share:.4f} of the yardstick on {count} channels")
    return share


@pytest.mark.parametrize(
    ("size", "count", "floor"),
    [
        ((4, 4, 32), 1000, 0.98),
        ((4, 4, 16), 500, 0.97),
        ((4, 4, 64), 500, 0.97),
        ((4, 4, 256), 100, 0.9),
        ((4, 2, 32), 500, 0.94),
        ((6, 4, 32), 200, 0.9),
        ((5, 3, 24), 200, 0.9),
    ],
    ids=str,
)
def test_the_pretrained_agent_reaches_its_target(size, count, floor):
    assert share_of_the_yardstick(rsma_agents.load(ID), size, count) >= floor


@pytest.mark.parametrize(("bits", "floor"), [(1, 0.75), (2, 0.88), (3, 0.95)])
def test_the_pretrained_agent_copes_with_rounded_phases(bits, floor):
    assert share_of_the_yardstick(rsma_agents.load(ID), (4, 4, 32), 100, phase_bits=bits) >= floor


@pytest.mark.parametrize("seed", range(3))
def test_ppo_reaches_its_target(tmp_path, seed):
    assert share_of_the_yardstick(rsma_agents.train(tmp_path, ID, seed=seed), (4, 4, 32), 1000) >= 0.82


def test_the_gradient_learns_the_sum_rate(tmp_path):
    agent = rsma_agents.train(tmp_path, ID, algorithm="gradient", steps=102_400, objective="sum_rate")
    assert share_of_the_yardstick(agent, (4, 4, 32), 500) >= 0.94
