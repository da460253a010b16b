"""The search for a yardstick of a task in NumPy: angles, long actions and effort."""

from typing import ClassVar

import numpy as np
import pytest

import rsma_env
from own_tasks import Savings, registered
from reference import fair_rate
from rsma_env import InputError, Reference


class Turning(rsma_env.Task):
    """The best angles are those of the channel's entries."""

    action_names = tuple("abcd")
    action_bounds = (-np.pi, np.pi)
    action_periodic = True

    def value(self, slots, actions):
        return np.cos(actions - np.angle(slots["channels"]).reshape(-1, 4)).sum(1)


class Precoding(rsma_env.Task):
    defaults: ClassVar = {"num_antennas": 4}
    action_names = tuple(f"entry {i}" for i in range(24))
    action_bounds = (-1, 1)

    def value(self, slots, actions):
        scale = 10 ** (slots["snr_db"] / 20) / np.linalg.norm(actions, axis=1).clip(min=1e-12)
        precoders = (actions[:, :12] + 1j * actions[:, 12:]) * scale[:, None]
        return fair_rate(slots["channels"], precoders.reshape(-1, 3, 4))


def found_by(kind, count, effort=1):
    task = rsma_env.make_task(registered(kind))
    slots = task.begin(np.random.default_rng(0), count)
    return slots, task.value(slots, task.all_references["best_found"].search(slots, effort))


def test_the_search_wraps_angles_around():
    class Walled(Turning):
        action_periodic = False

    assert found_by(Turning, 300)[1].min() > 3.999
    assert found_by(Walled, 300)[1].min() < 3.99


def test_an_env_clips_an_angle_like_any_other_number():
    task = rsma_env.make_task(registered(Turning))
    np.testing.assert_array_equal(task.from_agent([4.0, -4.0, 1.0, 0.0]), [[np.pi, -np.pi, 1.0, 0.0]])


@pytest.mark.parametrize("marks", [(True, False), "yes", (0, 1, 2, 3), None, [[True], True]])
def test_unsound_marks_of_angles_are_named(marks):
    class Marked(Turning):
        action_periodic = marks

    with pytest.raises(InputError, match=r"Marked\.action_periodic must be True, False or 4 of them"):
        rsma_env.make_task(registered(Marked))


def test_a_long_action_comes_close_to_the_solver():
    slots, found = found_by(Precoding, 8)
    assert found.mean() > 0.99 * rsma_env.solve(slots["channels"], slots["snr_db"]).mmf_rate.mean()


def test_more_effort_is_never_behind_in_any_slot():
    gains = found_by(Turning, 50, effort=3)[1] - found_by(Turning, 50)[1]
    assert gains.min() >= 0 < gains.max()


def test_a_search_is_refused_where_it_could_not_be_checked():
    class Searching(Savings):
        def references(self):
            return {"mine": Reference("mine", lambda slots: slots["purse"] * 0, search=lambda slots, effort: None)}

    with pytest.raises(InputError, match="has a search, which is only for"):
        rsma_env.make_task(registered(Searching))
