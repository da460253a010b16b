"""`rsma tasks`."""

import json
import os
import subprocess
import sys

import gymnasium as gym
import pytest

import rsma_env
from own_tasks import PlainSplit, registered

OURS = [env_id for env_id, module in rsma_env.registered_tasks().items() if module == "rsma_env"]
OWN_MODULE = '''
import rsma_env

class Listed(rsma_env.Task):
    """Guess a number.

    Not part of the summary.
    """

    def value(self, slots, actions):
        return actions[:, 0]

rsma_env.register_task("Listed-v0", Listed)
'''
# As the command runs, but it also tells what was loaded.
COMMAND = """
import atexit, sys
from rsma_eval._cli.main import main
atexit.register(lambda: print("torch" in sys.modules, file=sys.stderr))
main()
"""


def only(monkeypatch, *env_ids):
    """Other tests leave their tasks in the registry."""
    modules = rsma_env.registered_tasks()
    monkeypatch.setattr("rsma_eval._cli.tasks.registered_tasks", lambda: {name: modules[name] for name in env_ids})


def test_a_fresh_install_lists_every_task_without_compiling_or_torch(tmp_path):
    (tmp_path / "listed.py").write_text(OWN_MODULE, encoding="utf-8")
    cache = tmp_path / "kernels"
    ended = subprocess.run(
        [sys.executable, "-P", "-c", COMMAND, "tasks", "--env", "listed:Listed-v0"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        check=True,
    )
    assert ended.stderr == "False\n"
    assert not list(cache.rglob("*.nb?"))
    assert max(map(len, ended.stdout.splitlines())) <= 80

    blocks = {block.splitlines()[0]: " ".join(block.split()) for block in ended.stdout.split("\n\n")}
    assert list(blocks) == [*OURS, "Listed-v0, from listed"]
    assert all(blocks[env_id].endswith("a pretrained one ships") for env_id in OURS)
    assert "1 number: t measure max-min-fair rate in bit/s/Hz yardstick oracle (an upper bound)" in blocks[OURS[0]]
    assert "(less is better)" in blocks["RSMA-Queues-v0"]
    assert "joint solver (not a bound)" in blocks["RSMA-RIS-v0"]
    assert blocks["Listed-v0, from listed"].endswith(
        "Guess a number. action 1 number: t measure value yardstick best found (not a bound) agent none ships"
    )


def test_the_json_has_each_tasks_action_and_yardstick(rsma, monkeypatch):
    only(monkeypatch, "RSMA-Beamforming-v0", "Distance-v0", "Savings-v0")
    listed = json.loads(rsma("tasks", "--json").out)
    assert (listed["format"], listed["format_version"]) == ("rsma-tasks", 1)
    for task in listed["tasks"]:
        space = gym.make(task["env_id"]).action_space
        assert task["action"]["low"] == pytest.approx(space.low)
        assert task["action"]["high"] == pytest.approx(space.high)

    beams, distance, savings = listed["tasks"]
    assert (beams["has_pretrained"], beams["yardstick"]["is_bound"]) == (True, False)
    assert (distance["has_pretrained"], distance["yardstick"]["is_bound"]) == (False, True)
    assert savings["yardstick"] is None
    printed = rsma("tasks").out
    assert "exact (a lower bound)" in printed
    assert "none, so the best constant action stands in" in printed


def test_a_task_that_cannot_be_made_does_not_hide_the_others(rsma, monkeypatch):
    class Needy(PlainSplit):
        def __init__(self, *, budget, **keywords):
            super().__init__(**keywords)

    only(monkeypatch, registered(Needy), OURS[0])
    printed = " ".join(rsma("tasks", status=1).out.split())
    assert "needs the keyword 'budget'" in printed
    assert "oracle (an upper bound)" in printed
    assert "Cannot import 'nowhere'" in rsma("tasks", "--env", "nowhere:Lost-v0", status=2).err
