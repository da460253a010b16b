"""A team is scored on the same slots, and against the same yardstick, as a single agent."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import rsma_agents
from rsma_env import InputError, Reference
from rsma_eval import Team, evaluate, sweep
from team_tasks import RELAY, Relay

pytestmark = pytest.mark.usefixtures("quick_fits")

UPLINK = "RSMA-Uplink-v0"
SPLIT = {"num_users": 2, "action": "split", "episodes": 40}


@pytest.fixture(autouse=True)
def quick_constant(monkeypatch):
    """Its fit is most of an evaluation's time, and no matter here."""

    def centre(setting):
        return Reference("centre", lambda slots: np.tile(setting.task.box.mean(0), (len(slots["snr_db"]), 1)))

    monkeypatch.setattr("rsma_eval._scoring.players.lineup.fitted_constant", centre)


def assert_same_rows(result, first, second):
    rows = [[row | {"policy": ""} for row in result.rows if row["policy"] == name] for name in (first, second)]
    assert rows[0]
    assert rows[0] == rows[1]


def test_a_team_that_replays_a_single_agent_gets_its_score_exactly(tmp_path):
    agent = rsma_agents.load(UPLINK)
    team = Team({f"user_{k}": lambda seen, k=k: agent.predict(seen)[0][..., 4 * k : 4 * k + 4] for k in (3, 1, 0, 2)})
    result = evaluate({"alone": agent, "together": team}, episodes=300, batched=True, save_slots=tmp_path / "s.npz")
    assert_same_rows(result, "alone", "together")
    saved = dict(np.load(tmp_path / "s.npz"))
    np.testing.assert_array_equal(saved["actions"][1], saved["actions"][2])
    assert "together is a team of user_0, user_1, user_2, user_3." in result.notes


def test_own_observations_and_memories_reach_their_agents():
    def counting(seen, state=None, episode_start=None):
        slot = np.zeros(seen.shape[:-1]) if state is None else state + 1
        return (slot - seen[..., -1])[..., None], slot

    def sender(seen):
        assert seen.shape == (6,)  # so it is called with one observation at a time
        return [seen[-1], 0.3]

    def alone(seen, state=None, episode_start=None):
        charge, state = counting(seen, state)
        return np.stack([np.full(seen.shape[:-1], 0.3), charge[..., 0], seen[..., -1]], axis=-1), state

    team = Team({"sender": sender, "charger": counting})
    result = evaluate({"alone": alone, "team": team}, RELAY, episodes=30, snr_points=[5, 15])
    assert_same_rows(result, "alone", "team")


def test_one_shared_policy_sweeps_over_the_users_with_a_view_of_its_own():
    def by_strength(seen):
        """NOMA at full power, with the strongest user decoded first."""
        priority = 0.5 + seen / 100
        return np.concatenate([np.ones_like(seen), np.zeros_like(seen), priority, priority], axis=-1)

    swept = sweep(Team(by_strength, user_view="own_snr"), {"num_users": [2, 3]}, UPLINK, num_antennas=1, episodes=50)
    for _, result in swept.points:  # with one antenna, that is the best order
        assert result.row("team")["mean_rate"] == pytest.approx(result.row("NOMA at full power")["mean_rate"])


@pytest.mark.parametrize("keywords", [{"sort_users": True}, {"action": "split"}], ids=str)
def test_a_teams_score_does_not_depend_on_the_agent_beside_it(keywords):
    def fixed(*numbers):
        return lambda seen: np.broadcast_to(numbers, (*seen.shape[:-1], 4))

    team = Team({"user_0": fixed(1.0, 0.0, 1.0, 1.0), "user_1": fixed(0.7, 0.0, 0.0, 0.0)}, user_view="own_snr")
    other = rsma_agents.baseline("oracle", UPLINK, num_users=2, **keywords)
    alone = evaluate(team, UPLINK, num_users=2, episodes=40)
    beside = evaluate({"team": team, "other": other}, episodes=40)
    assert beside.row("team")["mean_rate"] == alone.row("team")["mean_rate"]


def test_an_agent_of_ours_plays_in_a_team_only_with_its_keywords():
    agent = rsma_agents.baseline("oracle", UPLINK, num_users=2, action="split", normalize_action=True)
    with pytest.raises(InputError, match=r"Team\(policies, normalize_action=True\)"):
        evaluate(Team(agent), UPLINK, **SPLIT)
    result = evaluate(Team(agent, normalize_action=True), UPLINK, **SPLIT)
    assert result.row("team")["ratio"] == pytest.approx(1.0, abs=1e-5)


def test_a_list_of_teams_is_the_seeds_of_one_policy():
    modules = [torch.nn.Sequential(torch.nn.Linear(4, 1), torch.nn.Sigmoid()) for _ in range(2)]
    result = evaluate({"alone": modules, "team": [Team(one) for one in modules]}, UPLINK, **SPLIT)
    assert_same_rows(result, "alone", "team")


def test_an_sb3_model_plays_with_its_statistics_and_only_in_its_spaces():
    envs = VecNormalize(rsma_agents.make_vec_env(UPLINK, 8, num_users=2, action="split", normalize_action=True))
    model = PPO("MlpPolicy", envs, n_steps=8, seed=0).learn(64)
    result = evaluate({"alone": model, "team": Team(model, normalize_action=True)}, UPLINK, **SPLIT)
    assert_same_rows(result, "alone", "team")
    with pytest.raises(InputError, match=r"user_0 of team has the action space .* Team\(policies, KEY"):
        evaluate(Team(model.predict), UPLINK, **SPLIT)


def half(seen):
    return np.full((*seen.shape[:-1], 4), 0.5)


@pytest.mark.parametrize(
    ("agents", "options", "message"),
    [
        ({"user_0": half, "user_1": half}, {}, r"looks like a team. Give it as rsma_eval.Team"),
        ({"mine": {"user_0": half, "user_1": half}}, {}, r"rsma_eval.Team\(\{...\}\) if they are the agents"),
        (Team({"user_0": half}), {}, "no policy for user_1"),
        (Team({"user_0": half, "user_1": half, "user_2": half}), {}, "Unknown agent in the team 'user_2'"),
        (Team(lambda seen: half(seen)[..., :3]), {}, "team does not fit .* action of user_0 must have shape"),
        (Team(half, snr_db=3), {}, "may change only how it sees and acts: 'snr_db'"),
        (Team(half), {"wrap": lambda env: env}, "plays through no wrappers"),
    ],
)
def test_mistakes_are_named(agents, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(agents, UPLINK, num_users=2, episodes=10, **options)


def test_a_team_needs_policies_a_task_with_agents_and_batches_for_its_memory():
    with pytest.raises(InputError, match="from_sb3"):
        Team({"user_0": "model.zip"})
    with pytest.raises(InputError, match=r"team cannot play RSMA-PowerSplit-v0\. PowerSplit has no team"):
        evaluate(Team(half), episodes=10)

    def remembering(seen, state=None, episode_start=None):
        return [0.5], 1

    team = Team(dict.fromkeys(Relay.team_actions, remembering))
    with pytest.raises(InputError, match="sender of team has a memory"):
        evaluate(team, RELAY, episodes=10)
