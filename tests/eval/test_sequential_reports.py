"""Evaluating the battery and the queues."""

import numpy as np
import pytest

import rsma_agents
import rsma_eval

BATTERY, QUEUES = "RSMA-Battery-v0", "RSMA-Queues-v0"


def test_a_backlogs_gap_runs_from_the_best_rule_down_to_the_optimum(tmp_path):
    result = rsma_eval.evaluate(
        {"even": lambda obs: np.full((len(obs), 3), 0.5)}, QUEUES, episodes=300, episode_length=8
    )
    optimum, rule, even = (result.row(name) for name in ("causal optimum", result.setting["gap_from"], "even"))
    rules = [result.row(f"{name} rule")["mean_value"] for name in ("greedy", "drift", "max-weight", "max-min")]
    assert optimum["mean_value"] < rule["mean_value"] == min(rules) < even["mean_value"]
    behind, gap = even["mean_value"] - rule["mean_value"], rule["mean_value"] - optimum["mean_value"]
    assert even["gap_closed"] == pytest.approx(-behind / gap)
    assert len(result.figure_data["agents"]["even"]["episode"]["backlog 2"]) == 8
    rsma_eval.write_report(result, tmp_path)
    assert {"episode.pdf", "policies.pdf", "rate_vs_snr.png"} <= {path.name for path in tmp_path.iterdir()}


def test_the_maps_hold_late_slots_as_often_as_early_ones(monkeypatch):
    monkeypatch.setattr("rsma_eval._scoring.counting.details._MAPPED_SLOTS", 40)
    data = rsma_eval.evaluate(
        {"clock": lambda obs: obs[:, [-2, -2]]}, BATTERY, episodes=50, episode_length=4
    ).figure_data
    counts, means = np.array(data["map_slots"]), np.array(data["agents"]["clock"]["policy_maps"][0], float)
    assert np.nansum(counts * means) / counts.sum() == pytest.approx(np.mean([1, 0.75, 0.5, 0.25]))


def test_with_ageing_channels_nothing_is_called_an_optimum():
    result = rsma_eval.evaluate(
        (), BATTERY, episodes=20, episode_length=4, channel={"model": "rayleigh", "speed_mps": 1}
    )
    assert "only a baseline" in str(result)
    assert "optimum" not in str(result)


def test_each_snr_point_has_an_optimum_of_its_own():
    both, alone = (
        rsma_eval.evaluate((), BATTERY, episodes=40, episode_length=4, snr_points=points) for points in ([0, 25], [25])
    )
    assert both.row("causal optimum", 25)["mean_value"] == pytest.approx(alone.row("causal optimum")["mean_value"])


def test_a_report_says_when_an_agent_meets_another_battery_than_in_training():
    notes = rsma_eval.evaluate("RSMA-Battery-v0", capacity=3, harvest_means=[0.1, 1.9], episodes=4).notes
    assert [note for note in notes if "was trained for" in note] == [
        "The pretrained agent was trained for capacity=10.0, and is scored with capacity=3."
    ]


def test_a_baseline_made_for_other_keywords_gets_a_note():
    optimum = rsma_agents.baseline("optimum", BATTERY, episode_length=4)
    result = rsma_eval.evaluate({"old": optimum}, capacity=3, episodes=5)
    assert "old was made for capacity=10.0, and is scored with capacity=3." in result.notes
