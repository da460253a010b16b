import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import A2C, PPO

import rsma_agents
import rsma_env
from reference import rayleigh
from rsma_env import InputError
from rsma_eval import evaluate, load_result
from small_runs import SMALL

SPLIT, CSIT, BEAMS = "RSMA-PowerSplit-v0", "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"
H = rayleigh(0, 300)


def fixed(t):
    return lambda observations: np.full((len(observations), 1), t)


def test_every_figure_equals_a_direct_computation():
    h = rayleigh(0, 9000)  # more than one batch
    result = evaluate({"mine": fixed(0.3)}, channel=h, snr_points=[20, 5], outage_rate=2)
    best, rates = rsma_env.oracle(h[:, None], [5, 20]), rsma_env.mmf_rate(h[:, None], 0.3, [5, 20])
    masks = {
        (None, None): rates >= 0,
        (20, None): np.tile([False, True], (9000, 1)),
        (None, "noma"): best.strategy == "noma",
    }
    for group, mask in masks.items():
        row, ours, top = result.row("mine", *group), rates[mask], best.mmf_rate[mask]
        constant = result.row("best constant t", *group)["mean_rate"]
        assert row["slots"] == mask.sum()
        assert row["mean_rate"] == pytest.approx(ours.mean())
        assert row["ratio"] == pytest.approx(ours.mean() / top.mean())
        assert row["gap_closed"] == pytest.approx((ours.mean() - constant) / (top.mean() - constant))
        assert row["worst_percentile"] == pytest.approx(np.quantile(ours / top, 0.01), abs=5e-4)
        assert row["regret_p90"] == pytest.approx(np.quantile(top - ours, 0.9), rel=5e-4)
        assert row["outage"] == pytest.approx((ours < 2).mean())
    # A channel counts once, however many SNRs it is played at.
    paired = stats.ttest_1samp((best.mmf_rate - rates).mean(1), 0).confidence_interval()
    assert result.row("mine")["regret_low"] == pytest.approx(paired.low)
    assert paired.high < result.row("mine")["regret_high"] < 1.5 * paired.high - 0.5 * paired.low  # the tail's side


def test_slots_of_an_episode_do_not_narrow_the_interval():
    def margin(length):
        row = evaluate(episodes=500, episode_length=length, channel=rsma_env.Rayleigh(speed_mps=0)).row("oracle")
        return row["mean_rate_high"] - row["mean_rate"]

    assert margin(6) == pytest.approx(margin(1))


def test_seeds_widen_the_interval():
    agents = {"seeds": [fixed(t) for t in (0.1, 0.2, 0.3)], "one": fixed(0.2)}
    result = evaluate(agents, channel=H, snr_db=10)
    means = rsma_env.mmf_rate(H, np.array([[0.1], [0.2], [0.3]]), 10).mean(1)
    seeds, one = result.row("seeds"), result.row("one")
    assert seeds["mean_rate"] == pytest.approx(means.mean())
    assert seeds["ratio_high"] - seeds["ratio"] > 3 * (one["ratio_high"] - one["ratio"])


def test_the_constant_is_fitted_on_other_channels():
    h = np.array([[[1, 0], [0, 1]], [[1, 0], [1, 0]]])  # the best t is 1 for the first and 0 for the second
    row = evaluate(channel=h, snr_db=10).row("best constant t")
    assert row["mean_rate"] == pytest.approx(rsma_env.mmf_rate(h, [0, 1], 10).mean())


def test_every_kind_of_agent(small_run, tmp_path):
    agent, zipped = rsma_agents.load(small_run), small_run / "model.zip"
    kinds = {
        "folder": small_run, "object": agent, "zip": zipped, "model": PPO.load(zipped),
        "batched": lambda observations: agent.predict(observations)[0],
        "single": lambda observation: agent.predict(observation.reshape(5))[0].item(),
    }  # fmt: skip
    A2C("MlpPolicy", gym.make(SPLIT)).save(tmp_path / "a2c.zip")
    others = {"a2c": tmp_path / "a2c.zip", "closed": rsma_agents.baseline("oracle", observation="csi")}
    result = evaluate(kinds | others, episodes=200, allow_pickle=True)
    assert [result.row(name)["ratio"] for name in kinds] == pytest.approx([result.row("folder")["ratio"]] * 6)
    assert result.row("closed")["ratio"] == 1
    with pytest.raises(InputError, match="--allow-pickle"):
        evaluate(zipped)


def test_runs_are_grouped_by_seed_and_may_differ_in_their_interface(small_run, tmp_path):
    sibling = rsma_agents.train(tmp_path / "a", seed=1, recipe=SMALL)
    other = rsma_agents.train(tmp_path / "b", recipe=SMALL, observation="csi", normalize_action=True)
    result = evaluate([small_run, other.folder, sibling.folder], episodes=200)
    assert [(p["name"], p["seeds"]) for p in result.policies[1:3]] == [(str(small_run), 2), (str(other.folder), 1)]
    assert result.row(str(other.folder))["ratio"] == evaluate(other, episodes=200).row("PPO")["ratio"]
    with pytest.raises(InputError, match="cannot play 4 antennas"):
        evaluate(other, num_antennas=4)


def test_mismatches_are_explained(small_run):
    for_beams = PPO("MlpPolicy", gym.make(BEAMS))
    cases = [
        ((small_run, BEAMS), {}, "cannot be scored on RSMA-Beamforming-v0"),
        ((small_run,), {"observation": "csi"}, "was made for observation='features'"),
        ((for_beams,), {}, "action space.*--env"),
        (([small_run, rsma_agents.baseline("sdma", snr_db=3)],), {}, "different envs: snr_db"),
        ((fixed(0.5), BEAMS), {}, "does not fit RSMA-Beamforming-v0.*shape"),
        ((fixed(np.nan),), {}, "does not fit.*finite"),
        (({"oracle": fixed(0.5)},), {}, "taken by a baseline"),
        ((), {"snr": 3}, "Did you mean 'snr_db'"),
        ((), {"episodes": 10**10}, "1,000,000,000"),
    ]
    for arguments, keywords, message in cases:
        with pytest.raises(InputError, match=message):
            evaluate(*arguments, **{"episodes": 50} | keywords)
    assert "100.0% of the actions of mine" in evaluate({"mine": fixed(-0.5)}, episodes=50).notes[0]


def test_a_run_is_scored_on_the_part_of_its_file_that_it_never_saw(tmp_path):
    np.save(tmp_path / "h.npy", H)
    np.savez(tmp_path / "copy.npz", H=H.T)
    channel = {"file": tmp_path / "h.npy", "axes": "sample,user,antenna"}
    agent = rsma_agents.train(tmp_path / "run", recipe=SMALL, channel=channel, snr_db=10)
    for changes in {}, {"channel": {"file": tmp_path / "copy.npz", "axes": "antenna,user,sample"}}:
        result = evaluate(agent, **changes)
        assert result.row("oracle")["mean_rate"] == pytest.approx(rsma_env.oracle(H[270:], 10).mmf_rate.mean())
        assert "last 30 of 300" in result.notes[0]
    for changes in {"all_samples": True}, {"channel": channel | {"normalize": True}}:
        result = evaluate(agent, **changes)
        assert (result.setting["episodes"], "has seen" in result.notes[0]) == (300, True)


def test_a_rounded_copy_or_a_slice_of_the_training_data_is_noticed(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 300, 3))
    agent = rsma_agents.train(tmp_path / "run", recipe=SMALL, channel=tmp_path / "h.npy")
    for h, is_seen in (rayleigh(0, 300, 3)[:100].round(7), True), (rayleigh(1, 3000, 3), False):
        assert any("seems to hold" in note for note in evaluate(agent, channel=h).notes) == is_seen


def test_inherited_keywords_stay_unless_they_do_not_suit_the_new_channel():
    def setting(channel, **trained_with):
        result = evaluate(
            rsma_agents.baseline("sdma", **trained_with | {"channel": "cell"}), channel=channel, episodes=400
        )
        return result.setting["snr_db"], " ".join(note for note in result.notes if "interval" not in note)

    assert setting(rsma_env.Cell(radius_m=400), snr_db=110) == ([110, 110], "")
    assert setting(H * 1e-5, tx_power_dbm=20, noise_power_dbm=-90) == ([110, 110], "")
    assert setting(H, tx_power_dbm=20) == ([0, 30], "The agents' tx_power_dbm=20 is not applied to these channels.")


def test_zero_users_are_counted_and_one_sample_has_no_interval():
    result = evaluate(channel=H[:4] * np.array([0, 1, 1, 0])[:, None, None])
    assert "All-zero users: 4" in result.notes[0]
    assert evaluate(channel=H[:1] * 0).row("random")["ratio"] is None
    assert evaluate(channel=H[:1], snr_points=[10]).row("oracle")["mean_rate_low"] is None


def test_reports_say_which_reference_is_a_bound_and_clip_no_ratio():
    csit, beams = evaluate(env_id=CSIT, episodes=300), evaluate(env_id=BEAMS, episodes=300)
    assert "true channel is an upper bound" in str(csit)
    assert "given the estimate is not an upper bound" in str(csit)
    assert "fast solver is not an upper bound" in str(beams)
    assert csit.row("best t given the true channel")["ratio_to_best_given_estimate"] > 1
    assert beams.row("fast solver")["ratio_to_closed_form"] > 1.02


def test_a_result_repeats_and_survives_its_file(small_run, tmp_path):
    result = evaluate(small_run, episodes=300, seed=5)
    result.save(tmp_path / "result.json")
    assert load_result(tmp_path / "result.json") == result == evaluate(small_run, episodes=300, seed=5)
    assert result.rows != evaluate(small_run, episodes=300, seed=6).rows
