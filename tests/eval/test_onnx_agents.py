"""ONNX files as agents: ours score as their runs do, and nothing about another program's is guessed in silence."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest
from onnx import helper

import rsma_agents
import rsma_eval
from onnx_files import WEIGHTS, metadata_of, observations_of, rewrite_metadata, sigmoid_policy, write_foreign
from reference import rayleigh
from rsma_env import InputError
from rsma_eval._cli.agent_words import agents_of
from rsma_eval._scoring.players.onnx_models import check_actions
from small_runs import SMALL

pytestmark = pytest.mark.usefixtures("quick_fits")

FIXTURES = Path(__file__).parents[1] / "fixtures"
OURS = FIXTURES / "onnx-1" / "agent.onnx"
RUN = FIXTURES / "format-1" / "run"
SPLIT = "RSMA-PowerSplit-v0"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rates(agents, **keywords):
    result = rsma_eval.evaluate(agents, **{"episodes": 40} | keywords)
    return [result.row(policy["name"])["mean_rate"] for policy in result.policies if policy["kind"] == "agent"]


# Ours


def test_a_file_scores_as_its_run_on_the_keywords_that_it_was_exported_for():
    rsma_agents.export(RUN, "agent.onnx", snr_db=3, num_antennas=3)
    (of_run,) = rates(RUN, snr_db=3, num_antennas=3)
    assert rates("agent.onnx") == pytest.approx([of_run], abs=1e-6)
    assert rates(["agent.onnx", SPLIT, sigmoid_policy])[0] == pytest.approx(of_run, abs=1e-6)


def changed_run(source, keywords, **recipe):
    run = shutil.copytree(source, Path("run"))
    config = json.loads((run / "config.json").read_text())
    config |= {"env_keywords": keywords, "recipe": config["recipe"] | recipe}
    (run / "config.json").write_text(json.dumps(config))
    return run


@pytest.mark.parametrize(
    ("trained", "channel"),
    [
        ({"snr_db": 5, "weak_user_db": -15}, "cell"),
        ({"channel": {"model": "cell"}, "tx_power_dbm": 20, "noise_power_dbm": -90}, "rayleigh"),
    ],
)
def test_an_export_for_other_channels_drops_the_keywords_that_an_evaluation_drops(trained, channel):
    run = changed_run(RUN, trained)
    assert rsma_agents.export(run, "agent.onnx", channel=channel).env_keywords == {"channel": {"model": channel}}
    assert rates("agent.onnx") == pytest.approx(rates(run, channel=channel), abs=1e-6)


def test_a_file_keeps_the_notes_on_what_its_run_was_trained_on():
    run = changed_run(FIXTURES / "weights-2" / "run", {"num_users": 2}, sizes=[{"channel": "rician"}])
    rsma_agents.export(run, "agent.onnx", num_users=3, snr_db=70, channel="rayleigh")
    notes = " ".join(rsma_eval.evaluate("agent.onnx", episodes=4).notes)
    assert "3 users are more than the agent in agent.onnx was trained on" in notes
    assert "lie outside what the agent in agent.onnx was trained on" in notes


def test_files_play_in_a_sweep():
    agents = {"run": RUN, "ours": OURS, "foreign": write_foreign("foreign.onnx"), "function": sigmoid_policy}
    for _, result in rsma_eval.sweep(agents, {"num_antennas": [2, 4]}, episodes=40).points:
        run, ours, foreign, function = (result.row(name)["mean_rate"] for name in agents)
        assert [ours, foreign] == pytest.approx([run, function], abs=1e-6)


def test_a_runs_channel_file_is_read_only_if_it_is_given_and_then_keeps_its_split():
    np.save("channels.npy", rayleigh(0, 300))
    channel = {"file": "channels.npy", "axes": "sample,user,antenna"}
    powers = {"tx_power_dbm": 10, "noise_power_dbm": 0}  # other channels without a path loss would drop them
    run = rsma_agents.train("run", recipe=SMALL | {"steps": 128, "checkpoints": 1}, channel=channel, **powers)
    rsma_agents.export(run, "agent.onnx")
    with pytest.raises(InputError, match=r"channels\.npy.*opens no other file.*--channel"):
        rsma_eval.evaluate("agent.onnx")
    result = rsma_eval.evaluate({"file": "agent.onnx"}, channel=channel)
    assert result.setting["data"]["scored"] == [270, 300]
    assert result.row("file")["mean_rate"] == pytest.approx(rates(run)[0], abs=1e-6)

    swept = rsma_eval.sweep({"both": ["agent.onnx", SPLIT]}, {"tx_power_dbm": [10]}, channel=channel, episodes=4)
    assert "1 of the 2 members of both played, as trained at that tx_power_dbm." in swept.points[0][1].notes

    rsma_agents.export(run, "elsewhere.onnx", channel="rayleigh")
    assert any("trained on other channels" in note for note in rsma_eval.evaluate("elsewhere.onnx", episodes=4).notes)


@pytest.fixture
def unasked_module(monkeypatch):
    Path("unasked.py").write_text("class Model: ...")
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    assert "unasked" not in sys.modules


@pytest.mark.usefixtures("unasked_module")
@pytest.mark.parametrize("channel", [{"model": "unasked:Model"}, "unasked:Model", {"file": "unasked.py"}])
def test_metadata_opens_and_imports_nothing(channel, monkeypatch):
    opened = []
    monkeypatch.setattr("rsma_env._channels.spec._from_file", lambda *_, file, **__: opened.append(file))
    config = json.loads(metadata_of(OURS)["rsma.config"])
    played = rewrite_metadata(OURS, "played.onnx", env_keywords={"channel": channel})
    with pytest.raises(InputError, match="imports nothing"):
        rates(played)
    with pytest.raises(InputError, match="imports nothing"):
        rsma_eval.sweep(played, {"k_factor": [1, 2]})

    trained = rewrite_metadata(OURS, "trained.onnx", config=config | {"env_keywords": {"channel": channel}})
    recipe = config["recipe"] | {"sizes": [{"channel": channel}]}
    sized = rewrite_metadata(OURS, "sized.onnx", config=config | {"recipe": recipe})
    swept = rsma_eval.sweep({"all": [played, trained, sized]}, {"channel": ["rayleigh"]}, episodes=40)
    assert swept.points[0][1].row("all")["mean_rate"] == pytest.approx(rates(OURS, channel="rayleigh")[0])
    assert not opened


@pytest.mark.usefixtures("unasked_module")
@pytest.mark.parametrize(("env_id", "message"), [("unasked:A-v0", "unusable rsma.env_id"), ("A-v0", "not registered")])
def test_metadata_imports_no_task(env_id, message):
    config = json.loads(metadata_of(OURS)["rsma.config"]) | {"env_id": env_id, "task_module": "unasked"}
    with pytest.raises(InputError, match=message):
        rates(rewrite_metadata(OURS, "agent.onnx", env_id=env_id, config=config))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"format_version": "2"}, "Upgrade rsma-env"),
        ({"format_version": None}, "no rsma.format_version"),
        ({"env_keywords": "{'snr_db': 3}"}, "unusable rsma.env_keywords"),
        ({"env_keywords": '{"snr_db": NaN}'}, "unusable rsma.env_keywords"),
        ({"env_id": "RSMA-Beamforming-v0"}, "unusable rsma.env_id"),
        ({"curve": {"steps": [1]}}, "unusable rsma.curve"),
        ({"config": None}, "rsma.config of agent.onnx is not valid JSON"),
        ({"example_observation": [1, 2]}, "takes observations of 5 numbers, but got 2"),
        ({"env_keywords": {"observation": "csi"}}, "only the size that it was exported for"),
    ],
)
def test_damaged_metadata_is_named(entries, message):
    with pytest.raises(InputError, match=message):
        rates(rewrite_metadata(OURS, "agent.onnx", **entries))


def test_changes_since_the_export_are_noticed():
    model = onnx.load(OURS)
    weights = model.graph.initializer[0].raw_data
    for old, new in (weights, bytes([weights[0] ^ 1]) + weights[1:]), (b'"k_factor": 2', b'"k_factor": 3'):
        Path("agent.onnx").write_bytes(OURS.read_bytes().replace(old, new))
        with pytest.warns(UserWarning, match="changed or damaged since its export"):
            rsma_agents.load("agent.onnx")
    with pytest.warns(UserWarning, match="acts otherwise here"):
        rsma_agents.load(rewrite_metadata(OURS, "agent.onnx", example_action=[0.9]))
    del model.metadata_props[:]
    onnx.save(model, "agent.onnx")
    with pytest.warns(UserWarning, match="has lost its env"):
        rsma_agents.from_onnx("agent.onnx")


def test_only_our_files_enter_the_suite():
    rsma_agents.export(RUN, "agent.onnx", snr_db=3)
    row = rsma_eval.suite("agent.onnx", episodes=40).row("agent.onnx", SPLIT)
    assert "rician" in row["trained_with"]
    assert "snr_db" not in row["trained_with"]
    with pytest.raises(InputError, match="does not name its task"):
        rsma_eval.suite(write_foreign("foreign.onnx"))


@pytest.mark.parametrize("kept", [0, 1, 40, 700, -1])
def test_a_file_that_was_cut_short(kept):
    Path("agent.onnx").write_bytes(OURS.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"agent\.onnx is damaged"):
        rates("agent.onnx")


# Other programs'


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [("batch", 5), (1, 5), (7, 5), (5,), (None, None), None])
def test_any_batch_and_precision(shape, dtype):
    model = rsma_agents.from_onnx(write_foreign("foreign.onnx", shape, dtype))
    observations = observations_of(SPLIT, 600)
    np.testing.assert_allclose(model.predict(observations)[0], sigmoid_policy(observations), atol=1e-6)
    assert model.predict(observations[3])[0] == pytest.approx(sigmoid_policy(observations[3]), abs=1e-6)


def test_what_is_assumed_is_said_and_never_taken_from_other_agents():
    rewrite_metadata(OURS, "normalised.onnx", env_keywords={"normalize_action": True})
    result = rsma_eval.evaluate(["normalised.onnx", write_foreign("foreign.onnx", (1, 5))], episodes=40)
    assert result.row("foreign.onnx")["mean_rate"] == pytest.approx(rates(sigmoid_policy)[0], abs=1e-6)
    (note,) = [note for note in result.notes if note.startswith("foreign.onnx")]
    assert "observation='features', normalize_action=False, and its output 'y' is read as the action" in note
    with pytest.raises(InputError, match="from_onnx"):
        rsma_agents.load("foreign.onnx")


def test_several_outputs_need_a_choice(rsma):
    write_foreign("three.onnx", outputs=("17", "18", "19"))
    assert "does not say which output is the action. It has '17'" in rsma("eval", "three.onnx", status=2).err
    assert "has no output 3" in rsma("eval", "three.onnx", "output=3", status=2).err
    write_foreign("named.onnx", outputs=("values", "actions"))
    printed = rsma("eval", "three.onnx", "output=2", "named.onnx", "--episodes", "40", "--json").out
    Path("result.json").write_text(printed)
    result = rsma_eval.load_result("result.json")
    found = [result.row(name)["mean_rate"] for name in ("three.onnx", "named.onnx")]
    assert found == pytest.approx(2 * rates(sigmoid_policy), abs=1e-6)


def test_a_number_is_an_outputs_position_or_its_name_but_not_both(rsma):
    write_foreign("three.onnx", outputs=("1", "2", "17"))
    assert [rsma_agents.from_onnx("three.onnx", output=one).output for one in (0, "2", 17)] == ["1", "2", "17"]
    assert "the position of one output and the name of another" in rsma("eval", "three.onnx", "output=1", status=2).err
    (as_text,) = agents_of(("three.onnx", 'output="1"'))
    assert as_text.output == "1"


def test_a_graph_that_draws_random_numbers_gets_a_warning():
    model = onnx.load(write_foreign("noisy.onnx"))
    model.graph.node[-1].CopyFrom(helper.make_node("RandomUniformLike", ["sum"], ["y"]))
    onnx.save(model, "noisy.onnx")
    with pytest.warns(UserWarning, match="draws random numbers"):
        rates("noisy.onnx", batched=True)


@pytest.mark.parametrize(("low", "high"), [(-np.pi, np.pi), (0.0, 100.0), (-1.0, 0.0)])
def test_normalised_actions_are_suspected_in_any_box(low, high):
    model = rsma_agents.from_onnx(write_foreign("foreign.onnx"))
    space = gym.spaces.Box(low, high, (1,))
    with pytest.warns(UserWarning, match="normalize_action=true"):
        check_actions("it", model, observations_of(SPLIT, 9), space, {}, SPLIT)


def test_a_file_in_a_team_keeps_its_keywords():
    weights = np.array([[0.4, -0.3, 0.2, -0.1]])
    write_foreign("user.onnx", ("batch", 1), last="Tanh", weights=weights / 2)
    model = rsma_agents.from_onnx("user.onnx", normalize_action=True)

    def team_rates(policy, **keywords):
        team = rsma_eval.Team(policy, user_view="own_snr", **keywords)
        return rates(team, env_id="RSMA-Uplink-v0", num_users=2, episodes=4)

    for policy in model, model.predict:
        with pytest.raises(InputError, match=r"Team\(policies, normalize_action=True\)"):
            team_rates(policy)
    with pytest.warns(UserWarning, match="normalize_action=true"):
        team_rates(rsma_agents.from_onnx("user.onnx"))
    expected = team_rates(lambda snr: 1.0 / (1.0 + np.exp(-snr @ weights)))
    assert team_rates(model, normalize_action=True) == pytest.approx(expected, abs=1e-5)


def test_normalised_actions_are_suspected_until_that_is_stated():
    write_foreign("squashed.onnx", last="Tanh", weights=WEIGHTS / 2)  # σ(x) = ½ + ½ tanh(x/2)
    with pytest.warns(UserWarning, match="normalize_action=true"):
        rates("squashed.onnx")
    stated = rsma_agents.from_onnx("squashed.onnx", normalize_action=True)
    of_file, of_function = rates([stated, sigmoid_policy])
    assert [of_file, *rates("squashed.onnx", normalize_action=True)] == pytest.approx(2 * [of_function], abs=1e-6)
    with pytest.raises(InputError, match="only how it sees and acts"):
        rates(rsma_agents.from_onnx("squashed.onnx", snr_db=3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": ("batch", 9), "weights": np.ones((9, 1))}, "takes 9 numbers, but.*shows 5.*observation=csi"),
        ({"weights": np.ones((5, 3))}, "has 3 numbers, but an action of RSMA-PowerSplit-v0 has 1"),
        ({"last": "Log"}, r"gives an action that is not finite, \[nan\], for the observation"),
        ({"shape": ("batch", 4, 5)}, r"must take floats of shape \(batch, size\)"),
        ({"last": "Unknown"}, "ONNX Runtime cannot load foreign.onnx"),
    ],
)
def test_a_file_that_does_not_fit_says_how(options, message):
    with pytest.raises(InputError, match=message):
        rates(write_foreign("foreign.onnx", **options))


def test_choices_play_only_through_their_wrapper():
    weights = np.hstack([WEIGHTS, -WEIGHTS])
    model = onnx.load(write_foreign("choices.onnx", weights=weights))
    model.graph.node[-1].CopyFrom(helper.make_node("ArgMax", ["sum"], ["y"], axis=1, keepdims=0))
    model.graph.output[0].type.tensor_type.elem_type = onnx.TensorProto.INT64
    onnx.save(model, "choices.onnx")
    with pytest.raises(InputError, match=r"holds whole numbers.*wrap="):
        rates("choices.onnx")

    def two_levels(env):
        return gym.wrappers.TransformAction(env, lambda choice: np.array([0.2, 0.9])[[choice]], gym.spaces.Discrete(2))

    expected = rates(lambda observations: np.where(observations @ WEIGHTS > 0.0, 0.2, 0.9))
    assert rates("choices.onnx", wrap=two_levels) == pytest.approx(expected)


def test_operators_of_a_runtime_are_refused():
    model = onnx.load(write_foreign("foreign.onnx"))
    model.graph.node.append(helper.make_node("Gelu", ["sum"], ["unused"], domain="com.microsoft"))
    onnx.save(model, "foreign.onnx")
    with pytest.raises(InputError, match="Only standard operators"):
        rsma_agents.from_onnx("foreign.onnx")


@pytest.mark.parametrize("is_in_a_node", [False, True])
def test_external_weights_are_read_on_request_and_only_beside_the_model(is_in_a_node):
    model = onnx.load(write_foreign("foreign.onnx"))
    if is_in_a_node:
        model.graph.node.insert(0, helper.make_node("Constant", [], ["w"], value=model.graph.initializer.pop()))
    onnx.save(model, "split.onnx", save_as_external_data=True, location="w", size_threshold=0, convert_attribute=True)
    with pytest.raises(InputError, match="keeps weights in the file 'w', which is only read if you ask"):
        rates("split.onnx")
    action, _ = rsma_agents.from_onnx("split.onnx", external_data=True).predict(np.ones(5))
    assert action == pytest.approx(sigmoid_policy(np.ones(5)))

    Path("inner").mkdir()
    with pytest.raises(InputError, match="cannot be used"):
        rsma_agents.from_onnx(shutil.copy("split.onnx", "inner"), external_data=True)
    Path("inner/w").symlink_to(Path("w").resolve())
    with pytest.raises(InputError, match="only files in the model's own folder"):
        rsma_agents.from_onnx("inner/split.onnx", external_data=True)
