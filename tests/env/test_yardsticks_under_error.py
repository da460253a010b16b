"""The yardsticks for an estimated channel, at both ends of the error's range."""

import numpy as np
import pytest

import rsma_env


def values_of(env_id, keys, count, **keywords):
    task = rsma_env.make_task(env_id, **keywords)
    slots = task.begin(np.random.default_rng(0), count)
    return slots, *(task.outcome(task.all_references[key], slots)[task.measure.key] for key in keys)


@pytest.mark.parametrize(("users", "error"), [(3, 1e-4), (4, 1e-6)])
def test_trusting_a_good_estimate_does_not_beat_the_sample_average(users, error):
    keywords = {"num_users": users, "num_antennas": 2, "snr_db": 50, "csit_error": error}
    _, averaged, trusting = values_of("RSMA-MultiUser-v0", ["sample_average", "trusting"], 20, **keywords)
    assert trusting.mean() <= 1.001 * averaged.mean()


@pytest.mark.parametrize("objective", ["max_min", "sum_rate"])
def test_with_no_knowledge_the_sample_average_is_as_good_as_one_blind_stream(objective):
    keywords = {"num_users": 3, "num_antennas": 2, "snr_db": 20, "csit_error": 1, "objective": objective}
    keys = ["sample_average", "optimised_sdma", "capacity"]
    slots, averaged, sdma, bound = values_of("RSMA-MultiUser-v0", keys, 30, **keywords)
    assert ((averaged > 0) & (averaged <= bound)).all()
    assert ((sdma >= 0) & (sdma <= bound)).all()

    from_one_antenna = np.log2(1 + 100 * np.abs(slots["channels"][..., 0]) ** 2)
    blind = from_one_antenna.min(1) / 3 if objective == "max_min" else from_one_antenna.mean(1)
    assert averaged.mean() >= 0.9 * blind.mean()  # 30 channels leave that much to luck


def test_without_an_error_the_best_t_given_the_estimate_is_the_oracle():
    keys = ["best_given_estimate", "oracle"]
    _, found, best = values_of("RSMA-ImperfectCSIT-v0", keys, 200, snr_db=10, csit_error=0)
    np.testing.assert_allclose(found, best, rtol=1e-9)
