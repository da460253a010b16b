"""Scoring any number of agents beside the references and baselines."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsma_env import _checks as checks
from rsma_eval._printable import Result
from rsma_eval._scoring.counting.slots_file import SlotsFile, checked_path
from rsma_eval._scoring.match import Progress, score_policies
from rsma_eval._scoring.players.given import gather
from rsma_eval._scoring.players.lineup import line_up
from rsma_eval._scoring.players.solvers import checked_names, refusal
from rsma_eval._scoring.setting.resolve import resolve_setting
from rsma_eval._scoring.setting.setting import Wishes
from rsma_eval._scoring.warning_notes import noting_warnings


def evaluate(
    agents: Any = (),
    env_id: str | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    snr_points: Sequence[float] | None = None,
    outage_rate: float = 1.0,
    all_samples: bool = False,
    allow_pickle: bool = False,
    vecnormalize: Any = None,
    batched: bool | Mapping[str, bool] | None = None,
    baselines: Sequence[str] = (),
    save_slots: Any = None,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> Result:
    """Score agents, references and baselines on the same unseen channels, in batches.

    Args:
        agents: a run folder, a folder of seeds, a pretrained env id, an `Agent`, an SB3 model or zip, or a
            callable from observations to actions; or a list of them; or a dict from names to them, in which a
            list is the seeds of one policy. Runs that differ only in their seed are grouped anyway.
        env_id: by default the agents' own; "module:Id" imports a task.
            `env_keywords` change the keywords that they were trained with.
        episodes: by default enough for the task's `test_slots`, or every sample of a file or array once.
        seed: chooses the test channels, which no training seed shares.
        snr_points: play every channel at each of these SNRs in dB, instead of at the env's `snr_db`.
        outage_rate: a slot with a lower rate, in bit/s/Hz, is an outage.
        all_samples: also score the part of a file that a run was trained and validated on.
        allow_pickle: load SB3 zips and their statistics, which can run any code.
        vecnormalize: the `VecNormalize` of a saved SB3 model, or its file; a list with one for each model; or a
            dict from agents' names. By default a model's own, or the file that RL Zoo keeps beside a zip.
        batched: whether callables take a batch (True) or one observation (False), for all of them or as a dict
            from names. By default they get batches only if that changes no action.
        baselines: solvers to add as policies: "sca", "wmmse", "gpi" or "fast", or for another scheme "sca-sdma",
            "wmmse-noma" and so on.
        save_slots: an .npz or .mat file for every slot's channels, and each policy's action and measure there.
        progress: called with the slots done and the slots in all.
    """
    wishes = Wishes(env_id, env_keywords, episodes, seed, snr_points, outage_rate, all_samples)
    solvers, path = checked_names(baselines), None if save_slots is None else checked_path(save_slots)
    warned: list[str] = []
    with noting_warnings(warned):
        groups = gather(agents, checks.flag("allow_pickle", allow_pickle), vecnormalize)
        setting = resolve_setting([member for group in groups for member in group.members], wishes)
        for name in solvers:
            if reason := refusal(name, setting.task):
                raise checks.InputError(reason)
        policies = line_up(groups, setting, batched, solvers)
    return score_policies(setting, policies, warned, progress, SlotsFile(path, setting, policies) if path else None)
