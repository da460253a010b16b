"""`--drop-blocked` in the commands and in saved runs."""

import json

import numpy as np
import pytest

import rsma_agents
from own_tasks import PlainSplit, registered
from reference import rayleigh
from rsma_eval import evaluate

AXES = ("--axes", "sample,user,antenna")
IS_HEARD = np.random.default_rng(1).random((50, 6)) > 0.3
H = rayleigh(0, 50, 2, users=6) * IS_HEARD[..., None]
PAIRS = (IS_HEARD.sum(1) // 2).sum()
RECIPE = {"steps": 256, "n_envs": 64, "n_steps": 1, "batch_size": 64, "checkpoints": 4, "validation_episodes": 10}


def test_every_count_of_blocked_users_points_to_the_option(rsma):
    np.save("h.npy", H)
    solve = ("solve", "h.npy", "--snr-db", 10, "--method", "oracle", "--overwrite")
    for command in ("inspect", "h.npy"), solve, ("eval", "--channel", "h.npy"):
        assert "--drop-blocked" in "".join(rsma(*command, *AXES))
    assert "all-zero users 0" in rsma(*solve, *AXES, "--drop-blocked").out
    result = json.loads(rsma("eval", "--channel", "h.npy", *AXES, "--drop-blocked", "--json").out)
    assert result["setting"]["data"]["pairs"] == PAIRS
    assert result["setting"]["data"]["zero_users"] == 0
    assert "--drop-blocked" not in str(result["notes"])


@pytest.mark.parametrize("flags", [(), ("--all-users", "--users", 5, 0, 2), ("--users", 4, 1)])
def test_solve_says_where_in_the_file_each_user_is(rsma, flags):
    h = H * np.array([0, 1, 1, 1, 1, 1])[:, None]
    np.save("h.npy", h)
    rsma("solve", "h.npy", *AXES, "--snr-db", 10, "--method", "oracle", "--drop-blocked", "--out", "out.npz", *flags)
    with np.load("out.npz") as saved:
        served = h[saved["file_samples"], saved["file_users"]]
        received = np.abs(np.einsum("sua,sua->su", served.conj(), saved["precoders"][:, :2])) ** 2
        assert saved["mmf_rate"].min() > 0
        assert served[..., 0].all()
    np.save("served.npy", served)
    rsma("solve", "served.npy", *AXES, "--snr-db", 10, "--method", "oracle", "--out", "again.npz")
    with np.load("again.npz") as again:
        np.testing.assert_allclose(
            np.abs(np.einsum("sua,sua->su", served.conj(), again["precoders"][:, :2])) ** 2, received
        )


def test_a_run_resumes_and_knows_what_it_has_seen(tmp_path):
    np.save(tmp_path / "h.npy", H)
    np.savez(tmp_path / "copy.npz", H=H.astype(np.complex64))
    with_blocked = {"file": tmp_path / "h.npy", "axes": AXES[1]}
    channel = with_blocked | {"drop_blocked": True}

    def interrupt(steps, total, ratio):
        if steps > 128:
            raise KeyboardInterrupt

    unbroken = rsma_agents.train(tmp_path / "unbroken", recipe=RECIPE, channel=channel)
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "broken", recipe=RECIPE, channel=channel, progress=interrupt)
    resumed = rsma_agents.resume(tmp_path / "broken")
    assert resumed.curve()["validation_rate"] == unbroken.curve()["validation_rate"]

    own_part = f"Only the last {round(PAIRS / 10)} of {PAIRS} pairs are scored: training used the others."
    assert evaluate(resumed).notes[0] == own_part
    assert evaluate(resumed, channel=channel).notes[0] == own_part
    assert "read another way" in evaluate(resumed, channel=with_blocked).notes[0]
    assert "seems to hold" in evaluate(resumed, channel=with_blocked | {"file": tmp_path / "copy.npz"}).notes[0]


def test_a_task_keeps_its_own_keyword_drop_blocked(rsma):
    class Own(PlainSplit):
        def __init__(self, drop_blocked: float = 1.0, **keywords):
            super().__init__(**keywords)

    np.save("h.npy", H)
    command = ("eval", "--env", registered(Own), *AXES, "--episodes", 3, "--json", "--drop-blocked", 3)
    for words, pairs in ((), 150), (("drop_blocked=true",), PAIRS):
        setting = json.loads(rsma(*command, "--channel", "h.npy", *words).out)["setting"]
        assert setting["env_keywords"]["drop_blocked"] == 3
        assert setting["data"]["pairs"] == pairs
