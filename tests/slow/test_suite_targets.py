"""The whole suite, at its full size."""

import pytest

import rsma_agents
import rsma_eval

pytestmark = pytest.mark.slow


def test_the_default_suite_gives_the_numbers_of_rsma_eval(rsma):
    rsma("suite", "--out", "suite")
    scores = rsma_eval.load_suite("suite/result.json")
    assert scores.is_frozen
    assert {task["env_id"] for task in scores.tasks} == rsma_agents.list_pretrained().keys()

    for task in scores.tasks:
        result = rsma_eval.evaluate({"pretrained agent": task["env_id"]})
        assert task["episodes"] == result.setting["episodes"]
        assert task["yardstick"] == result.policies[0]["name"]
        for row in scores.rows_of(task["env_id"]):
            evaluated = result.row(row["policy"])
            for name in "mean_value", "ratio", "ratio_low", "ratio_high", "gap_closed":
                assert row[name] == pytest.approx(evaluated[name], rel=1e-9, abs=1e-12), (task["env_id"], name)
