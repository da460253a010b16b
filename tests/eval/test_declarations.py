"""A user's task gets from training and evaluation what ours get, by declaring it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
from own_tasks import PlainSplit, Savings, registered
from reference import rayleigh
from rsma_agents.differentiable import TorchModel, task_value
from rsma_env import InputError, Measure, Reference
from rsma_eval import evaluate, sweep
from rsma_eval._cli.main import main
from rsma_eval._report.figures.sweep import value_against_key

TINY = {"steps": 256, "batch_size": 64, "width": 16, "depth": 1, "checkpoints": 2, "validation_episodes": 50}
MULTI_USER = "RSMA-MultiUser-v0"


class AimModel(TorchModel):
    def value(self, slots, actions, temperature):
        return 1 + (actions[:, 0] - slots["wind"]) ** 2


class Aim(rsma_env.Task):
    """A cost, in a box of its own: aim where the wind blows."""

    action_names = ("aim",)
    action_bounds = (0, 8)
    measure = Measure("miss", more_is_better=False)

    gradient_model = AimModel
    goal_keywords = ("mode", "drag")
    reward_keywords = (*rsma_env.Task.reward_keywords, "chatty")
    range_keywords = ("wind",)
    implied_values: ClassVar = {"drag": 0}
    keyword_labels: ClassVar = {"drag": "drag (N)"}

    def __init__(self, wind=(1, 3), mode="air", drag=None, chatty=False, **keywords):
        super().__init__(**keywords)
        if mode == "vacuum" and drag is not None:
            raise InputError("A vacuum has no drag.")
        self.wind = wind

    def start(self, rng, slots):
        return {"wind": rng.uniform(*self.wind, len(slots["snr_db"]))}

    def observe(self, slots):
        return slots["wind"][:, None] - 2

    def value(self, slots, actions):
        return 1 + (actions[:, 0] - slots["wind"]) ** 2

    def references(self):
        return {"exact": Reference("exact", lambda slots: slots["wind"].clip(max=8), is_bound=True)}

    def familiarity_traits(self, slots):
        return {"the wind": slots["wind"]}

    @classmethod
    def keywords_ruled_out(cls, keywords):
        return ("drag",) if keywords.get("mode") == "vacuum" else ()

    @classmethod
    def observation_warning(cls, keywords, observations):
        return f"A storm in {keywords['mode']}." if (observations > 50).any() else ""


AIM = registered(Aim)


def train(folder, env_id=AIM, recipe=TINY, **keywords):
    return rsma_agents.train(folder, env_id, algorithm="gradient", recipe=recipe, **keywords)


def variant(base=Aim, **declarations):
    return registered(type("Variant", (base,), declarations))


def model(value):
    return type("Model", (TorchModel,), {"value": lambda self, slots, actions, temperature: value(slots, actions)})


def notes(agent, **keywords):
    return [note for note in evaluate(agent, episodes=20, **keywords).notes if "trained" in note]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("aim"), recipe=TINY | {"steps": 12_800}, chatty=True)


def test_a_torch_model_trains_a_plain_network(run):
    winds = np.array([[1.2], [2.0], [2.8]])
    aims = 4 + 4 * rsma_agents.load(run.folder).predict(winds - 2)[0]  # it acts in Box(−1, 1)
    np.testing.assert_allclose(aims, winds, atol=0.1)


def test_a_plain_network_is_trained_on(run, tmp_path):
    child = rsma_agents.train(tmp_path, start_from=run.folder, steps=64)
    assert child.curve()["validation_rate"] == pytest.approx([1, 1], abs=0.02)


def test_a_shortfall_is_priced(tmp_path):
    capped = model(lambda slots, actions: (1 + (actions[:, 0] - slots["wind"]) ** 2, (actions[:, 0] - 1).relu()))
    recipe = TINY | {"steps": 12_800, "checkpoints": 1}
    agent = train(tmp_path, variant(gradient_model=capped), recipe)
    assert 4 + 4 * agent.predict([0.5])[0] == pytest.approx([1], abs=0.2)


def test_a_model_may_be_named_and_gives_the_tasks_value():
    task = rsma_env.make_task(variant(gradient_model=f"{__name__}:AimModel"))
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 5)
    actions = task.random_actions(rng, 5)
    value, shortfall = task_value(task, slots, torch.tensor(actions))
    np.testing.assert_allclose(value, task.value(slots, actions))
    assert not shortfall.any()


@pytest.mark.parametrize(
    ("declarations", "message"),
    [
        ({"value": lambda self, slots, actions: 2 + 0 * actions[:, 0]}, "needs a differentiable model"),
        ({"gradient_model": "nowhere:Model"}, "cannot be imported"),
        ({"gradient_model": dict}, "must be a subclass"),
        ({"gradient_model": TorchModel}, "needs a method value"),
        ({"gradient_model": model(lambda slots, actions: actions)}, r"must give \(7,\)"),
        ({"gradient_model": model(lambda slots, actions: actions[:, 0].detach())}, "has no gradient"),
        ({"gradient_model": model(lambda slots, actions: np.ones(7))}, "must return a tensor"),
        ({"base": Savings, "gradient_model": AimModel}, "has a state"),
    ],
)
def test_an_unsound_model_is_refused_by_name(declarations, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(tmp_path, variant(**declarations))


def test_a_plain_network_takes_no_other_sizes(tmp_path):
    env_id = variant(
        PlainSplit, any_users=True, value=lambda self, slots, actions: actions[:, 0], gradient_model=AimModel
    )
    with pytest.raises(InputError, match=r"\[3, 2\] in sizes"):
        train(tmp_path, env_id, TINY | {"sizes": [[3, 2]]})


def test_a_goal_keyword_gets_a_note_unless_it_spells_out_the_default(run):
    assert notes(run, drag=0.5) == ["gradient was trained for drag=None, and is scored with drag=0.5."]
    assert notes(run, drag=0) == []


def test_minimum_rates_of_zero_get_no_note(tmp_path):
    agent = train(tmp_path, MULTI_USER, objective="sum_rate", num_users=2)
    assert notes(agent, min_rates=0, weights=[1, 1]) == []
    assert len(notes(agent, min_rates=0.1)) == 1


def test_the_tasks_own_traits_decide_what_is_familiar(run):
    assert notes(run, snr_db=90) == []
    (note,) = notes(run, wind=(6, 7))
    assert "About 100%" in note
    assert "the wind is not within 0 to 5 dB" in note


def test_unsound_traits_are_refused_by_name(tmp_path):
    agent = train(tmp_path, variant(familiarity_traits=lambda self, slots: {"the wind": -slots["wind"]}))
    with pytest.raises(InputError, match="familiarity_traits's 'the wind'"):
        evaluate(agent)


def test_keywords_that_are_ruled_out_are_not_inherited(tmp_path):
    agent = train(tmp_path, drag=2)
    assert notes(agent, mode="vacuum") == ["gradient was trained for mode='air', and is scored with mode='vacuum'."]


def test_reward_keywords_are_neither_inherited_nor_swept(run):
    assert "chatty" not in evaluate(run, episodes=5).setting["env_keywords"]
    with pytest.raises(InputError, match="cannot be swept"):
        sweep(run, {"chatty": [False, True]})


def test_an_agent_gives_its_tasks_warning(run):
    with pytest.warns(UserWarning, match="A storm in air"):
        run.predict([60])


def test_a_sweeps_axis_has_the_declared_label():
    figure = value_against_key(sweep([], {"drag": [0, 1]}, AIM, episodes=5))
    assert figure.axes[-1].get_xlabel() == "drag (N)"


def test_a_range_keyword_is_not_read_as_a_list(capsys):
    with pytest.raises(SystemExit):
        main(["eval", "--env", AIM, "--wind", "1", "2"])
    assert "--wind takes one number or a range" in capsys.readouterr().err


@dataclass(frozen=True)
class HalfTheTime(rsma_env.SolverBaseline):
    def outcome(self, slots, found):
        return super().outcome(slots, found) | {"value": found.value / 2}


def test_a_solver_is_scored_as_the_task_says():
    env_id = variant(PlainSplit, solver_baseline=lambda self, method, scheme: HalfTheTime(method, scheme, {}))
    channels = rayleigh(0, 5)
    result = evaluate([], env_id, channel=channels, snr_db=10)
    for scheme in "rsma", "sdma":
        expected = rsma_env.solve(channels, 10, scheme=scheme).value.mean() / 2
        assert result.row(f"optimised {scheme.upper()}")["mean_value"] == pytest.approx(expected)
