"""`rsma train`."""

import argparse
import shlex
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from rsma_agents._lock import locked, new_folder
from rsma_agents._plan import DEFAULT_ALGORITHM, DEFAULT_ENV_ID, Request, recipe_changes
from rsma_agents._recipe import merge
from rsma_agents._run import REPORT, is_run, read_config, seed_folders
from rsma_agents._seeds import Outcomes, Placement, trained_seeds
from rsma_agents._tensorboard import require_tensorboard
from rsma_agents._train import finish, mend, prepare
from rsma_env import _checks as checks
from rsma_env._tasks.task import known_env_id
from rsma_eval._cli import values
from rsma_eval._cli.console import Update, progress_bars, say
from rsma_eval._cli.eval import score
from rsma_eval._cli.options import Train
from rsma_eval._report.page import claim_report_folder
from rsma_eval._scoring.evaluate import MAX_EPISODES


def _request(options: Train, words: list[str]) -> Request:
    changes = merge(recipe_changes(options.recipe, None, {}), values.assignments("--set", chain(*options.set)))
    changes = recipe_changes(changes, options.steps, values.env_keywords(options.env_options, options.file_options))
    command = shlex.join(["rsma", "train", *words])
    return Request(options.env_options.env, options.algorithm, options.seed, options.holdout, changes, command)


def _folder_stem(request: Request) -> str:
    return f"{known_env_id(request.env_id or DEFAULT_ENV_ID)}-{request.algorithm or DEFAULT_ALGORITHM}"


def _saved_episodes(out: Path, seeds: list[int]) -> int | None:
    """The --episodes of the command that started the run, or else its sibling seeds."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--episodes", type=int)
    for folder in [*(out / f"seed-{seed}" for seed in seeds), *seed_folders(out).values()] if seeds else [out]:
        with suppress(ValueError, OSError, argparse.ArgumentError):  # a seed that failed, or an edited command
            if episodes := parser.parse_known_args(shlex.split(read_config(folder).command or ""))[0].episodes:
                return episodes
    return None


def _seeds(options: Train, out: Path) -> list[int]:
    """Empty for a single run."""
    if options.seeds and options.seed is not None:
        raise checks.InputError("Give either --seed or --seeds.")
    seeds = values.seed_list(options.seeds) if options.seeds else []
    if options.resume and not seeds and not is_run(out) and (saved := seed_folders(out)):
        seeds = list(saved) if options.seed is None else [options.seed]
    if options.ray and not seeds:
        return [options.seed or 0]
    if options.jobs is not None and not seeds:
        raise checks.InputError("--jobs is for several --seeds.")
    return seeds


def _show(update: Update, name: str, steps: int, total: int, ratio: float | None) -> None:
    update(name, steps, total, "" if ratio is None else f"validation {ratio:.3%}")


@contextmanager
def _resume_hint(out: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, OSError):
        if is_run(out) or seed_folders(out):
            say(f"To continue from the last checkpoint: rsma train --resume --out {shlex.quote(str(out))}")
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


def _train_one(options: Train, request: Request, out: Path, update: Update) -> Outcomes:
    trainer = prepare(out, request, options.resume, options.overwrite)
    mend(trainer, out)
    return {0: finish(trainer, out, partial(_show, update, "training"), options.tensorboard)}


def _train_and_score(options: Train, request: Request, out: Path) -> int:
    seeds, has_run = _seeds(options, out), is_run(out) or bool(seed_folders(out))
    if options.resume and not has_run:
        say(f"{out} holds no run yet, so this starts one.")
    if not has_run and out.is_dir():
        claim_report_folder(out / REPORT, options.overwrite)

    with _noted_warnings() as notes, ExitStack() as locks:  # the locks hold until the report is written
        with _resume_hint(out), progress_bars() as update:
            if seeds:
                training = trained_seeds(
                    out, seeds, request, Placement(options.jobs, options.ray), options.resume, options.overwrite,
                    options.tensorboard, lambda seed, *state: _show(update, f"seed {seed}", *state),
                )  # fmt: skip
                outcomes = locks.enter_context(training)
            else:
                locks.enter_context(locked(out))
                outcomes = _train_one(options, request, out, update)
        failures = {seed: outcome for seed, outcome in outcomes.items() if isinstance(outcome, Exception)}
        for seed, error in failures.items():
            say(f"rsma: error: seed {seed} failed: {error} (--resume tries it again)")
        if agents := [outcome for seed, outcome in outcomes.items() if seed not in failures]:
            episodes = options.episodes or (_saved_episodes(out, seeds) if options.resume else None)
            score(agents, out / REPORT, overwrite=True, notes=tuple(notes), episodes=episodes)
            say(f"Run:    {out}")
    return 1 if failures else 0


def run(options: Train, words: list[str]) -> int:
    if options.resume and options.out is None:
        raise checks.InputError("--resume needs --out, the folder of the run.")
    if options.episodes is not None:
        checks.integer("episodes", options.episodes, 1, MAX_EPISODES)
    if options.tensorboard:
        require_tensorboard()
    request = _request(options, words)
    with nullcontext(options.out) if options.out else new_folder(Path("runs"), _folder_stem(request)) as out:
        return _train_and_score(options, request, out)
