import csv
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.io

import link_reference
import rsma_agents
import rsma_env
import rsma_eval
from reference import rayleigh
from rsma_env import InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"
PAIR_TASKS = [f"RSMA-{name}-v0" for name in ("PowerSplit", "ImperfectCSIT", "Beamforming", "Battery", "Queues")]
POINTER = "RSMA-MultiUser-v0 with num_users=2"
SOLVE = "solve h.npy --axes sample,user,antenna --all-users"
H = rayleigh(1, 4, 2, users=3)


@pytest.fixture
def solve(rsma):
    np.save("h.npy", H)
    return lambda words, status=0: rsma(*f"{SOLVE} {words}".split(), status=status)


def test_solve_takes_the_link_and_records_it(solve):
    flags = "--objective energy_efficiency --sic-error 0.02 --blocklength 500 --circuit-power-w 0.3"
    flags += " --tx-power-dbm 36 --noise-power-dbm 16"
    assert re.search(r"mean energy efficiency at 20 dB: [\d.]+ bit/s/Hz/W", solve(f"{flags} --out a.npz").out)
    saved = dict(np.load("a.npz"))
    link = {"sic_error": 0.02, "blocklength": 500, "circuit_power_w": 0.3, "power_budget_w": 10**0.6}
    link |= {"error_probability": 1e-5, "amplifier_efficiency": 0.35}
    assert {name: saved[name] for name in link} == pytest.approx(link)
    values, _ = link_reference.value(H, saved["precoders"], 20.0, "energy_efficiency", link)
    np.testing.assert_allclose(saved["value"], values)
    np.testing.assert_allclose(saved["spent"], saved["powers"].sum(1) / 100)
    np.testing.assert_allclose(
        saved["bound"], rsma_env.capacity(H, 20, "energy_efficiency", link=rsma_env.Link(**link))
    )
    assert (saved["spent"] < 0.5).all()

    solve("--snr-db 10 --sic-error 0.1 --out a.csv")
    row = next(csv.DictReader(Path("a.csv").read_text().splitlines()))
    shown = [row[name] for name in ("sic_error", "blocklength", "circuit_power_w", "format_version")]
    assert shown == ["0.1", "inf", "nan", "2"]
    solve("--snr-db 10 --blocklength 200 --out a.mat")
    assert scipy.io.loadmat("a.mat")["blocklength"] == 200


@pytest.mark.parametrize(("version", "flags"), [(1, ""), (2, "--objective energy_efficiency --blocklength 200")])
def test_allocations_keep_the_entries_of_each_format(solve, version, flags):
    solve(f"--snr-db 10 {flags} --out a.npz")
    old = dict(np.load(FIXTURES / f"allocations-{version}" / "allocations.npz"))
    new = dict(np.load("a.npz"))
    assert new["format_version"] == old["format_version"] == version
    assert [(name, one.shape) for name, one in new.items()] == [(name, one.shape) for name, one in old.items()]
    np.testing.assert_allclose(new["value"], old["value"], rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method oracle --sic-error 0.1", "--sic-error needs --method fast"),
        ("--method gpi --blocklength 100", "only the ideal link"),
        ("--circuit-power-w 2", "no effect unless"),
        ("--error-probability 0.01", "needs a blocklength"),
        ("--sic-error 2", "sic_error must be"),
    ],
)
def test_solve_refuses_a_link_without_effect(solve, flags, message):
    assert message in solve(f"--snr-db 10 {flags}", status=2).err
    assert not Path("h-allocations.csv").exists()


@pytest.mark.parametrize("env_id", PAIR_TASKS)
def test_the_two_user_tasks_point_to_the_task_with_a_link(env_id, rsma):
    for attempt in (
        lambda: gym.make(env_id, sic_error=0.1),
        lambda: gym.make_vec(env_id, 2, objective="energy_efficiency"),
        lambda: rsma_eval.evaluate(env_id, blocklength=100),
        lambda: rsma_eval.sweep([], {"sic_error": [0, 0.1]}, env_id),
        lambda: rsma_agents.train("run", env_id, circuit_power_w=2),
    ):
        with pytest.raises(InputError, match=POINTER):
            attempt()
    assert POINTER in rsma("train", "--env", env_id, "--amplifier-efficiency", 0.5, status=2).err
    assert POINTER in rsma("eval", env_id, "--objective", "sum_rate", status=2).err


def test_a_subclass_may_take_a_keyword_that_its_base_refuses():
    class Own(rsma_env.task_type("RSMA-PowerSplit-v0")):
        def __init__(self, *, blocklength=1, **keywords):
            super().__init__(**keywords)
            self.blocklength = blocklength

    assert rsma_env.RsmaEnv(Own, blocklength=5).task.blocklength == 5
