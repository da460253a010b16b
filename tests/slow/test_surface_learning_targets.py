import gymnasium as gym
import numpy as np
import pytest

import rsma_agents
import surface_reference
from rsma_env import solve, solve_ris

pytestmark = pytest.mark.slow

ID = "RSMA-RIS-v0"


def sent_by(agent, links, **keywords):
    count, users, elements = links[2].shape
    sizes = {"num_users": users, "num_antennas": links[0].shape[2], "num_elements": elements}
    envs = gym.make_vec(ID, count, **agent.env_keywords | sizes | keywords)
    options = dict(zip(("channels", "incident", "reflected", "snr_db"), links, strict=True))
    actions, _ = agent.predict(envs.reset(options=options)[0])
    return envs.unwrapped.allocation(actions)


def share_of_the_yardstick(agent, size, count, **keywords):
    """Both values are worked out in plain NumPy from the phases and precoders."""
    links = surface_reference.links(2031, count, *size)
    objective = agent.env_keywords.get("objective", "max_min")
    earned, _ = surface_reference.value(*links, sent_by(agent, links, **keywords), objective)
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
        ((4, 4, 256), 100, 0.96),
        ((4, 2, 32), 500, 0.93),
        ((6, 4, 32), 200, 0.9),
        ((5, 3, 24), 200, 0.9),
    ],
    ids=str,
)
def test_the_pretrained_agent_reaches_its_target(size, count, floor):
    assert share_of_the_yardstick(rsma_agents.load(ID), size, count) >= floor


def test_training_improves_the_phases_and_the_precoders(tmp_path):
    still = {"steps": 2, "batch_size": 2, "learning_rate": 1e-12, "validation_episodes": 1}
    untrained = rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=["wide", still])
    links = surface_reference.links(2031, 1000, 4, 4, 32)
    best, _ = surface_reference.value(*links, solve_ris(*links))
    shares = []
    for agent in untrained, rsma_agents.load(ID):
        sent = sent_by(agent, links)
        own, _ = surface_reference.value(*links, sent)
        solved = solve(surface_reference.channels(*links[:3], sent.phases), links[3]).value
        shares.append(np.array([own.mean(), solved.mean()]) / best.mean())
    print("with its own and with solved precoders, before and after training:", np.round(shares, 4))
    assert (shares[1] - shares[0] > [0.1, 0.01]).all()


@pytest.mark.parametrize(("bits", "floor"), [(1, 0.87), (2, 0.95), (3, 0.97)])
def test_the_pretrained_agent_copes_with_rounded_phases(bits, floor):
    assert share_of_the_yardstick(rsma_agents.load(ID), (4, 4, 32), 100, phase_bits=bits) >= floor


@pytest.mark.parametrize("seed", range(3))
def test_ppo_reaches_its_target(tmp_path, seed):
    assert share_of_the_yardstick(rsma_agents.train(tmp_path, ID, seed=seed), (4, 4, 32), 1000) >= 0.82


def test_the_gradient_learns_the_sum_rate(tmp_path):
    agent = rsma_agents.train(tmp_path, ID, algorithm="gradient", steps=102_400, objective="sum_rate")
    assert share_of_the_yardstick(agent, (4, 4, 32), 500) >= 0.97
