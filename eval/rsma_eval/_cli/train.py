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
from rsma_env import DEFAULT_ENV_ID, find_task
from rsma_env import _checks as checks
from rsma_eval._cli import values
from rsma_eval._cli.console import Update, progress_bars, say
from rsma_eval._cli.eval import score
from rsma_eval._cli.options import Train
from rsma_eval._cli.ranges import range_flags
from rsma_eval._report.page import claim_report_folder
from rsma_eval._scoring.setting.setting import MAX_EPISODES


def _arguments(options: Train, words: list[str]) -> dict[str, Any]:
    """What `train` and `train_seeds` both take."""
    recipe: list[Any] = [options.recipe] if options.recipe else []
    recipe.append(values.assignments("--set", chain(*options.set)))
    recipe.append({"env": values.env_keywords(options.env_options, options.file_options)})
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
            flags, _ = parser.parse_known_args(shlex.split(command))
            if flags.episodes:
                return flags.episodes
    return None


def _seeds_in(folder: Path) -> list[int]:
    """Empty if it is a single run, or none."""
    return [int(run.name.removeprefix("seed-")) for run in rsma_agents.list_runs(folder) if run != folder]


def _seeds(options: Train, out: Path) -> list[int]:
    """Empty for a single run."""
    if options.seeds and options.seed is not None:
        raise checks.InputError("Give either --seed or --seeds.")
    seeds = values.seed_list(options.seeds) if options.seeds else []
    saved = _seeds_in(out)
    if options.resume and not seeds and saved:
        seeds = saved if options.seed is None else [options.seed]
    source = options.extend or options.start_from
    if source and not seeds and options.seed is None:
        seeds = _seeds_in(Path(source).expanduser())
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
    notes: list[str] = []
    show = warnings.showwarning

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
    agents = [outcome for outcome in outcomes.values() if not isinstance(outcome, Exception)]
    if agents:
        started = [*(agent.folder for agent in agents), *rsma_agents.list_runs(out)] if options.resume else []
        episodes = options.episodes or _saved_episodes(started)
        score(agents, out / REPORT, overwrite=True, notes=tuple(notes), episodes=episodes)
        say(f"Run:    {out}")


def _train_and_score(options: Train, arguments: dict[str, Any], out: Path) -> int:
    seeds = _seeds(options, out)
    has_run = bool(rsma_agents.list_runs(out))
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
            out,
            seeds,
            jobs=options.jobs,
            ray=options.ray,
            then=report,
            progress=lambda seed, *state: _show(update, f"seed {seed}", *state),
            **arguments,
        )
    return int(any(isinstance(outcome, Exception) for outcome in outcomes.values()))


def _say_ranges(options: Train) -> None:
    for flag, given in range_flags(options.env_options).items():
        if len(given) == 2 and not any(mark in word for word in given for mark in ":="):
            say(f"rsma: {flag} {' '.join(given)} is read as the range {':'.join(given)}.")


def _folder_stem(options: Train) -> str:
    """The name of a run that has no --out."""
    if options.extend:
        return f"{Path(options.extend).resolve().name}-extended"
    if options.start_from:
        return f"{Path(options.start_from).resolve().name}-tuned"
    return f"{find_task(options.env_options.env or DEFAULT_ENV_ID)}-{options.algorithm or 'ppo'}"


def run(options: Train, words: list[str]) -> int:
    if options.resume and options.out is None:
        raise checks.InputError("--resume needs --out, the folder of the run.")
    if options.episodes is not None:
        checks.integer("episodes", options.episodes, 1, MAX_EPISODES)
    _say_ranges(options)
    arguments = _arguments(options, words)
    stem = _folder_stem(options)
    with nullcontext(options.out.expanduser()) if options.out else new_folder(Path("runs"), stem) as out:
        return _train_and_score(options, arguments, out)
