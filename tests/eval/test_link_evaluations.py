import re

import gymnasium as gym
import numpy as np
import pytest

import link_reference
import rsma_agents
import rsma_env
import rsma_eval
from rsma_env import InputError, make_task

pytestmark = pytest.mark.usefixtures("quick_fits")
ID = "RSMA-MultiUser-v0"
EFFICIENCY = "energy_efficiency"
PAIR = {"num_users": 2, "num_antennas": 2}
TINY = {"steps": 128, "batch_size": 64, "width": 8, "depth": 1, "checkpoints": 1, "validation_episodes": 10}
LINK = {"sic_error": 0.1, "blocklength": 100}


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    keywords = {"blocklength": 50, "error_probability": 1e-3, **PAIR}
    return rsma_agents.train(tmp_path_factory.mktemp("short"), ID, algorithm="gradient", recipe=TINY, **keywords)


@pytest.fixture(scope="module")
def thrifty_run(tmp_path_factory):
    keywords = {"objective": EFFICIENCY, **PAIR}
    return rsma_agents.train(tmp_path_factory.mktemp("thrifty"), ID, algorithm="gradient", recipe=TINY, **keywords)


@pytest.mark.parametrize("csit_error", [0.0, 0.1])
@pytest.mark.parametrize(
    ("method", "objective"), [("gpi", "max_min"), ("sca", EFFICIENCY), ("wmmse", "sum_rate"), ("fast", EFFICIENCY)]
)
def test_a_solver_plans_for_the_link_that_it_knows_and_is_scored_on_the_real_one(method, objective, csit_error):
    task = make_task(ID, objective=objective, csit_error=csit_error, snr_db=15, **PAIR, **LINK)
    slots = task.begin(np.random.default_rng(0), 2)
    solver = task.solver_baseline(method, "rsma")
    solver.check(2)
    solver.warm_up(slots)
    found = solver.solve(slots)

    aim = {"objective": objective.replace(EFFICIENCY, "sum_rate")}
    if method == "fast":
        aim = {"objective": objective, "link": rsma_env.Link(**LINK)}
    planned = rsma_env.solve(slots[task.source.known], 15, method, **aim).precoders
    expected, _ = link_reference.value(slots["channels"], planned, 15, objective, LINK)
    np.testing.assert_allclose(solver.outcome(slots, found)["value"], expected, rtol=1e-4)


@pytest.mark.parametrize(("method", "csit_error"), [("fast", 0.1), ("sca", 0.0)])
def test_noma_gives_the_common_stream_to_one_user_on_a_link(method, csit_error):
    goal = {"objective": EFFICIENCY, "weights": [1, 1.2], "min_rates": 1.0, **LINK}
    task = make_task(ID, num_users=2, num_antennas=1, csit_error=csit_error, snr_db=20, **goal)
    slots = task.begin(np.random.default_rng(1), 4)
    solver = task.solver_baseline(method, "noma")
    found = solver.solve(slots)
    rates, common = link_reference.stream_rates(slots["channels"], found.precoders, LINK)
    weaker = np.linalg.norm(slots[task.source.known], axis=-1).argmin(1)
    rates[np.arange(4), weaker] += common
    watts = link_reference.watts(found.powers.sum(1) / 100, LINK)
    assert common[weaker == 0].any()
    np.testing.assert_allclose(solver.outcome(slots, found)["value"], rates @ [1, 1.2] / watts)


def test_a_solver_for_the_ideal_link_is_labelled_so():
    result = rsma_eval.evaluate([], ID, episodes=4, baselines=["gpi", "fast"], **PAIR, **LINK)
    assert result.row("gpi (ideal link)")["ratio"] < result.row("fast")["ratio"] == pytest.approx(1)
    assert "gpi solves for the ideal link" in str(result)


def test_an_agent_gets_a_note_on_another_link(thrifty_run):
    def notes(agent, **keywords):
        return " ".join(rsma_eval.evaluate(agent, episodes=3, **keywords).notes)

    pretrained = notes(ID, **PAIR, **LINK)
    assert "trained for sic_error=0.0, and is scored with sic_error=0.1" in pretrained
    assert "trained for blocklength=None" in pretrained
    assert "is scored with power_budget_w=3" in notes(thrifty_run, power_budget_w=3)
    assert "is scored with tx_power_dbm=40" in notes(thrifty_run, tx_power_dbm=40, noise_power_dbm=25)
    assert "trained for" not in notes(thrifty_run, power_budget_w=1)


def test_an_agent_with_another_action_is_refused_with_the_cause(thrifty_run, tmp_path):
    with pytest.raises(InputError, match=r"17 numbers.*share of the budget.*trained for objective='max_min'"):
        rsma_eval.evaluate(ID, objective=EFFICIENCY, episodes=3)
    with pytest.raises(InputError, match=r"10 numbers.*trained for objective='energy_efficiency'"):
        rsma_eval.evaluate(thrifty_run, objective="sum_rate", episodes=3)
    with pytest.raises(InputError, match=r"share of the budget.*train a new agent"):
        rsma_agents.train(tmp_path, start_from=ID, objective=EFFICIENCY)


def test_no_blocklength_is_not_left_to_the_agent(short_run, rsma):
    shannon = rsma_eval.evaluate([], ID, episodes=5, **PAIR).row("fast solver")["mean_value"]
    env = gym.make(ID, blocklength=50, **PAIR)
    rsma("eval", short_run.folder, "--sweep", "blocklength=50,None", "--episodes", 5, "--out", "report")
    swept = rsma_eval.load_sweep("report/result.json")
    assert swept.values == [50, None]
    assert swept.results[0].row("fast solver")["mean_value"] < shannon
    for result in (
        swept.results[1],
        rsma_eval.evaluate(short_run, episodes=5, blocklength=None),
        rsma_eval.evaluate(short_run, env, episodes=5, blocklength=None),
    ):
        assert result.row("fast solver")["mean_value"] == pytest.approx(shannon)
        assert any("scored with blocklength=None" in note for note in result.notes)


@pytest.mark.parametrize("algorithm", ["gradient", "ppo"])
@pytest.mark.parametrize("action", ["structured", "split"])
def test_both_learners_train_on_everything_at_once(algorithm, action, tmp_path):
    quick_ppo = {"steps": 128, "n_envs": 64, "batch_size": 64, "checkpoints": 1, "validation_episodes": 10}
    recipe = TINY if algorithm == "gradient" else quick_ppo
    keywords = {"objective": EFFICIENCY, "action": action, "min_rates": 0.1, "csit_error": 0.05, **PAIR, **LINK}
    run = rsma_agents.train(tmp_path, ID, algorithm=algorithm, recipe=recipe, **keywords)
    env = gym.make(ID, **run.env_keywords)
    chosen, _ = rsma_agents.load(tmp_path).predict(env.reset(seed=0)[0])
    assert chosen in env.action_space
    assert chosen.size == (10 if action == "structured" else 2)
    assert np.isfinite(run.curve()["validation_rate"]).all()


def test_a_report_of_the_efficiency_speaks_of_no_rate(thrifty_run, tmp_path):
    result = rsma_eval.evaluate(thrifty_run, episodes=30)
    assert result.rows[0]["outage"] is None
    rsma_eval.write_report(result, tmp_path)
    texts = [str(result), *(path.read_text(encoding="utf-8") for path in tmp_path.glob("*.tex"))]
    assert len(texts) > 1
    for text in texts:
        assert "bit/s/Hz/W" in text
        assert not re.search(r"bit/s/Hz(?!/W)|\brate\b", text)


def test_a_sweep_over_objectives_names_both_units():
    swept = rsma_eval.sweep([], {"objective": ["sum_rate", EFFICIENCY]}, ID, episodes=3, **PAIR)
    assert "in bit/s/Hz or bit/s/Hz/W" in " ".join(str(swept).split())


def test_the_budget_in_watts_stays_when_an_snr_replaces_the_transmit_power(tmp_path):
    physical = {"objective": EFFICIENCY, "tx_power_dbm": 40, "noise_power_dbm": 20, **PAIR}
    run = rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=TINY, **physical)
    expected = rsma_eval.evaluate(run, episodes=5).row("fast solver")["mean_value"]
    for result in (
        rsma_eval.evaluate(run, episodes=5, snr_db=20),
        rsma_eval.evaluate([], gym.make(ID, **physical), episodes=5, snr_db=20),
        rsma_eval.sweep(run, {"snr_db": [20]}, episodes=5).results[0],
    ):
        assert result.row("fast solver")["mean_value"] == pytest.approx(expected)
        assert not any("power_budget_w" in note for note in result.notes)
    swept = rsma_eval.sweep([], {"tx_power_dbm": [30]}, gym.make(ID, **physical), episodes=2)
    assert "power_budget_w" not in swept.results[0].setting["env_keywords"]
    assert rsma_eval.evaluate(run, episodes=2, channel="rician").setting["env_keywords"]["power_budget_w"] == 10
    assert (
        rsma_eval.evaluate(run, episodes=2, snr_db=20, power_budget_w=3).setting["env_keywords"]["power_budget_w"] == 3
    )


def test_training_on_without_a_blocklength_drops_the_error_probability(short_run, tmp_path):
    run = rsma_agents.train(tmp_path, start_from=short_run.folder, recipe=TINY, blocklength=None)
    assert make_task(ID, **run.env_keywords).link == rsma_env.Link()


class OwnHardware(rsma_env.task_type(ID)):
    def __init__(self, *, circuit_power_w=2.0, link="mine", **keywords):
        self.link = link
        super().__init__(**keywords)


def test_a_subclass_keeps_its_own_keywords_and_attribute_of_the_links_names(tmp_path):
    rsma_env.register_task("OwnHardware-v0", OwnHardware)
    try:
        keywords = {"objective": "sum_rate", "circuit_power_w": 5.0, **PAIR}
        assert make_task("OwnHardware-v0", **keywords).link == "mine"
        run = rsma_agents.train(tmp_path, "OwnHardware-v0", algorithm="gradient", recipe=TINY, **keywords)
        result = rsma_eval.evaluate(run, episodes=2, objective="sum_rate")
        assert result.setting["env_keywords"]["circuit_power_w"] == 5.0
    finally:
        del gym.registry["OwnHardware-v0"]
