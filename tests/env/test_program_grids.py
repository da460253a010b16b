"""The dynamic programs where the states that matter differ by orders of magnitude."""

import numpy as np
import pytest

import rsma_env
from reference import rayleigh

CHANNELS = rayleigh(0, 16)


def mean_value(task, key="optimum", options=None):
    rng = np.random.default_rng(0)
    return task.episode_values(task.all_references[key], rng, task.begin(rng, 100, options)).mean()


def battery(**keywords):
    return rsma_env.make_task("RSMA-Battery-v0", channel=CHANNELS, **keywords)


@pytest.mark.parametrize(
    ("capacity", "poor", "rich", "snr_db"), [(1e4, 0.01, 100, 10), (1e6, 1e-3, 1e5, 10), (1e6, 0, 1e4, 40)]
)
def test_a_rich_weather_that_never_comes_costs_the_battery_nothing(capacity, poor, rich, snr_db):
    drought = {"weather_persistence": 1, "initial_weather_chance": 0, "snr_db": snr_db}
    wide = battery(capacity=capacity, harvest_means=(poor, rich), **drought)
    narrow = battery(capacity=3, harvest_means=(poor, poor), **drought)
    assert mean_value(wide) == pytest.approx(mean_value(narrow), rel=1e-3)
    assert mean_value(wide) > mean_value(wide, "fixed_share")


def test_a_battery_that_starts_fuller_than_the_harvests_can_fill_it_is_planned_for():
    given = mean_value(battery(capacity=1e4), options={"battery": 1e4})
    assert given == pytest.approx(mean_value(battery(capacity=1e4, initial_battery=1e4)), rel=1e-3)
