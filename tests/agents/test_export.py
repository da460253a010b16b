"""ONNX Runtime, called as a user would call it, gives an exported agent's own actions."""

import dataclasses
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

import rsma_agents
from onnx_files import assert_exports, assert_same_actions, metadata_of, observations_of, run_file
from rsma_agents._onnx.tracing.arrays import UntraceableError
from rsma_agents._onnx.tracing.trace import traced_file
from rsma_agents._playing.network import Network
from rsma_agents._runs.weights import read_network
from rsma_agents._tasks.multi_user.refining_network import RefiningNetwork, shapes
from rsma_env import InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"
SPLIT = "RSMA-PowerSplit-v0"
MULTI_USER = "RSMA-MultiUser-v0"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "agent.onnx"


@pytest.mark.parametrize("name", ["PowerSplit", "ImperfectCSIT", "Beamforming"])
def test_a_pretrained_plain_network(name, out):
    assert_exports(f"RSMA-{name}-v0", out)


def test_an_agent_with_state(out):
    written = rsma_agents.export("RSMA-Battery-v0", out)
    observations = np.random.default_rng(0).random((200, written.observation_size), np.float32)
    assert_same_actions("RSMA-Battery-v0", out, observations)


@pytest.mark.parametrize(("activation", "squashed", "low"), [("ReLU", True, -1), ("Tanh", False, 0), ("SiLU", True, 0)])
def test_each_form_of_a_released_run(activation, squashed, low, out, tmp_path):
    run = shutil.copytree(FIXTURES / "format-1" / "run", tmp_path / "run")
    network = read_network(run / "weights.npz")
    steep = network.mean._replace(weights=100 * network.mean.weights)  # so that it reaches the box's faces
    changed = dataclasses.replace(network, mean=steep, activation=activation, squashed=squashed, action_low=float(low))
    (run / "weights.npz").write_bytes(changed.to_bytes())
    assert_exports(run, out)


def test_the_uplink_with_users_of_equal_gain(out):
    assert_exports("RSMA-Uplink-v0", out, users=4)
    tied = observations_of("RSMA-Uplink-v0", 20)
    tied[:, [2, 8]] = tied[:, [1]]
    assert_same_actions("RSMA-Uplink-v0", out, tied)


@pytest.mark.parametrize(
    ("source", "users", "keywords"),
    [
        (MULTI_USER, 5, {}),
        (FIXTURES / "weights-2" / "run", 5, {"num_antennas": 2}),
        (FIXTURES / "weights-3" / "run", 3, {"num_antennas": 2}),
    ],
    ids=["MultiUser", "MultiUser-2", "MultiUser-3"],
)
def test_a_shared_network_in_an_overloaded_cell(source, users, keywords, out):
    assert_exports(source, out, users, num_users=users, **keywords)


def refining_run(folder, action, spends, keywords):
    """With random weights, which differ between its two goals."""
    rng = np.random.default_rng(0)
    weights = {
        goal: {name: rng.normal(0.0, 0.2, shape).astype(np.float32) for name, shape in shapes(8, 2).items()}
        for goal in ("max_min", "sum_rate")
    }
    shutil.copytree(FIXTURES / "weights-2" / "run", folder)
    (folder / "weights.npz").write_bytes(RefiningNetwork(weights, action, 0.0, spends, 1).to_bytes())
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"env_keywords": keywords}))
    return folder


@pytest.mark.parametrize(
    ("action", "keywords"),
    [("split", {"csit_error": 0.1}), ("structured", {"objective": "energy_efficiency", "weights": [1, 2, 3]})],
    ids=["MultiUser-split", "MultiUser-efficiency"],
)
def test_a_refining_network_plays_its_goal_and_no_other(action, keywords, out, tmp_path):
    run = refining_run(tmp_path / "run", action, "objective" in keywords, keywords | {"action": action})
    assert_exports(run, out, 3, num_users=3, num_antennas=2)
    other_goal = observations_of(MULTI_USER, 2, num_users=3, objective="sum_rate" if action == "split" else "max_min")
    assert np.isnan(run_file(out, other_goal)).all()
    with pytest.raises(InputError, match="Export the agent again"):
        rsma_agents.load(out).predict(other_goal)
    assert rsma_agents.load(out).predict(other_goal[:0])[0].shape == run_file(out, other_goal[:0]).shape


def test_the_file_is_plain_and_says_what_it_is_for(out):
    written = rsma_agents.export(SPLIT, out, snr_db=(0, 10), num_antennas=8)
    model = onnx.load(out)
    assert [(one.domain, one.version) for one in model.opset_import] == [("", 13)]
    assert {node.op_type for node in model.graph.node} <= {"MatMul", "Add", "Mul", "Relu", "Tanh", "Clip"}
    metadata = metadata_of(out)
    assert (metadata["rsma.format_version"], metadata["rsma.env_id"]) == ("1", SPLIT)
    keywords = json.loads(metadata["rsma.env_keywords"])
    assert keywords == written.env_keywords == {"reward": "regret", "snr_db": [0, 10], "num_antennas": 8}
    example = np.array([json.loads(metadata["rsma.example_observation"])], np.float32)
    assert run_file(out, example)[0] == pytest.approx(json.loads(metadata["rsma.example_action"]), abs=1e-5)

    agent = pickle.loads(pickle.dumps(rsma_agents.load(out)))
    assert (agent.env_id, agent.env_keywords) == (SPLIT, keywords)
    assert agent.predict(example[0])[0] == run_file(out, example)[0]


def test_a_file_is_replaced_only_on_request(rsma):
    Path("agent.onnx").write_text("mine")
    assert "--overwrite" in rsma("export", SPLIT, status=2).err
    assert Path("agent.onnx").read_text() == "mine"
    assert "(batch, 5)" in rsma("export", SPLIT, "--overwrite", "--snr-db", "0:10").out
    assert rsma_agents.load("agent.onnx").env_keywords["snr_db"] == [0, 10]


def test_a_file_that_fails_its_check_is_not_kept(out, monkeypatch):
    out.write_text("mine")
    monkeypatch.setattr(Network, "for_export", lambda self, sample: lambda observation: self(observation) + 2e-5)
    with pytest.raises(InputError, match=r"differ from the agent's by up to 2.0e-05"):
        rsma_agents.export(SPLIT, out, overwrite=True)
    assert [path.read_text() for path in out.parent.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("source", "keywords", "reason"),
    [
        (SPLIT, {"normalize_action": True}, "made for normalize_action=False"),
        (SPLIT, {"env_id": "RSMA-Battery-v0"}, "is for RSMA-PowerSplit-v0"),
        (SPLIT, {"num_user": 3}, "Unknown keyword"),
        (SPLIT, {"channel": np.ones((9, 2, 4))}, "give a model or a file"),
        (SPLIT, {"out": "agent.npz"}, "ends in .onnx"),
        ("RSMA-Uplink-v0", {"num_users": 3}, "sees 16 numbers, but an observation here has 8"),
        (FIXTURES / "format-1" / "run" / "model.zip", {}, "exported by its framework"),
        (FIXTURES / "onnx-1" / "agent.onnx", {}, "ONNX file already"),
        (lambda observation: 0.5, {}, "Only a run or a pretrained agent"),
    ],
)
def test_what_cannot_be_exported_says_why(source, keywords, reason, out):
    with pytest.raises(InputError, match=reason):
        rsma_agents.export(source, **{"out": out} | keywords)
    assert not out.exists()


def test_the_surface_agent_is_refused_for_a_true_reason(out):
    with pytest.raises(InputError, match=r"cannot be exported.*magnifies rounding errors"):
        rsma_agents.export("RSMA-RIS-v0", out, num_elements=4)
    observations = observations_of("RSMA-RIS-v0", 50)
    nudged = observations.copy()
    nudged[:, 0] = np.nextafter(nudged[:, 0], np.float32(np.inf))
    agent = rsma_agents.load("RSMA-RIS-v0")
    moves = np.abs(agent.predict(nudged)[0] - agent.predict(observations)[0]).max(1)
    assert (moves > 1e-5).mean() > 0.1


@pytest.mark.parametrize("lines", [lambda x: x if x[0] > 0 else -x, np.asarray, np.cumsum, np.add.accumulate])
def test_lines_that_cannot_be_traced_are_never_recorded_wrongly(lines):
    with pytest.raises(UntraceableError):
        traced_file(lines, 3, {})


def test_an_onnx_file_cannot_be_trained_on(tmp_path):
    with pytest.raises(InputError, match="can only be played"):
        rsma_agents.train(tmp_path / "run", start_from=FIXTURES / "onnx-1" / "agent.onnx")


@pytest.mark.parametrize("package", ["onnx", "onnxruntime"])
def test_without_the_extra_the_error_names_it(package, rsma, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    for command in ["export", SPLIT], ["eval", FIXTURES / "onnx-1" / "agent.onnx"]:
        assert "pip install '.[onnx]'" in rsma(*command, status=2).err


@pytest.mark.slow
def test_telemetry_is_off_before_the_runtime_loads(tmp_path):
    """A stand-in takes the runtime's place, so that a fault here sends nothing."""
    (tmp_path / "onnxruntime.py").write_text("import os, sys; sys.exit(os.environ.get('ORT_DISABLE_TELEMETRY', 'on'))")
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    code = f"import rsma_agents; rsma_agents.export({SPLIT!r})"
    ended = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ended.stderr.strip() == "1"
