import itertools

import numpy as np
import pytest

import surface_reference
from rsma_env import solve, solve_ris

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("objective", "size", "target"),
    [
        ("max_min", (4, 4, 32), 0.995),
        ("max_min", (4, 2, 32), 0.995),
        ("max_min", (3, 4, 64), 0.995),
        ("sum_rate", (4, 4, 32), 0.99),
    ],
)
def test_the_joint_solver_matches_an_independent_search(objective, size, target):
    links = surface_reference.links(2029, 40, *size)
    found = surface_reference.value(*links, solve_ris(*links, objective=objective), objective)[0]
    searched = surface_reference.searched_value(*links, objective)
    print(
        f"{objective} {size}: {found.mean() / searched.mean():.5f} of the search, {min(found / searched):.4f} at worst"
    )
    assert searched.mean() >= 0.99 * found.mean(), "the search is too weak to tell"
    assert found.mean() >= target * searched.mean()


def test_one_bit_on_eight_elements_matches_an_exhaustive_search():
    links = surface_reference.links(2029, 100, 4, 4, 8)
    every = np.array(list(itertools.product([0, np.pi], repeat=8)))[:, None]
    exhaustive = solve(surface_reference.channels(*links[:3], every), links[3]).value.max(0)
    found = surface_reference.value(*links, solve_ris(*links, phase_bits=1))[0]
    print(f"{found.mean() / exhaustive.mean():.5f} of the exhaustive search, {min(found / exhaustive):.4f} at worst")
    assert found.mean() >= 0.995 * exhaustive.mean()
