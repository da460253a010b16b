"""Teams of agents through PettingZoo."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test

import rsma_env
from reference import rayleigh
from rsma_env import InputError, Roles, make_task, parallel_env
from team_tasks import RELAY, Relay

UPLINK = "RSMA-Uplink-v0"
TEAMS = [
    (UPLINK, {}),
    (UPLINK, {"num_users": 3, "episode_length": 4, "user_view": "self_first", "normalize_action": True}),
    (UPLINK, {"num_users": 2, "action": "split", "user_view": "own_snr"}),
    ("RSMA-RIS-v0", {}),
    (RELAY, {}),
]
each_team = pytest.mark.parametrize(("env_id", "keywords"), TEAMS, ids=str)


@each_team
def test_pettingzoos_own_tests_pass(env_id, keywords):
    parallel_api_test(parallel_env(env_id, **keywords))
    parallel_seed_test(partial(parallel_env, env_id, **keywords))


@each_team
def test_a_team_meets_what_a_single_agent_meets(env_id, keywords):
    team = parallel_env(env_id, **keywords)
    env = gym.make(env_id, **keywords)
    places = env.unwrapped.task.team_actions
    env.action_space.seed(0)
    for seed in 4, None:
        observation, _ = env.reset(seed=seed)
        seen, _ = team.reset(seed=seed)
        while team.agents:
            np.testing.assert_array_equal(team.state(), observation)
            assert all(seen[name] in team.observation_space(name) for name in places)
            action = env.action_space.sample()
            parts = {name: action[list(own)] for name, own in places.items()}
            assert all(parts[name] in team.action_space(name) for name in places)
            observation, *expected = env.step(action)
            seen, *found = team.step(parts)
            np.testing.assert_equal(found, [dict.fromkeys(places, one) for one in expected])
        assert expected[1] or expected[2]


def test_an_agent_sees_its_own_observation_or_else_the_whole():
    team = parallel_env(RELAY)
    seen, _ = team.reset(options={"store": 0.25})
    assert seen["charger"].tolist() == [0.25]
    np.testing.assert_array_equal(seen["sender"], team.state())
    assert team.action_space("charger") == gym.spaces.Box(-2, 2, (1,))
    assert team.state_space == team.observation_space("sender")


def test_a_user_sees_itself_first_or_only_its_own_snr():
    h = rayleigh(0, 1, 2, 4)[0] * [[1], [100], [0.01], [10]]
    options = {"channels": h, "snr_db": 10}
    seen, _ = parallel_env(UPLINK, user_view="self_first").reset(options=options)
    whole, _ = gym.make(UPLINK).reset(options={"channels": h[[0, 1, 3, 2]], "snr_db": 10})
    assert seen["user_0"] == pytest.approx([*whole, 0, 0, 1, 0], abs=1e-5)

    snrs = np.log10(10 * (np.abs(h) ** 2).sum(1))
    for sort_users, expected in (False, snrs), (True, np.sort(snrs)[::-1]):
        seen, _ = parallel_env(UPLINK, user_view="own_snr", sort_users=sort_users).reset(options=options)
        assert np.concatenate(list(seen.values())) == pytest.approx(expected, abs=1e-5)


def test_it_pickles_renders_and_follows_a_keyword():
    team = parallel_env(UPLINK, render_mode="ansi", user_view="own_snr")
    team.single.snr_db = 60
    seen, _ = team.reset(seed=0)
    assert seen["user_0"] > 3
    assert "at 60.0 dB" in team.render()
    np.testing.assert_equal(pickle.loads(pickle.dumps(team)).reset(), team.reset())
    team.single.user_view = "all"
    with pytest.raises(InputError, match="changes the agents or their spaces"):
        team.reset()


def test_a_keyword_that_is_set_on_the_team_reaches_the_task():
    team = pickle.loads(pickle.dumps(parallel_env(env_id=UPLINK, snr_db=5)))
    assert team.snr_db == 5
    team.unwrapped.snr_db = 60
    team.reset()
    assert team.single.slot["snr_db"] == team.snr_db == 60
    with pytest.raises(InputError, match="would change the env's spaces"):
        team.num_users = 3
    assert not hasattr(team, "snr")


def test_mistakes_in_playing_are_named():
    team = parallel_env(RELAY, episode_length=1)
    sound = {"sender": [0.5, 0.5], "charger": 0.1}
    with pytest.raises(ResetNeeded):
        team.step(sound)
    with pytest.raises(InputError, match="Unknown reset option 'snr'"):
        team.reset(options={"snr": 3})
    team.reset()
    for actions, message in (
        ({"sender": [0.5, 0.5]}, r"keys \['sender', 'charger'\], got \['sender'\]"),
        (sound | {"third": 1}, "keys"),
        ([0.5, 0.5, 0.5], "keys"),
        (sound | {"sender": [0.5]}, r"action of sender must have shape \(2,\)"),
        (sound | {"charger": np.nan}, "action of charger must be finite"),
    ):
        with pytest.raises(InputError, match=message):
            team.step(actions)
    team.step(sound)
    with pytest.raises(ResetNeeded):
        team.step(sound)
    with pytest.raises(InputError, match="PowerSplit has no team"):
        parallel_env("RSMA-PowerSplit-v0")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("team_actions", {"a": [0, 1], "b": [1, 2]}, "exactly one agent"),
        ("team_actions", {"a": [0], "b": [2]}, "exactly one agent"),
        ("team_actions", {"a": ["t"], "b": [1, 2]}, "places of its numbers"),
        ("team_actions", {"a": [0, 1, 2], "b": []}, "places of its numbers"),
        ("team_actions", ["a", "b"], "must be a dict"),
        ("team_observations", lambda slots: {"chargr": slots["store"][:, None]}, "Did you mean 'charger'"),
        ("team_observations", lambda slots: {"charger": slots["store"]}, r"'charger' must have shape \(7, size\)"),
        ("team_observations", lambda slots: {"charger": np.full((7, 1), np.nan)}, "must be finite"),
        ("team_observations", lambda slots: {"charger": slots["stock"]}, "team_observations raised KeyError"),
    ],
)
def test_mistakes_in_declaring_are_named(name, value, message):
    task = make_task(RELAY)
    setattr(task, name, value)
    with pytest.raises(InputError, match=message):
        Roles(task)


def test_the_contract_check_covers_the_team(monkeypatch):
    rsma_env.check_task(RELAY)
    monkeypatch.setattr(
        Relay, "team_observations", lambda _, slots: {"charger": slots["store"][:, None] - slots["store"].mean()}
    )
    with pytest.raises(InputError, match="team_observations gives a slot other numbers in a batch"):
        rsma_env.check_task(RELAY)


def test_without_pettingzoo_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("rsma_env._envs.teams.find_spec", lambda _: None)
    with pytest.raises(ImportError, match=r"rsma-env\[pettingzoo\]"):
        parallel_env(UPLINK)
