"""`rsma suite`: the same slots for everybody, and words for whatever cannot play them."""

import csv
import json
import re
import shutil
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import rsma_agents
import rsma_env
import rsma_eval
from own_tasks import Distance, PlainSplit, Savings, registered
from penalised_tasks import Capped
from reference import rayleigh
from rsma_env import InputError
from rsma_eval._report.latex import latex_table
from rsma_eval._report.suite.figure import suite_figure
from rsma_eval._report.suite.sentences import suite_summary
from rsma_eval._report.tables import Table
from rsma_eval._scoring.suite.frozen import _drawn_arrays, fingerprint, frozen_setting, shortened

pytestmark = pytest.mark.usefixtures("quick_fits")

SPLIT = "RSMA-PowerSplit-v0"
FIXTURE = Path(__file__).parents[1] / "fixtures" / "suite-1" / "result.json"

# Papers cite these. If one changes, the task needs a new id: add to them, and never edit them.
FROZEN = {
    "RSMA-PowerSplit-v0": (100_000, "2ced949104e1cbc3"),
    "RSMA-ImperfectCSIT-v0": (100_000, "19c46a510f0693db"),
    "RSMA-Beamforming-v0": (100_000, "2ced949104e1cbc3"),
    "RSMA-Battery-v0": (1_562, "8dedaf96b843b5ef"),
    "RSMA-Queues-v0": (1_562, "df86c396f42ea11f"),
    "RSMA-MultiUser-v0": (10_000, "c96b7fc1da85a5c2"),
    "RSMA-Uplink-v0": (100_000, "9b0d171c0d4669f5"),
    "RSMA-RIS-v0": (2_000, "453b2c1a2c79abc1"),
}


class Fixed(rsma_agents.Agent):
    def __init__(self, env_id, numbers, **keywords):
        super().__init__(env_id, keywords, None)
        self.numbers = numbers

    def _act(self, observations, deterministic):
        return np.tile(self.numbers, (len(observations), 1))


class Brief(Distance):
    test_slots = 40


def copied(run, folder, **changes):
    """The same weights under another config, so that only the config can change a score."""
    shutil.copytree(run, folder)
    config = json.loads((folder / "config.json").read_text(encoding="utf-8"))
    (folder / "config.json").write_text(json.dumps(config | changes), encoding="utf-8")
    return folder


def reasons(scores):
    return {Path(one["name"]).name: one["reason"] for one in scores.left_out}


def assert_same_figures(row, evaluated):
    figures = {name: value for name, value in evaluated.items() if isinstance(value, float)}
    assert {"mean_value", "ratio", "ratio_low", "gap_closed"} <= figures.keys()
    assert {name: row[name] for name in figures} == pytest.approx(figures, rel=1e-9)


# The frozen sets


def test_every_task_of_ours_keeps_its_frozen_set():
    ours = [env_id for env_id, module in rsma_env.registered_tasks().items() if module == "rsma_env"]
    settings = {env_id: frozen_setting(env_id) for env_id in ours}
    assert {env_id: (setting.episodes, fingerprint(setting)) for env_id, setting in settings.items()} == FROZEN


def test_a_fingerprint_follows_the_channels_and_the_luck_but_not_the_last_bits():
    def of(income=1.0, last_income=1.0, episodes=20, **defaults):
        class Changed(Savings):
            def draw(self, rng, slots):
                factor = np.where(slots["slots_left"] == 1, last_income, income)
                return {"income": factor * rng.random(len(factor))}

        Changed.defaults = Savings.defaults | defaults
        return fingerprint(shortened(frozen_setting(registered(Changed)), episodes))

    assert of() == of(income=1 + 1e-14)
    assert len({of(), of(last_income=1.001), of(income=2, last_income=2), of(episodes=21), of(weak_user_db=-3)}) == 5


def test_a_fingerprint_is_of_the_slots_that_an_evaluation_plays(tmp_path):
    rsma_eval.evaluate(env_id="Savings-v0", episodes=7, save_slots=tmp_path / "slots.npz")
    hashed = list(_drawn_arrays(shortened(frozen_setting("Savings-v0"), 7)))
    channels = np.stack([array for array in hashed if np.iscomplexobj(array)], axis=1)
    with np.load(tmp_path / "slots.npz") as saved:
        np.testing.assert_array_equal(channels.reshape(saved["channels"].shape), saved["channels"])
        assert np.isin(saved["slot_income"], np.concatenate([array for array in hashed if array.ndim == 1])).all()


# Like with like


def test_runs_play_the_default_task_whatever_they_were_trained_on(small_run, tmp_path):
    runs = tmp_path / "runs"
    copied(small_run, runs / "plain")
    copied(small_run, runs / "deep" / "loud", env_keywords={"snr_db": 40, "channel": {"file": "gone.mat"}})
    interface = {"normalize_action": True, "snr_db": [0, 30], "channel": {"model": "rayleigh"}}
    scaled = copied(small_run, runs / "scaled", env_keywords=interface)
    seeds = [copied(small_run, runs / "pair" / f"seed-{seed}", seed=seed, algorithm="sac") for seed in (0, 1)]
    shutil.copy(rsma_agents.list_pretrained()[SPLIT] / "weights.npz", seeds[1])

    scores = rsma_eval.suite([runs, runs / "plain", SPLIT], episodes=200)
    rows = {row["policy"]: row for row in scores.rows}
    agents = {"plain": small_run, "scaled": scaled, "pair": runs / "pair", "pretrained agent": SPLIT}
    assert {name for name, row in rows.items() if row["role"] == "agent"} == {*agents, "loud"}
    for name, source in agents.items():
        alone = rsma_eval.evaluate({"alone": source}, episodes=200)
        assert_same_figures(rows[name], alone.row("alone"))
    assert_same_figures(rows["loud"], rows["plain"])
    assert rows["scaled"]["ratio"] != rows["plain"]["ratio"]
    assert rows["pair"]["seeds"] == 2

    assert [name for name, row in rows.items() if row["trained_with"]] == ["loud"]
    assert "loud was trained with snr_db=40, channel=" in str(scores)
    assert "There is no run for RSMA-ImperfectCSIT-v0, " in str(scores)
    assert "in the rows for" not in str(scores)
    assert not scores.has_failures

    rules = [alone.row(policy["name"]) for policy in alone.policies if policy.get("is_simple")]
    assert [row["role"] for row in scores.rows[-2:]] == ["best simple rule", "yardstick"]
    assert scores.rows[-2]["mean_value"] == pytest.approx(max(row["mean_value"] for row in rules))


def test_another_kind_of_action_does_not_choose_an_easier_yardstick_in_MultiUser():
    env_id = "RSMA-MultiUser-v0"
    agent = Fixed(env_id, [0.5], action="split")
    own = rsma_eval.evaluate({"mine": agent}, episodes=5)
    mine, *_, yardstick = rsma_eval.suite(agent, episodes=5).rows
    assert (own.policies[0]["name"], yardstick["policy"]) == ("oracle", "fast solver")
    assert mine["ratio"] == pytest.approx(own.row("mine")["ratio_to_best_found"])


def test_a_set_is_frozen_unless_episodes_shortens_it():
    brief = registered(Brief)
    whole = rsma_eval.suite(Fixed(brief, [15.0]))
    assert whole.is_frozen
    assert "NOT" not in str(whole)
    assert whole.versions["rsma-env"] == rsma_env.__version__

    mixed = rsma_eval.suite([Fixed(brief, [15.0]), SPLIT], episodes=50)
    assert [(task["episodes"], task["is_frozen"]) for task in mixed.tasks] == [(50, False), (40, True)]
    assert mixed.tasks[1]["fingerprint"] == whole.tasks[0]["fingerprint"]
    assert "NOT the frozen ones" in str(mixed)
    assert re.search(rf"{SPLIT}.*\s+\(shortened\)", str(mixed))  # a narrow column folds it


def test_a_run_that_has_seen_its_tasks_own_data_is_left_out(small_run, tmp_path):
    np.save(tmp_path / "measured.npy", rayleigh(0, 40))

    class Measured(PlainSplit):
        defaults: ClassVar = {"channel": {"file": str(tmp_path / "measured.npy"), "axes": "sample,user,antenna"}}

    copied(small_run, tmp_path / "runs" / "seen", env_id=registered(Measured))
    with pytest.raises(InputError, match="trained on the task's own data"):
        rsma_eval.suite(tmp_path / "runs")


# What cannot play


def test_each_run_that_cannot_play_gets_a_reason_and_the_others_their_scores(small_run, tmp_path):
    runs = tmp_path / "runs"
    copied(small_run, runs / "good" / "seed-0")
    (copied(small_run, runs / "good" / "seed-1", seed=1) / "weights.npz").write_bytes(b"PK")
    (copied(small_run, runs / "just-begun") / "weights.npz").unlink()
    (copied(small_run, runs / "nameless") / "config.json").unlink()
    (copied(small_run, runs / "cut") / "config.json").write_text("{")
    copied(small_run, runs / "raw", env_keywords={"observation": "csi", "num_antennas": 1})
    copied(small_run, runs / "foreign", env_id="Theirs-v0", task_module="theirs")
    copied(small_run, runs / ".trash" / "old")
    recipe = rsma_agents.read_config(small_run).recipe
    copied(small_run, runs / "oracle", recipe=recipe | {"steps": 10**6})

    scores = rsma_eval.suite([runs, Fixed(SPLIT, [np.nan])], episodes=50)
    assert [row["policy"] for row in scores.rows if row["role"] == "agent"] == ["good", "runs/oracle"]
    assert "runs/oracle (unfinished)" in str(scores)
    expected = {
        "seed-1": "weights.npz",
        "just-begun": "rsma train --resume",
        "nameless": "no config.json",
        "cut": "not valid JSON",
        f"raw on {SPLIT}": "trained with num_antennas=1, and cannot play the frozen set",
        "foreign": "--env all theirs:Theirs-v0",
        f"Fixed on {SPLIT}": "finite",
    }
    assert reasons(scores).keys() == expected.keys()
    for name, words in expected.items():
        assert words in reasons(scores)[name]
        assert words in str(scores)


def test_a_failure_on_the_way_costs_only_its_agent_or_its_task():
    class Tiring(Fixed):
        def _act(self, observations, deterministic):
            if len(observations) == Brief.test_slots:
                raise RuntimeError("worn out")
            return super()._act(observations, deterministic)

    class Broken(Brief):
        def references(self):
            return {"exact": rsma_env.Reference("exact", lambda slots: 1 / 0, is_bound=True)}

    broken = registered(Broken)
    brief = registered(Brief)
    scores = rsma_eval.suite([Fixed(broken, [15.0]), Tiring(brief, [15.0]), Fixed(brief, [15.0])])
    assert [(row["env_id"], row["policy"]) for row in scores.rows if row["role"] == "agent"] == [(brief, "Fixed")]
    assert reasons(scores).keys() == {broken, f"Tiring on {brief}"}
    assert "division by zero" in reasons(scores)[broken]
    assert "worn out" in reasons(scores)[f"Tiring on {brief}"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["."], "holds no run"),
        (["RSMA-Queue-v0"], "neither a folder nor a pretrained agent"),
        (["--env", "Savings-v0"], "No agent ships for Savings-v0"),
        (["--env", "Savings-v0", "--episodes", "0"], "episodes must be"),
        ([SPLIT, "--env", "Savings-v0"], f"The runs of {SPLIT} were not played"),
    ],
)
def test_nothing_to_score_is_an_error(rsma, words, message):
    assert message in rsma("suite", *words, status=2).err


# What is written


def test_a_cost_is_marked_and_has_its_own_reversed_panel_and_events_are_shown():
    class FewCapped(Capped):
        test_slots = 10

    brief = registered(Brief)
    capped = registered(FewCapped)
    scores = rsma_eval.suite([Fixed(brief, [60.0]), Fixed(capped, [0.7, 1.0])])
    costly = scores.row("Fixed", brief)["ratio"]
    greedy = scores.row("Fixed", capped)["ratio"]
    assert costly > 2
    assert greedy == pytest.approx(2 / 1.33, rel=1e-2)

    lines = str(scores).splitlines()
    assert any(line.startswith(brief) and "less is better" in line for line in lines)
    assert any("Fixed" in line and line.endswith("over the cap") and " 100" in line for line in lines)

    gains, costs = suite_figure(scores).axes
    assert (gains.xaxis_inverted(), costs.xaxis_inverted()) == (False, True)
    for axes, share in (gains, greedy), (costs, costly):
        (dot,) = [line for line in axes.lines if line.get_marker() == "o"]
        assert dot.get_xdata() == pytest.approx([100 * share])
        assert 100 * share < max(axes.get_xlim())


def test_the_notes_say_what_the_one_word_hides_and_the_table_fits_a_terminal():
    scores = rsma_eval.suite(Fixed("RSMA-ImperfectCSIT-v0", [-1.0]), episodes=300)
    (note,) = [note for note in scores.tasks[0]["notes"] if "it is below a simple rule at" in note]
    assert note in str(scores)
    assert suite_summary(scores) == ['Against the best simple rule, "below it": RSMA-ImperfectCSIT-v0.']
    table = str(scores).split("\n\n")[1]
    assert max(map(len, table.splitlines())) <= 80
    assert "bound: best t given the true" in table


def test_latex_has_a_minus_sign_only_in_numbers():
    table = Table("title", ["policy", "mean", "% of slots"], [["a-b", "-1.2 +0.1/-0.3", "3 with a brown-out"]])
    assert r"a-b & $-$1.2 +0.1/$-$0.3 & 3 with a brown-out" in latex_table(table, "", [])


def test_the_command_writes_one_table_and_one_figure_and_keeps_names_as_text(rsma, small_run):
    name = "=a_b & {c}"
    copied(small_run, Path("runs") / name)
    (copied(small_run, Path("runs") / "cut") / "config.json").write_text("{")
    printed = rsma("suite", "runs", "--episodes", "50", "--out", "out", "--json", status=1).out

    out = Path("out")
    files = {"report.html", "result.json", "table.csv", "table.tex", "suite.png", "suite.pdf"}
    assert {path.name for path in out.iterdir()} == files
    assert printed == (out / "result.json").read_text(encoding="utf-8")
    (task,) = rsma_eval.load_suite(out / "result.json").tasks

    page = (out / "report.html").read_text(encoding="utf-8")
    latex = (out / "table.tex").read_text(encoding="utf-8")
    first, *_ = csv.DictReader((out / "table.csv").read_text(encoding="utf-8").splitlines())
    assert "=a_b &amp; {c}" in page
    assert name not in page
    assert r"=a\_b \& \{c\}" in latex
    assert (first["policy"], first["is_frozen"], first["fingerprint"]) == (f"'{name}", "False", task["fingerprint"])
    for text in page, latex:
        assert all(part in text for part in (task["fingerprint"], rsma_env.__version__, "(shortened)", "Left out"))

    assert "--overwrite" in rsma("suite", "runs", "--out", "out", status=2).err
    with pytest.raises(InputError, match="overwrite"):
        rsma_eval.suite("runs", out="out")


def test_a_suite_of_format_1_opens():
    scores = rsma_eval.load_suite(FIXTURE)
    assert scores.row("run", SPLIT)["mean_value"] == pytest.approx(3.2696944808169457)
    assert "less is better" in str(scores)
    assert json.loads(scores.to_json()) == json.loads(FIXTURE.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(format_version=2), "Upgrade"),
        (lambda saved: saved.update(format="rsma-result"), "not an rsma-suite file"),
        (lambda saved: saved["tasks"][0].update(is_frozen="false"), r"tasks\[0\] has no valid entry 'is_frozen'"),
        (lambda saved: saved["rows"][1].update(ratio="0,9"), r"rows\[1\] has no valid entry 'ratio'"),
        (lambda saved: saved["rows"][1].update(ratio=np.nan), "no valid entry 'ratio'"),
        (lambda saved: saved["rows"][0].update(regret=np.inf), "NaN or Infinity"),
        (lambda saved: saved["rows"][0].update(ratio_low=None), "only one end"),
        (lambda saved: saved["tasks"].pop(), "rows for each of its tasks"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(damage, message, tmp_path):
    saved = json.loads(FIXTURE.read_text(encoding="utf-8"))
    damage(saved)
    (tmp_path / "result.json").write_text(json.dumps(saved), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        rsma_eval.load_suite(tmp_path / "result.json")
