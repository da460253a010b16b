import gymnasium as gym
import numpy as np
import pytest

import rsma_env
from rsma_agents import baseline, make_vec_env

SPLIT, CSIT, BEAMS = "RSMA-PowerSplit-v0", "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"


def play(name, env_id=SPLIT, count=500, **keywords):
    envs = gym.make_vec(env_id, count, **keywords)
    observations, _ = envs.reset(seed=0)
    slot, (actions, _) = envs.slot, baseline(name, env_id, **keywords).predict(observations)
    assert actions in envs.action_space
    return slot, actions[:, 0], envs.step(actions)[4]["final_info"]


@pytest.mark.parametrize("keywords", [{}, {"observation": "csi", "channel": "cell"}, {"normalize_action": True}])
@pytest.mark.parametrize(
    ("name", "env_id", "key"),
    [
        ("oracle", SPLIT, "oracle_rate"),
        ("closed_form", CSIT, "closed_form_rate"),
        ("best_found", BEAMS, "best_found_rate"),
    ],
)
def test_an_observation_is_enough_to_reach_the_reference(name, env_id, key, keywords):
    _, _, info = play(name, env_id, num_antennas=3, reward="ratio", **keywords)
    np.testing.assert_allclose(info["mmf_rate"], info[key], atol=1e-3)


def test_the_fixed_schemes_send_what_they_are_named_for():
    for name in "sdma", "multicast":
        slot, t, _ = play(name)
        assert set(rsma_env.allocate(slot["channels"], t, slot["snr_db"]).strategy) == {name}
    slot, t, _ = play("noma", count=50)
    sweep = rsma_env.allocate(
        slot["channels"], np.vstack([t * (1 - 1e-5), np.linspace(0, 1, 2000)[:, None] + 0 * t]), slot["snr_db"]
    )
    noma_rates = np.minimum(sweep.private_rates.max(-1), sweep.common_rate) * (sweep.powers[..., :2].min(-1) == 0)
    np.testing.assert_allclose(noma_rates[0], noma_rates.max(0), rtol=1e-4)


def test_the_papers_agent_plays_the_papers_t():
    slot, t, _ = play("paper")
    np.testing.assert_allclose(t, rsma_env.oracle(slot["channels"], slot["snr_db"], "paper").t, atol=1e-4)


def test_no_other_constant_is_better():
    slot, t, info = play("constant", count=20_000)
    others = rsma_env.mmf_rate(slot["channels"], np.linspace(0, 1, 51)[:, None], slot["snr_db"]).mean(1)
    assert len(set(t)) == 1
    assert info["mmf_rate"].mean() > 0.9999 * others.max()


def test_knowing_the_error_beats_the_closed_form():
    info = play("best_given_estimate", CSIT, snr_db=30, csit_error=0.1, weak_user_db=0)[2]
    assert 1.3 * info["closed_form_rate"].mean() < info["mmf_rate"].mean() < info["oracle_rate"].mean()


def test_mistakes_are_explained():
    with pytest.raises(rsma_env.InputError, match="needs the true channel"):
        baseline("oracle", CSIT)
    with pytest.raises(rsma_env.InputError, match=r"shape \(5,\).*got \(9,\)"):
        baseline("random").predict(np.zeros(9))
    with pytest.raises(rsma_env.InputError, match="finite"):
        baseline("random").predict(np.full(5, np.nan))


@pytest.mark.parametrize(
    "make",
    [
        gym.make,
        lambda *args, **keywords: gym.make_vec(*args, 3, **keywords),
        lambda *args, **keywords: gym.make_vec(*args, 3, "sync", **keywords),
        lambda *args, **keywords: make_vec_env(*args, 3, **keywords),
    ],
)
def test_a_baseline_takes_its_settings_from_its_env(make):
    keywords = {"normalize_action": True, "observation": "csi", "num_antennas": 3}
    oracle, env = baseline("oracle", make(SPLIT, **keywords)), gym.make(SPLIT, **keywords)
    for seed in range(20):
        assert env.step(oracle.predict(env.reset(seed=seed)[0])[0])[4]["regret"] < 1e-3


def test_a_baseline_refuses_an_env_that_it_would_misread():
    with pytest.raises(rsma_env.InputError, match="NormalizeObservation"):
        baseline("oracle", gym.wrappers.NormalizeObservation(gym.make(SPLIT)))
    with pytest.raises(rsma_env.InputError, match="one of our env ids"):
        baseline("oracle", gym.make("Pendulum-v1"))
