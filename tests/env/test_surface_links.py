"""Users' own three links, whose rows must stay together."""

import gymnasium as gym
import numpy as np
import pytest

import rsma_env
import surface_reference
from rsma_env import InputError, make_task, open_links
from surface_files import ENV, LINKS, links, rows_of, save

ENTRIES = ("channels", "incident", "reflected")


def keywords_of(arrays):
    return dict(zip(LINKS, arrays, strict=True))


def assert_links(samples, expected):
    for found, wanted in zip(samples.links(), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


@pytest.mark.parametrize("names", [LINKS, LINKS[1:]])
def test_every_slot_is_one_row_of_each_link(names, tmp_path):
    arrays = keywords_of(links())
    files = save(tmp_path / "w.npz", arrays.values())
    envs = gym.make_vec(ENV, 30, episode_length=2, **{name: files[name] for name in names})
    envs.reset(seed=0)
    met = set()
    for step in range(4):
        slot = envs.unwrapped.slot
        rows = [rows_of(slot[name.replace("channel", "channels")], arrays[name]) for name in names]
        assert (np.array(rows) == rows[0]).all()
        met.update(rows[0])
        if step == 0:
            (tmp_path / "w.npz").unlink()
            envs.unwrapped.snr_db = 5  # which builds the task again, from what has been read
        envs.step(envs.action_space.sample())
    assert len(met) > 15

    chosen = envs.unwrapped.task.begin(np.random.default_rng(0), 2, rows=[7, -1])
    assert list(rows_of(chosen["reflected"], arrays["reflected"])) == [7, 19]
    assert chosen["channels"].all()


def test_one_incident_link_serves_all_samples_and_all_parts():
    direct, incident, reflected = links()
    part = open_links(direct, incident[3], reflected).part(5, 9)
    assert_links(part, [direct[5:9], incident[[3] * 4], reflected[5:9]])
    task = make_task(ENV, **part.as_keywords(), element_gain_db=20)
    slots = task.begin(np.random.default_rng(0), 1, rows=[2])
    np.testing.assert_allclose(slots["reflected"][0], 10 * reflected[7])
    np.testing.assert_array_equal(slots["channels"][0], direct[7])


def test_what_is_dropped_from_one_link_is_dropped_from_all(tmp_path):
    direct, incident, reflected = links(users=4)
    incident[2, 0, 0] = np.nan
    reflected[5, 3] = np.nan
    reflected[6, 1] = np.nan  # of a user who is not kept
    direct[8, 0] = reflected[8, 0] = 0
    direct[9, 0] = 0  # whom the surface still reaches
    options = {"channel": {"drop_nan": True}, "incident": {"conjugate": True}}
    options["reflected"] = {"users": [3, 0], "drop_blocked": True}
    samples = open_links(**save(tmp_path / "w.npz", [direct, incident, reflected], **options))
    kept = np.delete(np.arange(20), [2, 5, 8])
    assert_links(samples, [direct[kept][:, [3, 0]], incident[kept].conj(), reflected[kept][:, [3, 0]]])
    with pytest.raises(InputError, match="incident: 1 of 20 samples hold NaN"):
        open_links(**save(tmp_path / "w.npz", [direct, incident, reflected]))


def test_normalize_keeps_the_balance_of_the_two_paths(tmp_path):
    direct, incident, reflected = links()
    files = save(tmp_path / "w.npz", [1e-5 * direct, incident, 1e-5 * reflected], channel={"normalize": True})
    factor = np.mean(np.abs(direct) ** 2) ** -0.5
    assert_links(open_links(**files), [factor * direct, incident, factor * reflected])


@pytest.mark.parametrize("direct_link", [True, False])
def test_physical_gains_are_observed_near_one_and_give_the_same_rates(direct_link):
    direct, incident, reflected = links(elements=32)
    task = make_task(
        ENV,
        **keywords_of([1e-6 * direct, 1e-3 * incident, 1e-3 * reflected]),
        direct_link=direct_link,
        tx_power_dbm=40,
        noise_power_dbm=-90,
    )
    slots = task.begin(np.random.default_rng(0), 20, rows=np.arange(20))
    seen = task.reconstruct(task.observe(slots))
    assert np.mean(np.abs(seen["incident"]) ** 2) == pytest.approx(1, rel=0.1)
    assert 1e-3 < np.mean(np.abs(seen["reflected"]) ** 2) < 1

    phases = np.random.default_rng(0).uniform(0, 6, (20, 32))
    received = surface_reference.channels(*(seen[name] for name in ENTRIES), phases)
    received *= 10 ** (seen["snr_db"][:, None, None] / 20)
    expected = 10**0.5 * surface_reference.channels(direct * direct_link, incident, reflected, phases)
    np.testing.assert_allclose(received, expected, atol=1e-4)


def test_paths_in_different_units_get_a_warning():
    direct, incident, reflected = links()
    with pytest.warns(UserWarning, match="too weak to matter"):
        make_task(ENV, incident=1e-3 * incident, reflected=1e-3 * reflected)
    with pytest.warns(UserWarning, match="Does the surface lack a path loss"):
        make_task(ENV, channel="cell")
    with pytest.warns(UserWarning, match="Does the surface lack a path loss"):
        make_task(ENV, **keywords_of([1e-5 * direct, incident, reflected]), snr_db=110)
    assert make_task(ENV, channel="cell", element_gain_db=-135).source.reference_gain_db < -100


D, G, R = links()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"incident": G[:, :4]}, "incident and reflected must have the same number of elements, but have 4 and 5"),
        ({"channel": D[:, :2]}, "direct and reflected must have the same number of users"),
        ({"channel": D[..., :1]}, "direct and incident must have the same number of antennas"),
        ({"incident": G[:7]}, "incident and reflected must have the same number of samples"),
        ({"channel": D[0]}, "direct and reflected must have the same number of samples"),
        ({"reflected": None}, "Give reflected too"),
        ({"num_users": 2}, "not cut into groups"),
        ({"num_elements": 4}, "num_elements is 4"),
        ({"channel": "rician", "num_antennas": 4}, "num_antennas is 4"),
        ({"surface_k_factor": 10}, "for the modelled surface"),
        ({"channel": D[:, :1], "reflected": R[:, :1]}, "For one user there are"),
        ({"channel": rsma_env.open_channel(D, 2, 4)}, "regrouped"),
        ({"incident": G * np.nan}, "incident must be finite"),
        ({"incident": 1e200 * G, "reflected": 1e200 * R}, "finite|too large"),
    ],
)
def test_links_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        make_task(ENV, **keywords_of([D, G, R]) | changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": {"pair_seed": 0}}, "cannot be paired"),
        ({"reflected": {"normalize": True}}, "element_gain_db scales the surface"),
        ({"channel": {"users": [0, 1]}, "reflected": {"users": [1, 0]}}, "must keep the same users"),
        ({"incident": {"axes": None}}, "incident: .* more than one way"),
        ({"incident": {"axes": "user,antenna,sample"}}, "has the axes 'element' and 'antenna'"),
        ({"reflected": {"axes": "antenna,element,sample"}}, "and no 'antenna'"),
        ({"incident": {"conjugate": "false"}}, "must be True or False"),
    ],
)
def test_options_that_would_part_the_links_are_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        open_links(**save(tmp_path / "w.npz", [D, G, R], **options))


def test_several_axes_of_samples_must_fold_in_one_order(tmp_path):
    np.savez(tmp_path / "w.npz", G=G[:16].reshape(4, 4, 5, 2), R=R[:16].reshape(4, 4, 3, 5))
    incident = {"file": tmp_path / "w.npz", "variable": "G", "axes": "drop,subcarrier,element,antenna"}
    reflected = incident | {"variable": "R", "axes": "drop,subcarrier,user,element"}
    assert_links(open_links(None, incident, reflected), [0 * D[:16], G[:16], R[:16]])
    with pytest.raises(InputError, match="rows would not match"):
        open_links(None, incident, reflected | {"axes": "subcarrier,drop,user,element"})


@pytest.mark.parametrize("is_long", [True, False])
def test_a_table_names_its_elements(is_long, tmp_path):
    for name, hop, (rows, columns) in ("g", G, ("element", "antenna")), ("r", R, ("user", "element")):
        if is_long:
            lines = [f"{columns},sample,{rows},re,im"]
            lines += [f"{c},{s},{r},{value.real},{value.imag}" for (s, r, c), value in np.ndenumerate(hop)]
        else:
            places = list(np.ndindex(hop.shape[1:]))
            lines = [",".join(f"h_{columns}{c}_{rows}{r}_{part}" for r, c in places for part in ("re", "im"))]
            lines += [",".join(map(str, sample.ravel().view(float))) for sample in hop]
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    assert_links(open_links(D, tmp_path / "g.csv", tmp_path / "r.csv"), [D, G, R])


@pytest.mark.parametrize(
    ("shapes", "offer", "doubts"),
    [
        (
            {"a": (4, 4, 100), "b": (100, 4, 100), "c": (4, 100, 100)},
            "--variable a --axes user,antenna,sample --incident w.npz variable=b axes=element,antenna,sample",
            ["order of the axes of 'a'", "which of 'b' and 'c'"],
        ),
        ({"a": (50, 2, 3), "b": (2, 16), "c": (50, 16, 3)}, "variable=b axes=antenna,element --reflected", []),
        ({"H": (4, 4, 50), "H_est": (4, 4, 50), "H_err": (4, 4, 50)}, None, []),
        ({"a": (4, 2, 9), "b": (16, 2, 9), "c": (4, 15, 9)}, None, []),
    ],
)
def test_inspect_notices_a_trio_and_says_what_its_shapes_leave_open(shapes, offer, doubts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("w.npz", **{name: np.full(shape, 1j, np.complex64) for name, shape in shapes.items()})
    report = rsma_env.inspect_file("w.npz")
    text = "\n".join(report.surface)
    assert text in str(report)
    assert offer in text if offer else not text
    assert all(doubt in text for doubt in doubts)
    assert ("cannot decide" in text) == bool(doubts)


def test_the_station_and_the_surface_are_a_team():
    task = make_task(ENV, num_users=2, num_elements=3, action="precoders", num_antennas=1)
    assert rsma_env.Roles(task).places == {"station": list(range(3, task.action_size)), "surface": [0, 1, 2]}
    assert all("element" in task.action_names[place] for place in task.team_actions["surface"])
