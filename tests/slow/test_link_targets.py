import time

import numpy as np
import pytest

import link_reference
import reference
import rsma_agents
import rsma_eval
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


@pytest.mark.parametrize("setting", link_reference.SETTINGS)
def test_the_shipped_gradient_recipe_nears_the_yardstick_on_a_real_link(setting, tmp_path):
    users, antennas, objective, link = link_reference.SETTINGS[setting]
    keywords = {"num_users": users, "num_antennas": antennas, "objective": objective, **link}
    started = time.process_time()
    run = rsma_agents.train(tmp_path, "RSMA-MultiUser-v0", algorithm="gradient", **keywords)
    seconds = time.process_time() - started

    result = rsma_eval.evaluate({"agent": run}, episodes=2000)
    rows = {name: result.row(name) for name in ("agent", "solver for the ideal link", "optimised SDMA")}
    shares = [
        f"{name} {row['ratio']:.4f} ({row['ratio_low']:.4f} to {row['ratio_high']:.4f})" for name, row in rows.items()
    ]
    print(f"{setting}: {'; '.join(shares)}; {seconds:.0f} s of CPU time")
    # Where the ideal link's solver is below 97%, this is also above that.
    assert rows["agent"]["ratio"] >= 0.97
