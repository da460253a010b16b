import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import reference
import rsma_agents
import rsma_env
from reference import DATA, needs_data, rayleigh
from rsma_eval._bench.measure import medians
from rsma_eval._cli import values
from small_runs import SMALL, SMALL_FLAGS

H = rayleigh(0, 12, 3)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_train_saves_scores_plots_and_resumes(rsma):
    options = ["--channel", "rician", "k_factor=4", "--weak-user-db", "-6:-1", "--snr-db", "0", "20", *SMALL_FLAGS]
    printed = rsma("train", "--seed", 3, *options)
    folder = Path("runs/RSMA-PowerSplit-v0-ppo-1")
    config = json.loads((folder / "config.json").read_text())
    assert config["env_keywords"]["channel"] == {"model": "rician", "k_factor": 4}
    assert (config["seed"], config["env_keywords"]["weak_user_db"], "torch" in config["versions"]) == (
        3,
        [-6, -1],
        True,
    )
    assert re.search(r"^PPO +\d\.\d+ +[±+]", printed.out, re.M)
    assert (folder / "report" / "rate_vs_snr.png").stat().st_size > 10_000
    assert "already holds a run" in rsma("train", "--out", folder, status=2).err
    assert "started with steps=2048, not 99" in rsma("train", "--out", folder, "--resume", "--steps", 99, status=2).err
    assert rsma("train", "--out", folder, "--resume", *options).out == printed.out


def test_a_run_resumes_after_its_file_has_moved(rsma):
    np.save("h.npy", H)
    rsma_agents.train("run", recipe=SMALL, channel="h.npy")
    Path("h.npy").rename("moved.npy")
    assert "no such file" in rsma("train", "--resume", "--out", "run", status=2).err
    assert "moved.npy" in rsma("train", "--resume", "--out", "run", "--channel", "moved.npy").out


@needs_data
def test_eval_on_the_papers_channels(rsma):
    file = ["--channels", DATA / "luo_mao" / "channels_1_0.3.mat", "--axes", "antenna,user,sample"]
    printed = rsma("eval", "RSMA-PowerSplit-v0", *file, "--snr-db", 5, 10, 15, 20, 25, 30, "--json").out
    rows = [row for row in json.loads(printed)["rows"] if row["group"] == "snr"]
    rates = [row["mean_rate"] for row in rows if row["policy"] == "oracle"]
    assert rates == pytest.approx([0.785420, 1.641666, 2.843056, 4.268442, 5.820238, 7.434845], abs=5e-7)
    assert [0.995 < row["ratio"] < 1 for row in rows if row["policy"] == "PPO"] == [True] * 6


def test_eval_prints_nothing_but_json(rsma, small_run):
    np.save("h.npy", H * 1e-5)
    printed = rsma("eval", small_run, "--channel", "h.npy", "--tx-power-dbm", 20, "--noise-power-dbm", -90, "--json")
    assert json.loads(printed.out)["rows"][0]["mean_rate"] == pytest.approx(rsma_env.oracle(H, 10).mmf_rate.mean())


@pytest.mark.filterwarnings("default")
def test_an_absurd_snr_is_one_line_of_warning(rsma):
    np.save("h.npy", H * 1e-5)
    assert re.match(r"rsma: warning: .*--normalize\)\.\n(?!rsma)", rsma("eval", "--channel", "h.npy").err)


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_solve_writes_precoders_that_give_its_rates(rsma, suffix):
    h = rayleigh(1, 3, 2, users=4)
    np.save("h.npy", h)
    rsma("solve", "h.npy", "--axes", "sample,user,antenna", "--snr-db", 0, 10, "--out", f"out.{suffix}")
    if suffix == "csv":
        rows = rows_of("out.csv")
        column = lambda *names: np.array([[float(row[name]) for name in names] for row in rows])  # noqa: E731
        parts = [f"precoders_{stream}_{a}_{part}" for stream in "01c" for a in "01" for part in ("re", "im")]
        saved = {name: column(f"{name}_0", f"{name}_1").astype(int) for name in ("file_samples", "file_users")}
        saved |= {"precoders": column(*parts).view(complex).reshape(-1, 3, 2), "mmf_rate": column("mmf_rate")}
        saved["format_version"] = int(rows[0]["format_version"])
    else:
        saved = dict(np.load("out.npz")) if suffix == "npz" else scipy.io.loadmat("out.mat")
    pairs = h[saved["file_samples"], saved["file_users"]]
    np.testing.assert_allclose(saved["mmf_rate"].ravel(), reference.fair_rate(pairs, saved["precoders"]))
    np.testing.assert_allclose(saved["mmf_rate"].ravel(), rsma_env.solve(pairs, np.repeat([0, 10], 6)).mmf_rate)
    assert saved["format_version"] == 1


def test_solve_takes_an_objective_and_writes_the_bound(rsma):
    np.save("h.npy", h := rayleigh(1, 6, 3, 4))
    read, goal = "solve h.npy --axes sample,user,antenna --snr-db 10 --objective sum_rate", "--weights 1 2 3 4"
    assert "--all-users" in rsma(*f"{read} {goal}".split(), status=2).err
    assert "at random" in rsma(*f"{read} --weights 1 2".split(), status=2).err
    printed = rsma(*f"{read} {goal} --min-rates 1.5 --all-users --out out.npz".split())
    saved = dict(np.load("out.npz"))
    values, shortfalls = reference.sum_rate(h, saved["precoders"], np.arange(1, 5), 1.5)
    np.testing.assert_allclose(saved["shortfall"], shortfalls, atol=1e-12)
    np.testing.assert_allclose(saved["value"][shortfalls == 0], values[shortfalls == 0])
    np.testing.assert_allclose(saved["bound"], rsma_env.capacity(h, 10, "sum_rate", [1, 2, 3, 4]))
    assert 0 < np.count_nonzero(shortfalls) < 6
    assert f"{np.count_nonzero(shortfalls)} of the rows are marked: minimum rates not met" in printed.err


def test_solve_by_the_oracle_and_for_all_users(rsma):
    np.save("h.npy", H)
    rsma("solve", "h.npy", "--snr-db", 10, "--method", "oracle", "--rule", "paper", "--users", 1, 0)
    rows = rows_of("h-allocations.csv")
    assert [float(row["t"]) for row in rows] == pytest.approx(rsma_env.oracle(H, 10, "paper").t)
    assert rows[0]["file_users_0"] == "1"
    rsma(
        "solve",
        "h.npy",
        "--axes",
        "sample=0,antenna,user",
        "--snr-db",
        10,
        "--method",
        "sca",
        "--all-users",
        "--overwrite",
    )
    assert float(rows_of("h-allocations.csv")[0]["mmf_rate"]) == pytest.approx(
        rsma_env.solve(H[0].T, 10, "sca").mmf_rate
    )


@pytest.mark.slow
def test_paper_draws_its_figures_with_their_numbers(rsma):
    np.save("h.npy", H)
    rsma("paper", "--quick", "--channels", "h.npy", "--samples", 1)
    assert len(list(Path("paper").glob("fig[123].*"))) == 9
    rates = {row["method"]: float(row["mean_rate"]) for row in rows_of("paper/fig1.csv") if row["snr_db"] == "20"}
    assert (len(rates), max(rates, key=rates.get)) == (12, "fast")
    assert rates["closed_form"] == rsma_env.oracle(H[0], 20, "paper").mmf_rate
    for row in rows_of("paper/fig2.csv")[::37]:
        rho, gain, power = (float(row["rho"]), 10 ** (float(row["gamma_db"]) / 10), 10 ** (float(row["snr_db"]) / 10))
        seventh = 0.5 + (2 / (gain * (1 + (1 - rho) ** 0.5)) - 1 / rho) / (2 * power)
        assert (row["seventh_wins"] == "True") == (abs(float(row["t_exact"]) - seventh) < 1e-9)
    gains = [float(row["gain_paper_over_switching"]) for row in rows_of("paper/fig3.csv")]
    assert -1e-9 < min(gains) < 1e-9 < 10 < max(gains)


@pytest.mark.slow
def test_bench_reports_ratios(rsma, monkeypatch):
    monkeypatch.setattr("rsma_eval._bench.in_process.medians", lambda *jobs, rounds: medians(*jobs, rounds=1))
    rows = json.loads(rsma("bench", "--only", "solvers", "--json").out)["rows"]
    assert [row["ratio"] for row in rows] == [row["beside_value"] / row["value"] for row in rows]
    assert [row["target"] for row in rows] == [600, 1000]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("eval nowhere", "neither a run folder"),
        ("eval --channel cut.npy", "cut.npy: It is truncated"),
        ("eval --channel empty.mat", "It is empty"),
        ("eval --axes user,antenna", "needs --channel FILE"),
        ("eval --snr-db ten", "takes numbers"),
        ("eval --csit-error 0.1", "Unknown keyword 'csit_error'"),
        ("train --set learning_rat=1", "Did you mean 'learning_rate'"),
        ("train --seeds 4-0", "--seeds takes"),
        ("train --resume", "needs --out"),
        ("train --snr-db 1 2 3", "a number or a pair"),
        ("solve h.npy", "Give --snr-db"),
        ("solve h.npy --snr-db 1 --out h.npz.txt", "'.csv', '.npz', '.mat'"),
        ("solve h.npy --snr-db 1 --rule paper", "--rule is for"),
        ("solve h.npy --snr-db 1 --weights 1 2", "needs --objective sum_rate"),
        ("solve h.npy --snr-db 1 --objective sum_rate --weights 1 -2", "weights"),
        ("trian", "unknown command"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(rsma, arguments, message):
    np.save("h.npy", H)
    Path("cut.npy").write_bytes(Path("h.npy").read_bytes()[:300])
    Path("empty.mat").touch()
    printed = rsma(*arguments.split(), status=2)
    assert (printed.out, printed.err.count("\n"), len(list(Path().iterdir()))) == ("", 1, 3)
    assert message in printed.err


def test_words_become_values():
    assert values.seed_list(("0-2,7", "9")) == [0, 1, 2, 7, 9]
    words = ["a=.5", "b=[64,64]", "c=Tanh", "env.d=True", "env.e=-10:0", "f=1e-3"]
    assert values.assignments("--set", words) == {
        "a": 0.5,
        "b": [64, 64],
        "c": "Tanh",
        "env": {"d": True, "e": [-10, 0]},
        "f": 1e-3,
    }
