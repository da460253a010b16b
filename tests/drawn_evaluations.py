"""Evaluations with seeded, random keywords, and the checks that their saved slots must pass."""

import json

import numpy as np
import pytest

import counted_tasks  # noqa: F401
import link_reference
import recount
import reference
import rsma_env
import rsma_eval
import surface_files
import surface_reference
import uplink_reference

MANY = "RSMA-MultiUser-v0"
UPLINK = "RSMA-Uplink-v0"
LINK_FIELDS = ("sic_error", "blocklength", "circuit_power_w")
# For each kind of evaluation: an env, and the choices for its keywords. The last keyword is the one to sweep.
KINDS = {
    "split": ("RSMA-PowerSplit-v0", {"episode_length": [1, 3], "num_antennas": [2, 3]}),
    "estimate": ("RSMA-ImperfectCSIT-v0", {"observation": ["features", "csi"], "csit_error": [0.02, 0.3]}),
    "beams": ("RSMA-Beamforming-v0", {"normalize_action": [False, True], "num_antennas": [2, 4]}),
    "sorted": (MANY, {"sort_users": [True], "csit_error": [0.0, 0.1], "num_users": [3, 4]}),
    "minima": (MANY, {"objective": ["sum_rate"], "num_users": [3], "sort_users": [True, False],
                      "weights": [None, [1, 2, 3]], "min_rates": [0.3, 1.5]}),
    "other actions": (MANY, {"objective": ["sum_rate"], "num_users": [2], "action": ["split", "precoders"],
                             "csit_error": [0.0, 0.2], "min_rates": [0.0, 1.0]}),
    "battery": ("RSMA-Battery-v0", {"episode_length": [2, 4], "capacity": [1.5, 6.0]}),
    "queues": ("RSMA-Queues-v0", {"episode_length": [2], "arrival_rate": [0.2, 0.3]}),
    "no yardstick": ("Savings-v0", {"episode_length": [1, 4]}),
    "state and events": ("Overdraft-v0", {"episode_length": [2, 5]}),
    "events": ("Fragile-v0", {"episode_length": [1, 2], "num_antennas": [2, 3]}),
    "cost": ("Miss-v0", {"scale": [1e-9, 1e7], "least": [0.0, 1e-3, -2.0]}),
    "noise": ("Toss-v0", {"edge": [0.0, 2.0]}),
    "link": (MANY, {"num_users": [2, 3], "sort_users": [True, False], "sic_error": [0.0, 0.1],
                    "blocklength": [50, None]}),
    "efficiency": (MANY, {"objective": ["energy_efficiency"], "num_users": [2], "num_antennas": [2],
                          "action": ["structured", "split", "precoders"], "csit_error": [0.0, 0.1],
                          "min_rates": [0.0, 0.5], "blocklength": [None, 300], "circuit_power_w": [0.2, 3.0]}),
    "surface": (surface_files.ENV, {"num_users": [2, 3], "num_antennas": [2], "num_elements": [3, 5],
                                    "action": ["structured", "phases", "precoders"], "sic_error": [0.0, 0.1],
                                    "phase_bits": [2, None]}),
    "uplink": (UPLINK, {"sort_users": [True, False], "num_antennas": [1, 2], "num_users": [2, 3]}),
    "uplink split": (UPLINK, {"action": ["split"], "num_users": [2], "num_antennas": [1, 3]}),
}  # fmt: skip


def agent(rng, task):
    """A random network of one layer."""
    space = task.action_space()
    weights = rng.standard_normal((2000, space.shape[0]))

    def act(observations):
        shares = 0.5 + 0.5 * np.sin(observations @ weights[: observations.shape[1]])
        return space.low + (space.high - space.low) * shares

    return act


def evaluations(kind, seed, folder):
    """Each result with its file. The seed decides between a range of SNRs, SNR points, a channel file and a sweep."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    env_id, choices = KINDS[kind]
    keywords = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    task = rsma_env.make_task(env_id, **keywords)
    agents = {"one": agent(rng, task), "three": [agent(rng, task) for _ in range(3)]}
    options = {"episodes": int(rng.integers(9, 30)), "seed": seed, "outage_rate": rng.uniform(0.5, 3), "batched": True}
    options["save_slots"] = folder / "slots.npz"

    way = ("range", "points", "file", "sweep")[seed % 4]
    if way == "range":
        keywords["snr_db"] = (5, 25)
    if way == "points":
        options["snr_points"] = [20, 4]
    if way == "file":
        source = task.source
        np.save(folder / "channels.npy", reference.rayleigh(seed, 40, source.num_antennas, source.num_users))
        keywords["channel"] = {"file": str(folder / "channels.npy"), "axes": "sample,user,antenna"}
    if way == "file" and task.data_keywords:
        links = surface_files.links(40, source.num_users, source.num_antennas, source.num_elements, seed)
        keywords |= surface_files.save(folder / "links.npz", links)
    if way != "sweep":
        return [(rsma_eval.evaluate(agents, env_id, **options, **keywords), options["save_slots"])]

    key = list(choices)[-1]
    del keywords[key]
    tasks = {value: rsma_env.make_task(env_id, **keywords, **{key: value}) for value in choices[key]}
    agents["one"] = {value: agent(rng, task) for value, task in tasks.items()}
    swept = rsma_eval.sweep(agents, {key: choices[key]}, env_id, **options, **keywords)
    assert not swept.has_failures
    return [
        (result, folder / f"slots-{key}={'None' if value is None else format(value, 'g')}.npz")
        for value, result in swept.points
    ]


def check_rows(result, saved):
    for row, recounted in zip(result.rows, recount.rows_of(saved), strict=True):
        assert row.keys() == recounted.keys()
        for name, figure in row.items():
            assert figure == recounted[name], f"{name} is {figure}, and {recounted[name]} when recounted: {row}"

    assert list(saved["policies"]) == [policy["name"] for policy in result.policies]
    for i, name in enumerate(saved["policies"]):
        row = result.row(name)
        assert saved["values"][i].mean() == pytest.approx(row["mean_value"])
        for event, shares in zip(saved["event_names"], saved["events"], strict=True):
            share = row[f"{event}_share"]
            assert shares[i].mean() == pytest.approx(np.nan if share is None else share, nan_ok=True)
        first_seed = list(saved["seed_policies"]).index(name)
        np.testing.assert_array_equal(saved["actions"][i], saved["seed_actions"][first_seed])


def check_states(task, saved, slots, actions):
    """Each state follows from the slot before it."""
    goes_on = np.flatnonzero(saved["slot"] < task.episode_length - 1)
    for name, following in task.transition(slots, actions).items():
        np.testing.assert_allclose(slots[name][goes_on + 1], following[goes_on], atol=1e-12)


def check_replay(saved):
    keywords = json.loads(str(saved["env_keywords"]))
    keywords.pop("sort_users", None)  # saved actions list the users as the channels do
    task = rsma_env.make_task(str(saved["env_id"]), **keywords)
    plans = dict(zip(saved["plan_policies"], saved["plans"], strict=True))
    replayed = 0
    for seed, name in enumerate(saved["seed_policies"]):
        slots = recount.slots_of(saved, seed)
        actions = plans.get(name, saved["seed_actions"][seed])
        if np.isnan(actions).all():
            assert all(np.isnan(slots[entry]).all() for entry in task.state)
            continue

        replayed += 1
        outcome = task.outcome_of(slots, actions)
        if name in plans:
            assert (outcome[task.measure.key] <= saved["seed_values"][seed] + 1e-12).all()
        else:
            np.testing.assert_allclose(outcome[task.measure.key], saved["seed_values"][seed], rtol=1e-9, atol=1e-20)
        for event, amounts in zip(saved["event_names"], saved["seed_events"], strict=True):
            np.testing.assert_allclose(outcome[event].reshape(len(actions), -1).max(1), amounts[seed], atol=1e-9)
        check_states(task, saved, slots, actions)
        if seed == 0 and len(saved["strategy_names"]):
            assert list(task.group(slots, actions)) == list(saved["strategy_names"][saved["strategy"]])
        if task.solver_arguments is not None:
            check_precoders(task, saved, seed, task.allocation(slots, actions).precoders)
        if saved["env_id"] == UPLINK:
            check_streams(saved, seed, task.allocation(slots, actions))
        if "slot_reflected" in saved:
            links = saved["channels"], saved["slot_incident"][0], saved["slot_reflected"][0]
            link = {name: value for name, value in keywords.items() if name in LINK_FIELDS}
            again, _ = surface_reference.value(*links, saved["snr_db"], task.allocation(slots, actions), link=link)
            np.testing.assert_allclose(again, saved["seed_values"][seed], atol=1e-7)
    assert replayed >= 3  # an agent, the constant and the random policy


def check_streams(saved, seed, sent):
    """The uplink's rates once more, and the bound, which is the first row's."""
    rates = uplink_reference.rates(saved["channels"], sent.powers, sent.order).min(1)
    np.testing.assert_allclose(rates, saved["seed_values"][seed], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(uplink_reference.bound(saved["channels"], saved["snr_db"]), saved["values"][0])


def check_precoders(task, saved, seed, precoders):
    """The rates once more, from what is sent over the saved channels."""
    values = saved["seed_values"][seed]
    goal = task.solver_arguments
    if "link" in goal or goal.get("objective") == "energy_efficiency":
        link = {name: value for name, value in json.loads(str(saved["env_keywords"])).items() if name in LINK_FIELDS}
        terms = goal["objective"], link, goal.get("weights", 1.0), goal.get("min_rates", 0.0)
        again, shortfalls = link_reference.value(saved["channels"], precoders, saved["snr_db"], *terms)
        np.testing.assert_allclose(again, values, atol=1e-7)
        for amounts in saved["seed_events"]:
            np.testing.assert_allclose(shortfalls, amounts[seed], atol=1e-7)
        return
    if goal.get("objective", "max_min") == "max_min":
        np.testing.assert_allclose(reference.fair_rate(saved["channels"], precoders), values, atol=1e-7)
        return
    rates, shortfalls = reference.sum_rate(saved["channels"], precoders, goal["weights"], goal["min_rates"])
    np.testing.assert_allclose(rates[shortfalls == 0], values[shortfalls == 0], atol=1e-7)
    for amounts in saved["seed_events"]:
        np.testing.assert_allclose(shortfalls, amounts[seed], atol=1e-7)


def check(kind, seed, folder):
    for result, path in evaluations(kind, seed, folder):
        saved = dict(np.load(path))
        check_rows(result, saved)
        check_replay(saved)
