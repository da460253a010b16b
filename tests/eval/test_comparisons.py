import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import reference
import rsma_env
import rsma_eval
from reference import rayleigh
from rsma_eval._scoring.players import solvers

MANY = "RSMA-MultiUser-v0"
H = rayleigh(0, 6, 3)


def test_optimised_schemes_and_asked_solvers_play_the_same_slots():
    result = rsma_eval.evaluate(channel=H, snr_points=[0, 20], baselines=["gpi", "sca-sdma"])
    for name, how in {
        "optimised SDMA": ("fast", "sdma"), "optimised NOMA": ("fast", "noma"), "optimised RSMA": ("fast", "rsma"),
        "gpi": ("gpi", "rsma"), "sca-sdma": ("sca", "sdma"),
    }.items():  # fmt: skip
        assert result.row(name, 20)["mean_rate"] == pytest.approx(rsma_env.solve(H, 20, *how).value.mean())
    assert result.microseconds["sca-sdma"] > result.microseconds["optimised SDMA"] > 0
    assert "best t on fixed beams" in str(result)
    assert "sca-sdma converged on all 12 slots." in result.notes


def test_trusting_noma_gives_the_common_rate_to_the_user_who_seemed_weaker(tmp_path):
    goal = {"objective": "sum_rate", "weights": [1, 3], "min_rates": 0.7}
    result = rsma_eval.evaluate(
        env_id=MANY, num_users=2, csit_error=0.3, episodes=12, save_slots=tmp_path / "slots.npz", **goal
    )
    with np.load(tmp_path / "slots.npz") as saved:
        h, known, snr_db = saved["channels"], saved["estimate"], saved["snr_db"]
    rates, common = reference.stream_rates(h, rsma_env.solve(known, snr_db, scheme="noma", **goal).precoders)
    rates[np.arange(12), np.linalg.norm(known, axis=-1).argmin(-1)] += common
    row = result.row("optimised NOMA")
    assert row["mean_value"] == pytest.approx((rates @ [1, 3]).mean())
    assert row["shortfall_share"] == pytest.approx((rates < 0.7).any(-1).mean())


def test_a_sweep_refuses_too_many_slots_before_it_plays_any(tmp_path):
    with pytest.raises(rsma_env.InputError, match=r"At num_antennas=1024: .* GiB"):
        rsma_eval.sweep([], {"num_antennas": [2, 1024]}, save_slots=tmp_path / "slots.npz")
    assert not list(tmp_path.iterdir())


def test_solvers_that_trust_an_estimate_are_scored_on_the_true_channel(tmp_path):
    rsma_eval.evaluate(env_id="RSMA-ImperfectCSIT-v0", episodes=20, save_slots=tmp_path / "slots.npz")
    saved = dict(np.load(tmp_path / "slots.npz"))
    values, h = dict(zip(saved["policies"], saved["values"], strict=True)), saved["channels"]
    rsma, noma = (rsma_env.solve(saved["estimate"], saved["snr_db"], scheme=one).precoders for one in ("rsma", "noma"))
    private, common = reference.stream_rates(h, noma)
    np.testing.assert_allclose(values["optimised RSMA"], reference.fair_rate(h, rsma))
    np.testing.assert_allclose(values["optimised NOMA"], np.minimum(private.max(-1), common))


@pytest.mark.slow
def test_workers_give_the_same_values_and_progress_ends_at_the_total(monkeypatch):
    monkeypatch.setattr(solvers, "_WORKERS_PAY_S", 0.0)
    seen = []
    result = rsma_eval.evaluate(channel=H, snr_db=5, baselines=["gpi"], progress=lambda *state: seen.append(state))
    assert result.row("gpi")["mean_rate"] == pytest.approx(rsma_env.solve(H, 5, "gpi").value.mean())
    assert seen == sorted(seen)
    assert (len(seen) > 2, seen[-1]) == (True, (6, 6))


@pytest.mark.filterwarnings("default:The baseline")
def test_unconverged_solves_are_counted_and_a_failed_baseline_loses_nothing_else(rsma, monkeypatch):
    def solve(channels, snr_db, method, *arguments, **keywords):
        if method == "sca" and len(channels):
            raise RuntimeError("out of luck")
        return rsma_env.solve(channels, snr_db, method, *arguments, **keywords | {"max_iterations": 1})

    monkeypatch.setattr("rsma_env._protocol.solver_baseline.solve", solve)
    options = "--baselines sca wmmse --episodes 4 --snr-db 30 --out report --save-slots slots.npz"
    assert "sca failed and is left out" in rsma("eval", *options.split(), status=1).err
    result = rsma_eval.load_result("report/result.json")
    assert result.policies[-1]["unconverged"] == 4
    assert "wmmse did not converge on 4 of 4" in Path("report/report.html").read_text(encoding="utf-8")
    assert list(np.load("slots.npz")["policies"]) == [policy["name"] for policy in result.policies]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_saved_slots_give_the_reports_means_and_replay(suffix, tmp_path):
    agents = {"=two": [lambda obs: obs[:, :1] * 0 + 0.2, lambda obs: obs[:, :1] * 0 + 0.9]}
    path = tmp_path / "new" / f"slots.{suffix}"
    result = rsma_eval.evaluate(agents, episodes=7, episode_length=2, snr_points=[0, 10], save_slots=path)
    saved = dict(np.load(path)) if suffix == "npz" else scipy.io.loadmat(path, squeeze_me=True)
    assert (saved["format_version"], saved["channels"].shape) == (2, (28, 2, 2))
    for name, values in zip(saved["policies"], saved["values"], strict=True):
        assert values.mean() == pytest.approx(result.row(name)["mean_rate"])
    assert (saved["slot"][:4].tolist(), saved["snr_db"][13:15].tolist()) == ([0, 1, 0, 1], [0, 10])
    replayed = rsma_env.mmf_rate(saved["channels"], saved["actions"][1].ravel(), saved["snr_db"])
    np.testing.assert_allclose(saved["seed_values"][1], replayed)
    quantiles = np.quantile(saved["values"][0], result.figure_data["levels"])
    np.testing.assert_allclose(result.figure_data["quantiles"]["oracle"], quantiles, rtol=1e-3)


def test_saved_slots_of_a_task_with_state_hold_each_policys_states(tmp_path):
    result = rsma_eval.evaluate(env_id="overheating:Overheating-v0", episodes=3, save_slots=tmp_path / "slots.npz")
    saved = dict(np.load(tmp_path / "slots.npz"))
    heat, shares = saved["state_heat"].reshape(2, 3, 32), saved["actions"][..., 1].reshape(2, 3, 32)
    np.testing.assert_allclose(heat[..., 1:], 0.6 * heat[..., :-1] + 0.4 * shares[..., :-1])
    assert saved["values"][1].mean() == pytest.approx(result.row("random")["mean_value"])


def test_a_sweep_leaves_out_what_does_not_fit_and_writes_one_report(tmp_path):
    agents = {"any size": MANY, "three & only": lambda obs: np.full((len(obs), 13), 0.5)}
    swept = rsma_eval.sweep(agents, {"num_users": [2, 3]}, episodes=20, baselines=["fast-noma"])
    assert [row is None for row in swept.rows_of("three & only")] == [True, False]
    assert [row is None for row in swept.rows_of("fast-noma")] == [False, True]
    assert swept.rows_of("any size")[1] == rsma_eval.evaluate(MANY, num_users=3, episodes=20).row("gradient") | {
        "policy": "any size"
    }
    assert "At num_users = 2: three & only does not fit" in str(swept)
    page = rsma_eval.write_report(swept, tmp_path)
    assert rsma_eval.load_sweep(tmp_path / "result.json") == swept
    assert "three &amp; only" in page.read_text(encoding="utf-8")
    assert "three \\& only} & n/a" in (tmp_path / "table.tex").read_text()
    assert {row["num_users"] for row in csv.DictReader((tmp_path / "table.csv").read_text().splitlines())} == {"2", "3"}


@pytest.mark.parametrize(
    "options",
    [
        "--env RSMA-ImperfectCSIT-v0 --sweep csit_error=0,0.1",
        "--sweep snr_db=0,10",
        "--channel rician --sweep k_factor=4,4.000001",
    ],
)
def test_the_points_of_a_sweep_share_their_channels(options, rsma):
    printed = rsma("eval", *options.split(), "--episodes", 10, "--save-slots", "slots.npz", "--json")
    first, second = (np.load(path)["channels"] for path in Path().glob("slots-*.npz"))
    np.testing.assert_allclose(first, second, atol=1e-5)
    assert len(json.loads(printed.out)["results"]) == 2


def test_a_failed_point_loses_no_other():
    def fragile(obs):
        if len(obs) == 50 and obs[0, -1] > 1:
            raise ZeroDivisionError("too loud")
        return np.full((len(obs), 1), 0.5)

    with pytest.warns(UserWarning, match="snr_db=20 failed"):
        swept = rsma_eval.sweep(fragile, {"snr_db": [0, 20, 5]}, episodes=50, observation="csi", batched=True)
    assert ([value for value, _ in swept.points], swept.has_failures) == ([0, 5], True)
    assert "too loud" in str(swept)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--baselines scaa", "Did you mean 'sca'"),
        ("--env RSMA-Queues-v0 --baselines sca", "does not apply"),
        ("--env RSMA-MultiUser-v0 --objective sum_rate --baselines gpi", "does not apply"),
        ("--sweep num_antennas", "KEY=V1,V2"),
        ("--sweep num_antenas=2,4", "Did you mean 'num_antennas'"),
        ("--sweep num_antennas=2,0", "At num_antennas=0"),
        ("--sweep csit_error=0,0.1", "no keyword of the env"),
        ("--sweep snr_db=1,nan", "finite"),
        ("--sweep num_antennas=2,2", "twice"),
        ("--sweep num_antennas=2,4 --num-antennas 3", "both swept and given"),
        ("--sweep snr_db=1,2 --sweep num_antennas=2,4", "once"),
        ("--sweep k_factor=1,2", "--channel rician"),
        ("--save-slots slots.csv", "'.npz', '.mat'"),
        ("--save-slots taken.npz", "exists"),
        ("--save-slots taken.npz/slots.npz", "cannot be written"),
        ("--save-slots slots.npz --episodes 1000000000", "Lower --episodes"),
    ],
)
def test_a_bad_option_gets_one_line_before_any_work(options, message, rsma):
    Path("taken.npz").touch()
    printed = rsma("eval", *options.split(), "--out", "report", status=2)
    assert (printed.out, printed.err.count("\n"), len(list(Path().iterdir()))) == ("", 1, 1)
    assert message in printed.err


def test_a_sweep_says_when_its_key_changes_nothing_and_what_its_means_span():
    swept = rsma_eval.sweep([], {"speed_mps": [0, 30]}, channel="rayleigh", episodes=20, snr_points=[0, 10])
    assert "speed_mps has no effect" in str(swept)
    assert "over all the SNR points" in str(swept)
    assert "no effect" not in str(rsma_eval.sweep([], {"num_antennas": [2, 3]}, episodes=20))


def test_more_users_than_in_training_get_a_note():
    two_users = Path(__file__).parents[1] / "fixtures" / "weights-2" / "run"
    result = rsma_eval.evaluate(two_users, num_users=5, num_antennas=1, episodes=2)
    assert any(note.startswith("5 users are more than the agent in") for note in result.notes)
