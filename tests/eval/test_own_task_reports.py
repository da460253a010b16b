"""A user's task in training, evaluation and the commands."""

import inspect
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import rsma_agents
from own_tasks import PlainSplit, Savings, registered
from reference import rayleigh
from rsma_env import InputError, Reference, make_task, register_task, solve
from rsma_eval import evaluate, load_result, sweep, write_report
from rsma_eval._cli import options
from small_runs import SMALL, SMALL_FLAGS


def fixed(action):
    return lambda observations: np.full((len(observations), 1), action)


def test_a_cost_is_reported_in_its_direction_and_unit(tmp_path):
    result = evaluate({"mine": fixed(4)}, "Distance-v0", channel=rayleigh(0, 20, 3, users=5), snr_points=[0, 10])
    row = result.row("mine", snr_db=10)
    assert [row[key] for key in ("mean_rate", "mean_value", "regret", "ratio")] == pytest.approx(
        [1036e3, 1036e3, 36e3, 1.036]
    )
    assert [row["regret_p50"], row["worst_percentile"]] == pytest.approx([36e3, 1.036], rel=1e-3)
    assert (row["outage"], result.setting["num_users"]) == (None, 5)
    gap = evaluate({"mine": lambda o: 5 * o[:, -1] + 7.5}, "Distance-v0", episodes=4000).row("mine")["gap_closed"]
    assert gap == pytest.approx(0.75, abs=0.01)  # half the error of the best constant, squared
    page = write_report(result, tmp_path).read_text(encoding="utf-8")
    assert "&lt;b&gt;error&lt;/b&gt; &amp; cost in $ (less is better)" in page
    assert ("a lower bound on every slot" in page, "bit/s/Hz" in page) == (True, False)


def test_episodes_with_state_are_played_whole_on_the_same_luck(tmp_path):
    result = evaluate({"all": fixed(1.0), "again": fixed(1.0)}, "Savings-v0", episodes=3000)
    assert (
        result.row("all")["mean_rate"]
        == result.row("again")["mean_rate"]
        == pytest.approx((1 + 3 * 2 / 3) / 4, abs=0.006)
    )
    assert (result.row("all")["slots"], result.policies[0]["key"]) == (12_000, "constant")
    assert "all that this task has" in str(result)
    write_report(result, tmp_path)
    assert {"episode.pdf", "policies.pdf"} <= {path.name for path in tmp_path.iterdir()}


def test_a_reference_that_foresees():
    class Foreseen(Savings):
        gap_from = ("constant", "none")

        def references(self):
            def pooled(episode):
                total = episode[0]["purse"] + sum(slots["income"] for slots in episode[:-1])
                return np.tile(np.sqrt(total / len(episode)), (len(episode), 1)), None

            return {"pooled": Reference("pooled", foresee=pooled, is_bound=True), "none": Reference("none", fixed_none)}

    def fixed_none(slots):
        return 0 * slots["purse"]

    result = evaluate(env_id=registered(Foreseen), episodes=3000)
    assert result.row("pooled")["mean_rate"] == pytest.approx(np.sqrt(2.5 / 4), abs=0.01)
    assert result.setting["gap_from"] == "best constant share"


def test_a_beaten_bound_stops_training_and_evaluation(tmp_path):
    class Boastful(PlainSplit):
        def references(self):
            return {
                name: Reference(name, lambda s, t=t: 0 * s["snr_db"] + t, not t)
                for name, t in (("zero", 0), ("half", 0.5))
            }

    env_id = registered(Boastful)
    for use in (
        lambda: evaluate(env_id=env_id, episodes=50),
        lambda: rsma_agents.train(tmp_path / "run", env_id, recipe=SMALL | {"batch_size": 64}),
    ):
        with pytest.raises(InputError, match=r"Boastful\.references declares 'zero' a bound"):
            use()
    assert not (tmp_path / "run").exists()


def test_the_commands_take_a_tasks_keywords_and_learn_a_cost(rsma):
    env = ["--env", "own_tasks:Distance-v0"]
    assert "--doubled" in rsma("train", *env, "--help").out
    rsma(
        "train",
        *env,
        "--out",
        "run",
        "--floor",
        0.5,
        "--doubled",
        "--num-users",
        2,
        "--episodes",
        500,
        "--steps",
        60_000,
        "--set",
        "validation_episodes=200",
    )
    result, agent = load_result("run/report/result.json"), rsma_agents.load("run")
    assert result.row("exact")["mean_rate"] == 1.0
    assert result.row("PPO")["gap_closed"] > 0.9
    assert gym.make(agent.env_id, **agent.env_keywords).action_space.low == [-1]
    rows = json.loads(
        rsma(
            "eval", "--doubled", "run", *env, "--floor", 3, "--user-gain-db", "-3:0", "-5", "--episodes", 9, "--json"
        ).out
    )["rows"]
    assert rows[0]["mean_rate"] == 6


@pytest.mark.slow
def test_a_run_names_its_module_and_never_imports_it(rsma, monkeypatch):
    source = "import own_tasks, rsma_env\nrsma_env.register_task('Elsewhere-v0', own_tasks.Savings)\n"
    Path("elsewhere.py").write_text(source)
    monkeypatch.setattr(sys, "path", list(sys.path))
    rsma("train", "--env", "elsewhere:Elsewhere-v0", "--out", "runs", "--seeds", 0, *SMALL_FLAGS)
    del sys.modules["elsewhere"], gym.registry["Elsewhere-v0"]
    for command in ["eval", "runs"], ["train", "--resume", "--out", "runs"]:
        assert "--env elsewhere:Elsewhere-v0" in rsma(*command, status=2).err
    config = Path("runs/seed-0/config.json")
    saved = config.read_text()
    config.write_text(saved.replace('"Elsewhere-v0"', '"elsewhere:Elsewhere-v0"'))
    rsma("eval", "runs", status=2)
    assert "elsewhere" not in sys.modules
    config.write_text(saved)
    assert "PPO" in rsma("eval", "runs", "--env", "elsewhere:Elsewhere-v0", "--episodes", 50).out


@pytest.mark.slow
def test_the_energy_efficiency_example_reaches_its_yardstick(rsma):
    rsma("train", "--env", "energy_efficiency:EnergyEfficiency-v0", "--out", "run")
    assert load_result("run/report/result.json").row("PPO")["ratio"] > 0.99


def test_no_argument_that_travels_beside_a_tasks_keywords_can_be_one_of_them():
    """`evaluate(outage_rate=2)` would otherwise never reach a task with a keyword of that name."""
    functions = evaluate, sweep, rsma_agents.train, rsma_agents.train_seeds, rsma_agents.make_vec_env, register_task
    flags = options.Train, options.Eval, options.FileOptions
    arguments = (inspect.signature(one).parameters.values() for one in (*functions, *flags, gym.make, gym.make_vec))
    names = {one.name for some in arguments for one in some if one.kind is not one.VAR_KEYWORD}
    # `wrap`, `search_effort` and the flags --drop-blocked and --all-tables go to a task that has such a keyword.
    for name in names - {"env_options", "file_options", "wrap", "search_effort", "drop_blocked", "all_tables"}:
        scope = {}
        exec(f"def __init__(self, {name}=1, **keywords): ...", scope)
        with pytest.raises(InputError, match=f"'{name}', which is reserved"):
            registered(type("Mine", (PlainSplit,), {"__init__": scope["__init__"]}))


def test_a_task_keeps_its_own_flag_all_tables(rsma):
    class Mine(PlainSplit):
        def __init__(self, all_tables=1.0, **keywords):
            super().__init__(**keywords)

    assert "all_tables 3;" in rsma("eval", "--env", registered(Mine), "--episodes", 3, "--all-tables", 3).out


def test_a_task_keeps_its_own_keyword_wrap():
    class Wrapping(PlainSplit):
        def __init__(self, wrap=1, **keywords):
            super().__init__(**keywords)

    assert evaluate([], registered(Wrapping), episodes=2, wrap=3).setting["env_keywords"] == {"wrap": 3}


@pytest.mark.parametrize(
    ("words", "gains_db"), [(["-20", "0"], [-20, 0]), (["0,-20"], [0, -20]), (["-20:0"], [-10, -10])]
)
def test_only_a_colon_makes_a_range_of_gains_on_the_command_line(rsma, words, gains_db):
    flags = "--num-users", 2, "--user-gain-db", *words, "--episodes", 3, "--json"
    printed = rsma("eval", "--env", "Distance-v0", *flags)
    task = make_task("Distance-v0", **json.loads(printed.out)["setting"]["env_keywords"])
    assert task.begin(np.random.default_rng(0), 4000)["user_gain_db"].mean(0) == pytest.approx(gains_db, abs=0.4)
    assert "warning" not in printed.err


def test_a_range_among_gains_with_commas_is_one_users(rsma):
    flags = "--env", "Distance-v0", "--user-gain-db", "-3:0,-5,0", "--episodes", 3, "--json"
    setting = json.loads(rsma("eval", *flags, "--num-users", 3).out)["setting"]
    assert setting["env_keywords"]["user_gain_db"] == [[-3, 0], [-5, -5], [0, 0]]
    assert "each of the 4 users" in rsma("eval", *flags, "--num-users", 4, status=2).err


def test_a_search_over_the_actions_does_not_stand_in_for_the_solver():
    h, kind = rayleigh(0, 5), type("Solvable", (PlainSplit,), {"solver_arguments": {}})
    result = evaluate(env_id=registered(kind), channel=h, snr_db=10, episodes=4)
    assert result.row("optimised RSMA")["mean_value"] == pytest.approx(solve(h[:4], 10).value.mean())
    assert "The 4 episodes are spaced evenly over the 5 pairs." in result.notes
