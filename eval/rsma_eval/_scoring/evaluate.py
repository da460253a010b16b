"""Scoring any number of agents beside the references and baselines."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from rsma_env._checks import InputError
from rsma_eval._printable import Result
from rsma_eval._scoring.counting.slots_file import SlotsFile, checked_path
from rsma_eval._scoring.given_env import given_env
from rsma_eval._scoring.match import Progress, score_policies
from rsma_eval._scoring.players.given import Group, Handling, gather, members_of, with_wrap
from rsma_eval._scoring.players.lineup import line_up
from rsma_eval._scoring.players.searching import effort_and_keywords, require_search
from rsma_eval._scoring.players.solvers import checked_names, refusal
from rsma_eval._scoring.setting.resolve import resolve_setting
from rsma_eval._scoring.setting.setting import Wishes
from rsma_eval._scoring.warning_notes import noting_warnings


def _refuse_points(groups: list[Group]) -> None:
    for group in groups:
        if group.points is not None:
            raise InputError(
                f"{group.name} has a model for each value, which is for rsma_eval.sweep. Give a list, or "
                "rsma_eval.Team({...}) if they are the agents of one team."
            )


def evaluate(
    agents: Any = (),
    env_id: Any = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    snr_points: Sequence[float] | None = None,
    outage_rate: float = 1.0,
    all_samples: bool = False,
    allow_pickle: bool = False,
    vecnormalize: Any = None,
    wrap: Any = None,
    batched: bool | Mapping[str, bool] | None = None,
    baselines: Sequence[str] = (),
    save_slots: str | os.PathLike[str] | None = None,
    search_effort: int | None = None,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> Result:
    """Score agents, references and baselines on the same unseen channels, in batches.

    Args:
        agents: a run folder, a folder of seeds, a pretrained env id, an .onnx file, an `Agent`, an SB3 model or zip,
            a torch module, an object with `predict`, a function from observations to actions, or a `Team`; or a list
            of them; or a dict from names to them, in which a list is the seeds of one policy. Runs that differ only in
            their seed are grouped anyway.
        env_id: by default that of the runs, or else the power split; "module:Id" imports a task. An env, such as
            `model.get_env()`, stands for its id, its keywords and its wrappers. `env_keywords` change the keywords.
        episodes: by default enough for the task's `test_slots`, or every sample of a file or array once.
        seed: chooses the test channels, which no training seed shares.
        snr_points: play every channel at each of these SNRs in dB, instead of at the env's `snr_db`.
        outage_rate: a slot with a lower rate, in bit/s/Hz, is an outage.
        all_samples: also score the part of a file that a run was trained and validated on.
        allow_pickle: load SB3 zips and their statistics, which can run any code.
        vecnormalize: the `VecNormalize` of a saved SB3 model, or its file; a list with one for each model; or a
            dict from agents' names. By default a model's own, or the file that RL Zoo keeps beside a zip.
        wrap: a function from our single env to the wrapped one, a Gymnasium env or an SB3 `VecEnv`, for wrappers
            that cannot be reached, as for a zip. It holds for all of your own agents, or as a dict from names.
        batched: whether callables take a batch (True) or one observation (False), for all of them or as a dict
            from names. By default they get batches only if that changes no action.
        baselines: solvers to add as policies: "sca", "wmmse", "gpi" or "fast", or for another scheme "sca-sdma",
            "wmmse-noma" and so on.
        save_slots: an .npz or .mat file for every slot's channels, and each policy's action and measure there.
        search_effort: for a yardstick that is searched for, how many times the usual work to spend, 1 to 1024. If
            the task has a keyword of this name, it is that keyword.
        progress: called with the slots done and the slots in all.
        env_keywords: the env's, such as `num_antennas` or `channel`.

    Returns:
        A `Result`, to print, to read by `row`, or to give to `write_report`.

    Example:
        >>> import rsma_eval
        >>> result = rsma_eval.evaluate({"half": lambda observation: [0.5]}, episodes=200)
        >>> result.row("half")["mean_rate"] < result.row("oracle")["mean_rate"]
        True
    """
    env = given_env(env_id)
    solvers = checked_names(baselines)
    path = None if save_slots is None else checked_path(save_slots)
    warned: list[str] = []
    with noting_warnings(warned):
        groups = gather(agents, Handling(allow_pickle, vecnormalize, batched, env.wrappers))
        groups, env_keywords = with_wrap(groups, wrap, env.env_id, env_keywords)
        _refuse_points(groups)
        effort, env_keywords = effort_and_keywords(search_effort, members_of(groups), env.env_id, env_keywords)
        keywords = env.keywords_with(env_keywords, () if snr_points is None else ("snr_db",))
        wishes = Wishes(env.env_id, keywords, episodes, seed, snr_points, outage_rate, all_samples)
        setting = resolve_setting(members_of(groups), wishes)
        require_search(setting, effort)
        for name in solvers:
            reason = refusal(name, setting.task)
            if reason:
                raise InputError(reason)
        policies = line_up(groups, setting, solvers, effort)

    saved = SlotsFile(path, setting, policies) if path else None
    return score_policies(setting, policies, warned, progress, saved)
