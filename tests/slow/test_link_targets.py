import numpy as np
import pytest

import link_reference
import reference
from rsma_env import Link, capacity, solve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("setting", link_reference.SETTINGS)
def test_the_fast_solver_matches_an_independent_search_on_a_real_link(setting):
    users, antennas, objective, link = link_reference.SETTINGS[setting]
    h, snr_db = reference.many_users(2028, 60, users, antennas)

    def value_of(**how):
        return link_reference.value(h, solve(h, snr_db, **how).precoders, snr_db, objective, link)[0]

    fast = value_of(objective=objective, link=Link(**link))
    ideal = value_of(objective=objective.replace("energy_efficiency", "sum_rate"))
    searched = link_reference.searched_value(h, snr_db, objective, link)
    worst = np.min(fast[searched > 0] / searched[searched > 0])
    print(
        f"{setting}: fast / search {fast.mean() / searched.mean():.5f} on the mean, {worst:.5f} at worst;"
        f" the ideal link's solver / fast {ideal.mean() / fast.mean():.4f}"
    )
    assert searched.mean() >= 0.99 * fast.mean(), "the search is too weak to tell"
    assert fast.mean() >= 0.999 * searched.mean()
    assert worst >= 0.97
    assert (fast <= capacity(h, snr_db, objective, link=Link(**link))).all()
