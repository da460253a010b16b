"""`rsma train`."""

import argparse
import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import rsma_agents
from rsma_agents._lock import new_folder
from rsma_agents._storage import REPORT
from rsma_env import _checks as checks
from rsma_env import find_task
from rsma_eval._cli import values
from rsma_eval._cli.console import Update, progress_bars, say
from rsma_eval._cli.eval import score
from rsma_eval._cli.options import Train
from rsma_eval._report.page import claim_report_folder
from rsma_eval._scoring.setting.setting import MAX_EPISODES


def _arguments(options: Train, words: list[str]) -> dict[str, Any]:
    """What `train` and `train_seeds` both take."""
    recipe = [
        *([options.recipe] if options.recipe else []),
        values.assignments("--set", chain(*options.set)),
        {"env": values.env_keywords(options.env_options, options.file_options)},
    ]
    given = {
        name: getattr(options, name)
        for name in ("algorithm", "steps", "holdout", "resume", "overwrite", "start_from", "extend", "tensorboard")
    }
    return given | {
        "env_id": options.env_options.env,
        "recipe": recipe,
        "command": shlex.join(["rsma", "train", *words]),
    }


def _saved_episodes(folders: list[Path]) -> int | None:
    """The --episodes of the command that started one of these runs."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--episodes", type=int)
    for folder in folders:
        with suppress(ValueError, OSError, argparse.ArgumentError):  # a seed that failed, or an edited command
            command = rsma_agents.read_config(folder).command or ""
            if episodes := parser.parse_known_args(shlex.split(command))[0].episodes:
                return episodes
    return None


def _seeds(options: Train, out: Path) -> list[int]:
    """Empty for a single run."""
    if options.seeds and options.seed is not None:
        raise checks.InputError("Give either --seed or --seeds.")
    seeds = values.seed_list(options.seeds) if options.seeds else []
    saved = [int(run.name.removeprefix("seed-")) for run in rsma_agents.list_runs(out) if run != out]
    if options.resume and not seeds and saved:
        seeds = saved if options.seed is None else [options.seed]
    if (source := options.extend or options.start_from) and not seeds and options.seed is None:
        runs = rsma_agents.list_runs(source)
        seeds = [int(run.name.removeprefix("seed-")) for run in runs if run != Path(source).expanduser()]
    if options.ray and not seeds:
        return [options.seed or 0]
    if options.jobs is not None and not seeds:
        raise checks.InputError("--jobs is for several --seeds.")
    return seeds


def _show(update: Update, name: str, steps: int, total: int, ratio: float | None) -> None:
    update(name, steps, total, "" if ratio is None else f"validation {ratio:.3%}")


@contextmanager
def _resume_hint(out: Path, env_id: str | None) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if rsma_agents.list_runs(out):
            task = ["--env", env_id] if env_id and ":" in env_id else []
            command = shlex.join(["rsma", "train", "--resume", "--out", str(out), *task])
            say(f"To continue from the last checkpoint: {command}")
        raise


@contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """They are still shown as they arise, each once."""
    notes, show = list[str](), warnings.showwarning

    def note(message: Any, *arguments: Any, **keywords: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            show(message, *arguments, **keywords)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield notes


def _report(options: Train, out: Path, outcomes: Mapping[int, Any], notes: list[str]) -> None:
    for seed, outcome in outcomes.items():
        if isinstance(outcome, Exception):
            say(f"rsma: error: seed {seed} failed: {outcome} (--resume tries it again)")
    if agents := [outcome for outcome in outcomes.values() if not isinstance(outcome, Exception)]:
        started = [*(agent.folder for agent in agents), *rsma_agents.list_runs(out)] if options.resume else []
        episodes = options.episodes or _saved_episodes(started)
        score(agents, out / REPORT, overwrite=True, notes=tuple(notes), episodes=episodes)
        say(f"Run:    {out}")


def _train_and_score(options: Train, arguments: dict[str, Any], out: Path) -> int:
    seeds, has_run = _seeds(options, out), bool(rsma_agents.list_runs(out))
    if options.resume and not has_run:
        say(f"{out} holds no run yet, so this starts one.")
    if not has_run and out.is_dir():
        claim_report_folder(out / REPORT, options.overwrite)

    def report(outcomes: Mapping[int, Any]) -> None:
        """Called while the runs are still locked."""
        training.close()
        _report(options, out, outcomes, notes)

    with _noted_warnings() as notes, ExitStack() as training:
        training.enter_context(_resume_hint(out, options.env_options.env))
        update = training.enter_context(progress_bars())
        if not seeds:
            progress = partial(_show, update, "training")
            rsma_agents.train(out, seed=options.seed, progress=progress, then=lambda one: report({0: one}), **arguments)
            return 0
        outcomes = rsma_agents.train_seeds(
            out, seeds, jobs=options.jobs, ray=options.ray, then=report,
            progress=lambda seed, *state: _show(update, f"seed {seed}", *state), **arguments,
        )  # fmt: skip
    return int(any(isinstance(outcome, Exception) for outcome in outcomes.values()))


def run(options: Train, words: list[str]) -> int:
    if options.resume and options.out is None:
        raise checks.InputError("--resume needs --out, the folder of the run.")
    if options.episodes is not None:
        checks.integer("episodes", options.episodes, 1, MAX_EPISODES)
    for name in "snr_db", "weak_user_db", "csit_error":
        given = getattr(options.env_options, name)
        if isinstance(given, tuple) and len(given) == 2 and not any(mark in word for word in given for mark in ":="):
            say(f"rsma: --{name.replace('_', '-')} {' '.join(given)} is read as the range {':'.join(given)}.")
    arguments = _arguments(options, words)
    stem = f"{find_task(options.env_options.env or 'RSMA-PowerSplit-v0')}-{options.algorithm or 'ppo'}"
    if source := options.extend or options.start_from:
        stem = f"{Path(source).resolve().name}-{'extended' if options.extend else 'tuned'}"
    with nullcontext(options.out.expanduser()) if options.out else new_folder(Path("runs"), stem) as out:
        return _train_and_score(options, arguments, out)
