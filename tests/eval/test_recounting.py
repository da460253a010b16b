"""Every figure is a plain function of the saved slots. tests/slow/test_recounting_widely.py draws more cases."""

import pytest

from drawn_evaluations import KINDS, check

pytestmark = pytest.mark.usefixtures("quick_fits")


def cases():
    """Two of the four ways for each kind. The id of the env keeps the multi-user cases on one worker."""
    for number, (kind, (env_id, _)) in enumerate(KINDS.items()):
        for seed in number, number + 2:
            yield pytest.param(kind, seed, id=f"{env_id}, {kind}, {seed}")


@pytest.mark.parametrize(("kind", "seed"), list(cases()))
def test_numpy_recounts_every_row_and_the_actions_replay(kind, seed, tmp_path, monkeypatch):
    monkeypatch.setattr("rsma_eval._scoring.setting.batches._BATCH_EPISODES", 8)  # so that each case streams
    check(kind, seed, tmp_path)
