import re

import numpy as np
import pytest

import rsma_agents
from reference import rayleigh
from rsma_eval import evaluate
from small_runs import SMALL


def note(agent, **keywords):
    notes = [one for one in evaluate(agent, episodes=50, **keywords).notes if "trained on" in one]
    assert len(notes) <= 1
    return "".join(notes)


@pytest.mark.parametrize(
    "keywords", [{}, {"channel": "rician"}, {"snr_points": [10, 20]}, {"channel": rayleigh(1, 99)}]
)
def test_familiar_slots_get_no_note(small_run, keywords):
    assert not note(small_run, **keywords)


@pytest.mark.parametrize(
    ("keywords", "share", "cause"),
    [
        ({"snr_points": [15, 70]}, 50, "received SNR"),
        ({"weak_user_db": -50, "snr_db": 60}, 100, "gap between"),
        ({"channel": np.array([[[1, 0], [0.5, 0]], *[[[1, 0], [0.5, 0.5]]] * 3]), "snr_db": 9}, 25, "orthogonality"),
    ],
)
def test_unfamiliar_slots_are_counted_and_explained(small_run, keywords, share, cause):
    assert re.match(
        rf"About {share}% of the slots .*{re.escape(str(small_run))} .*{cause}", note(small_run, **keywords)
    )


def test_the_estimates_error_counts(tmp_path):
    agent = rsma_agents.train(tmp_path, "RSMA-ImperfectCSIT-v0", recipe=SMALL, csit_error=0.1)
    assert "csit_error is not within -10 to -10 dB" in note(agent, csit_error=0.5)


def test_the_pretrained_agent_is_judged_by_its_wide_training():
    assert not note("RSMA-PowerSplit-v0", channel="cell")
    assert "the pretrained agent" in note("RSMA-PowerSplit-v0", snr_db=80)


def test_a_run_on_a_file_keeps_the_general_caution(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 200, 3))
    agent = rsma_agents.train(tmp_path / "run", recipe=SMALL, channel=str(tmp_path / "h.npy"))
    assert "trained on other channels" in note(agent, channel="rayleigh")
