"""A surface's own links in training, evaluation and `rsma solve`."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest

import reference
import rsma_agents
import rsma_env
import rsma_eval
from rsma_env import InputError
from rsma_eval._report.figures.sweep import value_against_key
from surface_files import ENV, LINKS, flags, links, rows_of, save

pytestmark = pytest.mark.usefixtures("quick_fits")

FIXTURES = Path(__file__).parents[1] / "fixtures"
TINY = {"steps": 256, "n_envs": 64, "batch_size": 64, "checkpoints": 2, "validation_episodes": 8}
ARRAYS = links()


@pytest.fixture(autouse=True)
def _quick_constant(monkeypatch):
    monkeypatch.setattr("rsma_env._protocol.constant._FIT_SLOTS", 200)
    monkeypatch.setattr("rsma_env._protocol.constant._polish_tries", lambda task: 1)


def scored(folder, *agents, **keywords):
    """The rows of the data that an evaluation plays, and its notes."""
    result = rsma_eval.evaluate(list(agents), ENV, save_slots=folder / "slots.npz", **keywords)
    reflected = np.load(folder / "slots.npz")["slot_reflected"][0]
    return list(rows_of(reflected, ARRAYS[2])), " ".join(result.notes)


@pytest.mark.parametrize("names", [LINKS, LINKS[1:]])
def test_training_validation_and_test_rows_stay_apart(names, tmp_path, monkeypatch):
    files = save(tmp_path / "w.npz", ARRAYS)
    met = set()
    observe = rsma_env.task_type(ENV).observe

    def noting(task, slots):
        if len(task.source.samples) < 20:  # the whole is only asked for its sizes
            met.add((len(task.source.samples), *set(rows_of(slots["reflected"], ARRAYS[2]))))
        return observe(task, slots)

    with monkeypatch.context() as patch:
        patch.setattr(rsma_env.task_type(ENV), "observe", noting)
        agent = rsma_agents.train(tmp_path / "run", ENV, recipe=TINY, **{name: files[name] for name in names})
    assert {row for size, *rows in met if size == 16 for row in rows} == set(range(16))
    assert {row for size, *rows in met if size != 16 for row in rows} == {16, 17}
    assert list(agent.config.data["links"]) == list(names)

    assert scored(tmp_path, agent)[0] == [18, 19]
    # The same hops beside another direct link, or none, and as arrays.
    assert scored(tmp_path, agent, channel="rician", direct_link=False)[0] == [18, 19]
    assert scored(tmp_path, agent, **dict(zip(LINKS, ARRAYS, strict=True)))[0] == [18, 19]
    rows, notes = scored(tmp_path, agent, channel=ARRAYS[0][:4], incident=ARRAYS[1][:4], reflected=ARRAYS[2][:4])
    assert rows == [0, 1, 2, 3]
    assert "seems to hold channels that an agent was trained on" in notes


def test_a_run_knows_each_of_its_links_again(tmp_path):
    files = save(tmp_path / "w.npz", ARRAYS)
    first = rsma_agents.train(tmp_path / "first", ENV, recipe=TINY, element_gain_db=3, **files)
    modelled = {"channel": "rayleigh", "num_users": 3, "num_antennas": 2, "num_elements": 5}
    with pytest.warns(UserWarning, match="element_gain_db=3, which is not applied"):
        tuned = rsma_agents.train(
            tmp_path / "tuned", start_from=first.folder, incident=None, reflected=None, **modelled
        )
    rows, notes = scored(tmp_path, tuned, incident=files["incident"], reflected=files["reflected"])
    assert rows == [18, 19]
    assert "num_elements=5 is not applied" in notes

    other = links(seed=1)
    result = rsma_eval.evaluate(first, **dict(zip(LINKS, other, strict=True)), episodes=2)
    assert result.setting["data"]["scored"] == [0, 20]
    assert "trained on other channels" in " ".join(result.notes)
    assert "seen" not in " ".join(result.notes)
    assert "check that they belong together" in " ".join(rsma_eval.evaluate(first, channel=other[0]).notes)

    moved = save(tmp_path / "moved.npz", ARRAYS)
    save(tmp_path / "w.npz", [ARRAYS[0], other[1], ARRAYS[2]])
    with pytest.raises(InputError, match="split no longer holds: incident in"):
        rsma_agents.resume(first.folder)
    with pytest.raises(InputError, match="resumes only with"):
        rsma_agents.train(first.folder, resume=True, **files)
    assert rsma_agents.train(first.folder, resume=True, **moved).env_keywords["incident"] == moved["incident"]
    with pytest.raises(InputError, match="so incident cannot change"):
        rsma_agents.train(tmp_path / "longer", extend=first.folder, steps=10**4, **files)
    assert rsma_agents.resume(first.folder).config.data["pairs_sha256"] == first.config.data["pairs_sha256"]


def test_lines_of_sight_are_not_taken_for_the_training_data(tmp_path):
    def sightlines(seed):
        direct, incident, reflected = links(seed=seed)
        return [direct, np.exp(1j * np.angle(incident)), 0.1 * np.exp(1j * np.angle(reflected))]

    agent = rsma_agents.train(tmp_path / "run", ENV, recipe=TINY, **save(tmp_path / "w.npz", sightlines(0)))
    assert agent.config.has_seen(rsma_env.open_links(None, *sightlines(0)[1:]))
    assert not agent.config.has_seen(rsma_env.open_links(*sightlines(1)))


def test_the_commands_take_the_three_links(rsma):
    save("w.npz", ARRAYS)
    recipe = [f"{key}={value}" for key, value in TINY.items()]
    printed = rsma("train", "--env", ENV, "--channel", "w.npz", *flags("w.npz"), "--out", "run", "--set", *recipe)
    assert "3 users, 2 antennas, 5 elements" in printed.out
    assert "Only the last 2 of 20 samples are scored" in " ".join(printed.out.split())
    with warnings.catch_warnings(action="default"):
        printed = rsma("eval", "run", "--channel", "w.npz", *flags("w.npz"), "--conjugate", "--episodes", "2")
    assert "--conjugate holds for the channel file alone" in " ".join(printed.err.split())


def test_a_single_sample_can_be_scored():
    direct, incident, reflected = (one[0] for one in ARRAYS)
    result = rsma_eval.evaluate(env_id=ENV, channel=direct, incident=incident, reflected=reflected, snr_db=10)
    best = rsma_env.solve_ris(direct, incident, reflected, 10).value
    assert result.row("joint solver")["mean_value"] == pytest.approx(best)


@pytest.mark.parametrize("conjugated", [(), LINKS, ("incident",), ("channel", "reflected")])
def test_the_output_of_solve_suits_the_values_in_the_file(conjugated, rsma):
    arrays = links(count=4)
    save("w.npz", arrays)
    words = flags("w.npz")
    words.insert(8, f"conjugate={'incident' in conjugated}")
    words.append(f"conjugate={'reflected' in conjugated}")
    words += ["--conjugate"] if "channel" in conjugated else []
    printed = rsma("solve", "w.npz", *words, "--snr-db", "15", "--phase-bits", "2", "--users", 2, 0, "--out", "a.npz")
    saved = dict(np.load("a.npz"))
    assert str(saved["formula"]) in printed.out
    assert (saved["file_users"] == [2, 0]).all()
    np.testing.assert_allclose(np.exp(4j * saved["phases"]), 1)

    # The formula that it prints, followed to the letter.
    direct, incident, reflected = arrays[0][:, [2, 0]], arrays[1], arrays[2][:, [2, 0]]
    received, channels = str(saved["formula"]).split(" with H = ")
    hops = [
        hop.conj() if f"conj({name})" in channels else hop
        for name, hop in zip(LINKS[1:], (incident, reflected), strict=True)
    ]
    h = direct + (hops[1] * np.exp(1j * saved["phases"])[:, None]) @ hops[0]
    rates = reference.fair_rate(h.conj() if received == "y = H x" else h, saved["precoders"])
    np.testing.assert_allclose(rates, saved["value"], atol=1e-9)
    assert ("conj(" in channels) == (0 < len(conjugated) < 3)

    meant = [
        one.conj() if name in conjugated else one
        for name, one in zip(LINKS, (direct, incident, reflected), strict=True)
    ]
    np.testing.assert_allclose(saved["value"], rsma_env.solve_ris(*meant, 15, phase_bits=2).value)


def test_the_command_that_inspect_prints_meets_the_closed_form_for_one_user(rsma):
    direct, incident, reflected = links(count=3, users=1, antennas=1, elements=8)
    save("my links.mat", [direct, incident, reflected])
    command = next(line for line in rsma("inspect", "my links.mat").out.splitlines() if "rsma solve" in line)
    rsma(*shlex.split(command)[1:], "--out", "a.csv")
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    amplitude = np.abs(direct) + np.abs(reflected) @ np.abs(incident)
    np.testing.assert_allclose(table["value"], np.log2(1 + 10 * amplitude.ravel() ** 2), rtol=1e-6)
    assert "phases_7" in table.dtype.names


def test_allocations_with_phases_keep_their_format(rsma):
    save("w.npz", links(count=2))
    rsma("solve", "w.npz", *flags("w.npz")[4:], "--direct-link", "False", "--snr-db", "10", "--out", "a.npz")
    old = dict(np.load(FIXTURES / "allocations-3" / "allocations.npz"))
    new = dict(np.load("a.npz"))
    assert new["format_version"] == old["format_version"] == 3
    assert [(name, one.shape) for name, one in new.items()] == [(name, one.shape) for name, one in old.items()]
    np.testing.assert_allclose(new["value"], old["value"], rtol=1e-2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (flags("w.npz")[:8], "go together"),
        ([*flags("w.npz")[:4], "--phase-bits", "2"], "are for a surface"),
        ([*flags("w.npz"), "--method", "sca"], "Only --method fast"),
        ([*flags("w.npz"), "--direct-link", "False"], "leaves unread"),
    ],
)
def test_solve_refuses_what_has_no_effect(words, message, rsma):
    save("w.npz", ARRAYS)
    assert message in rsma("solve", "w.npz", *words, "--snr-db", "10", status=2).err


def test_sweeps_over_the_elements_and_the_bits():
    sizes = {"num_users": 2, "num_antennas": 2, "episodes": 6, "snr_db": 10}
    by_elements = rsma_eval.sweep([], {"num_elements": [2, 16]}, ENV, **sizes)
    few, many = (row["mean_value"] for row in by_elements.rows_of("joint solver"))
    assert many > few
    drawn = [text.get_text() for text in value_against_key(by_elements).legends[0].get_texts()]
    assert {"no surface", "random phases"} < set(drawn)
    assert len({row["mean_value"] for row in by_elements.rows_of("no surface")}) == 1

    rounded = rsma_agents.baseline("random", ENV, num_elements=8, phase_bits=1, num_users=2, num_antennas=2)
    by_bits = rsma_eval.sweep([rounded], {"phase_bits": [1, None]}, episodes=6)
    coarse, exact = (row["mean_value"] for row in by_bits.rows_of("joint solver"))
    assert exact > coarse
