"""ONNX files as other programs write them, and ours as a user's own code runs them."""

import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

import rsma_agents
import rsma_env
from rsma_agents._onnx.checksum import with_checksum

WEIGHTS = np.array([[0.3], [-0.2], [0.1], [0.4], [-0.5]])


def sigmoid_policy(observations):
    """What `write_foreign` computes by default."""
    return 1.0 / (1.0 + np.exp(-observations @ WEIGHTS))


def write_foreign(path, shape=("batch", 5), dtype=np.float32, last="Sigmoid", outputs=("y",), weights=WEIGHTS):
    """One layer. The last of the `outputs` is the action, and any others have its shape."""
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    nodes = [helper.make_node("MatMul", ["x", "w"], ["sum"]), helper.make_node(last, ["sum"], [outputs[-1]])]
    nodes += [helper.make_node("Neg", ["sum"], [name]) for name in outputs[:-1]]
    graph = helper.make_graph(
        nodes,
        "policy",
        [helper.make_tensor_value_info("x", kind, shape)],
        [helper.make_tensor_value_info(name, kind, None) for name in outputs],
        [numpy_helper.from_array(weights.astype(dtype), "w")],
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7), path)
    return path


def metadata_of(path):
    return {entry.key: entry.value for entry in onnx.load(path).metadata_props}


def rewrite_metadata(source, target, **entries):
    """Text is written as it is, None removes an entry, and anything else becomes JSON. The checksum fits."""
    metadata = metadata_of(source) | {"rsma.sha256": None}
    for name, value in entries.items():
        metadata[f"rsma.{name}"] = value if value is None or isinstance(value, str) else json.dumps(value)
    model = onnx.load(source)
    helper.set_model_props(model, {key: value for key, value in metadata.items() if value is not None})
    Path(target).write_bytes(with_checksum(model.SerializeToString()))
    return target


def run_file(path, observations):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    (actions,) = onnxruntime.InferenceSession(path, options).run(["action"], {"observation": observations})
    return actions


def observations_of(env_id, count, **keywords):
    task = rsma_env.make_task(env_id, **keywords)
    return task.observe(task.begin(np.random.default_rng(1), count))


def nearly_parallel(users, antennas=4, count=64):
    """From a tenth of a radian apart to identical, and one sample with a user who is blocked."""
    parts = np.random.default_rng(2).normal(size=(2, count, users, antennas))
    noise = parts[0] + 1j * parts[1]
    spreads = np.append(np.logspace(-1, -8, count - 1), 0.0)
    channels = noise[:, :1] + spreads[:, None, None] * noise
    channels[0, -1] = 0.0
    return channels


def assert_same_actions(source, path, observations):
    actions = run_file(path, observations)
    assert actions.dtype == np.float32
    np.testing.assert_allclose(actions, rsma_agents.load(source).predict(observations)[0], rtol=0, atol=1e-5)


def assert_exports(source, out, users=2, **keywords):
    """At the lowest and the highest SNR, on the env's channels and on nearly parallel ones."""
    written = rsma_agents.export(source, out, **keywords)
    varied = {"channel": nearly_parallel(users, written.env_keywords.get("num_antennas", 4))}
    changes = [{}, {"snr_db": -10}, {"snr_db": 50}, varied | {"snr_db": -10}, varied | {"snr_db": 50}]
    observations = [observations_of(written.env_id, 64, **written.env_keywords | change) for change in changes]
    assert_same_actions(source, out, np.concatenate(observations))
