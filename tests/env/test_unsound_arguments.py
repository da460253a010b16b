"""No public name hands a kernel slots or actions that it would misread."""

import copy
import inspect
import pickle
from functools import cache, partial

import gymnasium as gym
import numpy as np
import pytest

import own_tasks  # noqa: F401  registers them
import rsma_env
from reference import rayleigh
from rsma_env import InputError
from rsma_env._internal import EpisodeServer
from rsma_env._protocol.slots import take_rows

COUNT = 6
OURS = [env_id for env_id in rsma_env.registered_tasks() if env_id.startswith("RSMA-")]
WITH_ESTIMATE = ("RSMA-MultiUser-v0", {"action": "precoders", "num_users": 3, "csit_error": 0.1})
CASES = [(env_id, {}) for env_id in (*OURS, "PlainSplit-v0", "Distance-v0", "Savings-v0")] + [
    ("RSMA-PowerSplit-v0", {"observation": "csi", "channel": rsma_env.Rician(speed_mps=3), "num_antennas": 3}),
    WITH_ESTIMATE,
    ("RSMA-MultiUser-v0", {"action": "split", "num_users": 3}),
    ("RSMA-RIS-v0", {"action": "precoders", "num_users": 3, "num_antennas": 2, "num_elements": 5, "phase_bits": 2}),
]
each_case = pytest.mark.parametrize("case", range(len(CASES)), ids=[env_id for env_id, _ in CASES])


@cache
def played(case):
    env_id, keywords = CASES[case]
    task = rsma_env.make_task(env_id, episode_length=2, **keywords)
    rng = np.random.default_rng(case)
    return task, task.begin(rng, COUNT), task.random_actions(rng, COUNT)


def methods(task):
    """Each public method that takes slots, as a function of slots and actions, and whether it reads the actions."""
    centre = rsma_env.Reference("centre", lambda slots: np.tile(task.box.mean(0), (COUNT, 1)))
    for name, method in inspect.getmembers(type(task), inspect.isfunction):
        parameters = list(inspect.signature(method).parameters)[1:]
        is_absent = name in ("allocation", "group") and method is getattr(rsma_env.Task, name)
        if name.startswith("_") or is_absent or not {"slots", "first"} & set(parameters):
            continue

        def call(slots, actions, name=name, parameters=parameters):
            known = {"slots": slots, "first": slots, "actions": actions, "reference": centre, "policy": centre.act}
            known["rng"] = np.random.default_rng(0)
            result = getattr(task, name)(*(known[one] for one in parameters))
            if isinstance(result, rsma_env.Allocation):
                return result.user_rates
            return list(result) if inspect.isgenerator(result) else result

        yield name, call, "actions" in parameters and (task.has_state or name not in ("advance", "transition"))


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def wrong_rows(array):
    return [array[:1], np.concatenate([array, array]), array.flat[0], None]


def wrong_rows_inside(array):
    """Other shapes with the right number of rows."""
    shapes = [array[..., None]]
    if array.ndim > 1:
        shapes += [array[:, :-1], array[:, :0], np.concatenate([array, array], 1), array.reshape(COUNT, -1, 1, 1)]
    return shapes


def wrong_types(array):
    return [array.astype(str), array.astype(object), *([] if array.dtype.kind == "c" else [array + 1j])]


def test_one_action_for_many_slots_is_refused():
    task = rsma_env.make_task("RSMA-PowerSplit-v0")
    slots = task.begin(np.random.default_rng(0), 1000)
    with pytest.raises(InputError, match=r"actions must have shape \(1000, 1\), with one row for each slot"):
        task.value(slots, np.array([[0.5]]))
    by_name = task.value(actions=np.full(1000, 0.5), slots=slots)
    np.testing.assert_allclose(by_name, rsma_env.mmf_rate(slots["channels"], 0.5, slots["snr_db"]))


@each_case
def test_every_method_refuses_wrong_actions(case):
    task, slots, actions = played(case)
    readers = {name: call for name, call, reads_actions in methods(task) if reads_actions}
    assert {"value", "info", "play", "outcome_of"} <= readers.keys()
    for call in readers.values():
        for wrong in *wrong_rows(actions), *wrong_rows_inside(actions), *wrong_types(actions), actions.T:
            with pytest.raises(InputError, match="actions"):
                call(slots, wrong)
    for wrong in actions[:1], actions[:, :-1]:
        with pytest.raises(InputError, match="actions"):
            task.episode_values(rsma_env.Reference("", lambda _, wrong=wrong: wrong), np.random.default_rng(0), slots)


@each_case
def test_every_method_and_reference_refuses_entries_of_other_lengths(case):
    task, slots, actions = played(case)
    calls = [partial(call, actions=actions) for _, call, _ in methods(task)]
    for reference in *task.all_references.values(), *task.references().values():
        calls += [way for way in (reference.act, reference.value) if way]
        if reference.foresee:
            calls.append(lambda one, foresee=reference.foresee: foresee([slots, one]))
    calls.append(lambda one: task.chart([(one, None)]))
    calls.append(partial(EpisodeServer(task, CASES[case][0], {}, np.random.default_rng(0)).load, None))
    if hasattr(task, "optimum"):
        calls.append(task.optimum())

    unsound = [slots | {name: wrong} for name, values in slots.items() for wrong in wrong_rows(values)]
    for call in calls:
        for wrong in *unsound, None, {}, [slots], slots["snr_db"]:
            with pytest.raises(InputError, match="slots"):
                call(wrong)


@pytest.mark.parametrize("case", [case for case, (env_id, _) in enumerate(CASES) if env_id in OURS])
def test_an_entry_of_another_shape_or_type_is_refused_by_all_that_read_it(case):
    task, slots, actions = played(case)
    ways = [way for one in task.all_references.values() for way in (one.act, one.value) if way]
    calls = {name: partial(call, actions=actions) for name, call, _ in methods(task)}
    readers = [*ways, *(calls.pop(name) for name in ("observe", "value", "info", "play", "allocation"))]
    for name, values in slots.items():
        for wrong in *wrong_rows_inside(values), *wrong_types(values):
            for call in readers:
                with pytest.raises(InputError, match=name):
                    call(slots | {name: wrong})

    for method, call in calls.items():
        expected = call(slots)
        for name, values in slots.items():
            for unsound in slots | {name: values[..., None]}, {key: slots[key] for key in slots if key != name}:
                try:
                    found = call(unsound)
                except InputError:
                    continue
                if method not in ("advance", "episodes"):  # which pass entries on
                    np.testing.assert_equal(found, expected, err_msg=f"{method}, {name}")


@each_case
def test_strides_lists_and_narrower_numbers_give_the_same_figures(case):
    task, slots, actions = played(case)
    actions = actions.astype(np.float32).astype(np.float64)
    views = {name: strided(values) for name, values in slots.items()}
    swapped = {name: values.astype(values.dtype.newbyteorder()) for name, values in slots.items()}
    columns = {name: np.asfortranarray(values) for name, values in slots.items()}
    expected = task.play(slots, actions), task.observe(slots)
    for other_slots, other_actions in (
        (views, strided(actions)),
        (columns, np.asfortranarray(actions, np.float32)),
        (swapped if CASES[case][0] in OURS else slots, actions.tolist()),
    ):
        np.testing.assert_equal((task.play(other_slots, other_actions), task.observe(other_slots)), expected)


@pytest.mark.parametrize("env_id", OURS)
def test_observations_actions_and_counts_are_checked_too(env_id):
    task, slots, actions = played(OURS.index(env_id))
    observations = task.observe(slots)
    for wrong in observations[0], observations[:, :-1], np.tile(observations, 2), observations * np.nan, None:
        with pytest.raises(InputError, match="observations"):
            task.reconstruct(wrong)
    for count in -1, 2.5, None:
        with pytest.raises(InputError, match="count"):
            task.begin(np.random.default_rng(0), count)
    with pytest.raises(InputError, match="actions"):
        task.chart([(take_rows(slots, [0]), actions)])

    env, envs = gym.make(env_id).unwrapped, gym.make_vec(env_id, 3)
    for one in env, envs:
        one.reset(seed=0)
        for call in one.step, one.allocation, partial(one.task.value, one.waiting):
            with pytest.raises(InputError, match="action"):
                call(actions)


def test_channels_with_other_antennas_are_refused_where_the_task_counts_on_them():
    task, slots, actions = played(CASES.index(WITH_ESTIMATE))
    fewer = {name: slots[name][..., :2] for name in ("channels", "estimate")}
    with pytest.raises(InputError, match=r"must have shape \(6, 3, 4\)"):
        task.value(slots | fewer, actions)
    task, slots, actions = played(OURS.index("RSMA-ImperfectCSIT-v0"))
    with pytest.raises(InputError, match="estimate"):
        task.draw(np.random.default_rng(0), slots | {"estimate": slots["estimate"][..., :1]})


def test_rows_of_a_file_must_match_the_count():
    h = rayleigh(0, 10)
    task, rng = rsma_env.make_task("RSMA-PowerSplit-v0", channel=h), np.random.default_rng(0)
    for rows in [1, 2, 3], slice(1, 4), np.isin(range(10), [1, 2, 3]):
        np.testing.assert_array_equal(task.begin(rng, 3, rows=rows)["channels"], h[1:4])
    for rows in range(10), [1], [1, 2, 10], [[1, 2, 3]], [0.5, 1, 2], 3:
        with pytest.raises(InputError, match="rows"):
            task.begin(rng, 3, rows=rows)
    with pytest.raises(InputError, match="rows"):
        rsma_env.best_constant(task, rng, rows=np.empty(0, int))


def test_a_users_task_cannot_pass_a_wrong_shape_on_to_ours():
    class Careless(type(rsma_env.make_task("RSMA-Beamforming-v0"))):
        def value(self, slots, actions):
            return super().value(slots, actions[:, :1])

    class Cropping(rsma_env.Task):
        def observe(self, slots):
            return super().observe(slots | {"geometry": slots["geometry"][:, :2]})

    for kind, entry in (Careless, "actions"), (Cropping, "geometry"):
        with pytest.raises(InputError, match=f"{entry}.* must have shape"):
            rsma_env.RsmaEnv(kind)


FUNCTIONS = {
    "oracle": lambda h, other: rsma_env.oracle(h, other).mmf_rate,
    "mmf_rate": lambda h, other: rsma_env.mmf_rate(h, other, 10),
    "allocate": lambda h, other: rsma_env.allocate(h, other, 10).user_rates,
    "beamform": lambda h, other: rsma_env.beamform(h, np.full((COUNT, 5), 0.5), other).user_rates,
    "score": lambda h, other: rsma_env.score(h, np.ones((3, 2)), "sum_rate", np.stack([other, other], -1)).value,
    "solve": lambda h, other: rsma_env.solve(h, other).mmf_rate,
    "capacity": lambda h, other: rsma_env.capacity(h, other),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_array_functions_refuse_or_convert(name):
    function, h, other = FUNCTIONS[name], rayleigh(0, COUNT), np.linspace(0.1, 0.9, COUNT)
    np.testing.assert_array_equal(function(np.asfortranarray(h), strided(other)), function(h, other))
    for wrong in h[:4], h[0, 0], h[..., :0], h[:, :0], h.astype(str), h.astype(object):
        with pytest.raises(InputError):
            function(wrong, other)
    for wrong in other[:4], other + 1j, other.astype(str):
        with pytest.raises(InputError):
            function(h, wrong)


@pytest.mark.parametrize("env_id", ["RSMA-PowerSplit-v0", "RSMA-Queues-v0"])
def test_an_env_steps_without_the_checks_and_still_shares_its_task(env_id, monkeypatch):
    env, envs = gym.make(env_id).unwrapped, gym.make_vec(env_id, 3)
    for one in env, envs:
        one.reset(seed=0)
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(envs))]
    monkeypatch.setattr("rsma_env._protocol.layout.Layout.checked", None)
    for one in env, envs, *copies:
        one.task.episode_length = 1
        assert np.all(one.step(one.action_space.sample())[2])
