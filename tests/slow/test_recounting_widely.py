"""tests/eval/test_recounting.py on every kind of evaluation in every way, twice."""

import pytest

from drawn_evaluations import KINDS, check

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(100, 108))
@pytest.mark.parametrize("kind", KINDS)
def test_numpy_recounts_every_row_and_the_actions_replay(kind, seed, tmp_path):
    check(kind, seed, tmp_path)
