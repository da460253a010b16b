import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker

import rsma_env
import surface_reference
from rsma_env import InputError, make_task

ENV = "RSMA-RIS-v0"
SMALL = {"num_users": 3, "num_antennas": 2, "num_elements": 5}
LINKS = ("channels", "incident", "reflected")
GOALS = [
    {},
    {"objective": "sum_rate", "weights": [2, 1, 1], "min_rates": 0.2, "phase_bits": 2, "direct_link": False},
    {"objective": "energy_efficiency", "sic_error": 0.03, "blocklength": 300},
]


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("action", ["structured", "phases", "precoders"])
def test_a_step_equals_the_formulas_on_its_phases_and_precoders(goal, action):
    envs = gym.make_vec(ENV, 40, action=action, **SMALL, **goal)
    *links, snr_db = surface_reference.links(0, 40, 3, 2, 5)
    envs.reset(seed=0, options=dict(zip(LINKS, links, strict=True)) | {"snr_db": snr_db})
    envs.action_space.seed(0)
    actions = envs.action_space.sample().astype(float)
    sent = envs.unwrapped.allocation(actions)
    _, rewards, _, _, info = envs.step(actions)

    links[0] = links[0] * goal.get("direct_link", True)
    objective = goal.get("objective", "max_min")
    terms = np.array(goal.get("weights", 1.0)), goal.get("min_rates", 0.0)
    value, shortfall = surface_reference.value(*links, snr_db, sent, objective, goal, *terms)
    np.testing.assert_allclose(info["final_info"]["value"], value, atol=1e-9)
    np.testing.assert_allclose(rewards, np.where(shortfall > 0, -shortfall, value), atol=1e-9)
    spent = actions[:, -1] if objective == "energy_efficiency" else 1
    np.testing.assert_allclose(sent.powers.sum(1), spent * 10 ** (snr_db / 10))

    asked = actions[:, :5] + (rsma_env.aligned_phases(*links) if action == "structured" else 0)
    rounding = np.pi / 4 if "phase_bits" in goal else 0
    assert (np.abs(np.angle(np.exp(1j * (sent.phases - asked)))) <= rounding + 1e-6).all()
    assert not rounding or np.isin(sent.phases, np.arange(4) * np.pi / 2).all()


def test_the_hops_have_the_stated_law():
    task = make_task(ENV, **SMALL, element_gain_db=-10, surface_k_factor=3, episode_length=400)
    rng = np.random.default_rng(0)
    met = [slots for slots, _ in task.episodes(rng, task.begin(rng, 200), lambda _: task.random_actions(rng, 200))]
    incident, reflected = (np.array([slots[name] for slots in met]) for name in LINKS[1:])
    for hop, gain in (incident, 1), (reflected, 0.1):
        assert np.mean(np.abs(hop) ** 2) == pytest.approx(gain, rel=0.01)
        assert np.mean(np.abs(hop.mean(0)) ** 2) == pytest.approx(0.75 * gain, rel=0.01)

    steady = incident.mean(0)
    assert (np.linalg.svd(steady, compute_uv=False) @ [0.1, -1] > 0).all()
    steps = np.angle((reflected.mean(0)[..., 1:] * reflected.mean(0)[..., :-1].conj()).sum(-1))
    assert np.abs(np.arcsin(steps / np.pi)).mean() == pytest.approx(np.pi / 4, rel=0.08)


def test_links_given_at_reset_are_held_and_can_be_read_back():
    env = gym.make(ENV, **SMALL, episode_length=3).unwrapped
    options = dict(zip((*LINKS, "snr_db"), (one[0] for one in surface_reference.links(1, 1, 3, 2, 5)), strict=True))
    env.reset(seed=0, options=options)
    observation, *_ = env.step(env.action_space.sample())
    seen = env.task.reconstruct(observation[None])
    for name, given in options.items():
        np.testing.assert_array_equal(env.slot[name], given)
        np.testing.assert_allclose(seen[name][0], given, atol=1e-5)


def test_the_references_are_the_public_solvers():
    task = make_task(ENV, **SMALL, phase_bits=3)
    slots = task.begin(np.random.default_rng(2), 12)
    links, snr_db = [slots[name] for name in LINKS], slots["snr_db"]
    values = {key: task.outcome(one, slots)["value"] for key, one in task.all_references.items()}
    aligned = np.rint(rsma_env.aligned_phases(*links) * 4 / np.pi) * np.pi / 4
    expected = {
        "best_found": rsma_env.solve_ris(*links, snr_db, phase_bits=3),
        "optimised_sdma": rsma_env.solve_ris(*links, snr_db, "sdma", phase_bits=3),
        "aligned": rsma_env.solve(surface_reference.channels(*links, aligned), snr_db),
        "no_surface": rsma_env.solve(links[0], snr_db),
    }
    for key, sent in expected.items():
        np.testing.assert_allclose(values[key], sent.value, rtol=1e-4)
    assert values["random_phases"].mean() < values["aligned"].mean()
    assert task.yardsticks == ("best_found",)


@pytest.mark.parametrize(
    "keywords", [{"observation": "features"}, pytest.param(GOALS[1] | {"episode_length": 3}, marks=pytest.mark.slow)]
)
def test_the_contract_holds(keywords):
    rsma_env.check_task(ENV, **SMALL, **keywords)


@pytest.mark.parametrize("action", ["structured", "phases", "precoders"])
def test_the_checkers_of_gymnasium_and_sb3_pass(action):
    check_env(gym.make(ENV, action=action, normalize_action=True).unwrapped, skip_render_check=True)
    env_checker.check_env(gym.make(ENV, action=action, normalize_action=True))


def test_rendering_shows_the_rates_and_the_phases():
    env = gym.make(ENV, **SMALL, render_mode="ansi")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert "private rate" in env.render()
    assert "The surface's phases" in env.render()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"csit_error": 0.1}, "knows all three links"),
        ({"action": "phases", "observation": "features"}, "needs observation='csi'"),
        ({"num_elements": 1025}, "num_elements"),
        ({"phase_bits": 9}, "phase_bits"),
    ],
)
def test_what_cannot_be_done_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ENV, **keywords)


def test_a_surface_too_weak_to_matter_gets_a_warning():
    with pytest.warns(UserWarning, match="too weak to matter"):
        gym.make(ENV, element_gain_db=-90)
