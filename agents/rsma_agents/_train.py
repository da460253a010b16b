"""Starting and resuming one run."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsma_agents import _run as run
from rsma_agents._data import reopen_samples
from rsma_agents._lock import locked
from rsma_agents._plan import (
    DEFAULT_ALGORITHM,
    DEFAULT_ENV_ID,
    Request,
    inherit,
    plan_run,
    recipe_changes,
    require_same,
)
from rsma_agents._repair import repair
from rsma_agents._storage import write_atomically
from rsma_agents._tensorboard import mirrored, require_tensorboard
from rsma_agents._trainer import Progress, Trainer
from rsma_env._checks import InputError


def prepare(folder: Path, request: Request, resume: bool = False, overwrite: bool = False) -> Trainer:
    """Nothing is written until the whole request has proved sound. With `resume`, a missing run is started.

    The caller holds the folder's lock, from here until it has read what it needs of the run.
    """
    if resume and overwrite:
        raise InputError("Choose either to resume or to overwrite.")
    if resume and run.is_run(folder):
        saved = run.read_config(folder)
        asked, samples = plan_run(inherit(saved, request))
        require_same(folder, asked, "A run resumes only with the options and the channels that started it.")
        if asked.env_keywords != saved.env_keywords:  # the channel file has moved
            saved = replace(saved, env_keywords=asked.env_keywords, data=asked.data)
            write_atomically(folder / run.CONFIG, saved.to_json())
        return Trainer(saved, samples)
    run.claim_folder(folder, overwrite)
    config, samples = plan_run(request)
    trainer = Trainer(config, samples)
    run.start_run(folder, config)
    return trainer


def reopen(folder: Path) -> Trainer:
    config = run.read_config(folder)
    return Trainer(config, reopen_samples(config.env_keywords["channel"], config.data) if config.data else None)


def mend(trainer: Trainer, folder: Path) -> None:
    repair(folder, trainer, lambda: reopen(folder))


def finish(trainer: Trainer, folder: Path, progress: Progress | None, tensorboard: bool) -> run.TrainedAgent:
    if tensorboard:
        with mirrored(folder, progress) as mirror:
            trainer.run(folder, mirror)
    else:
        trainer.run(folder, progress)
    return run.load(folder)


def train(
    out: run.PathLike,
    env_id: str = DEFAULT_ENV_ID,
    *,
    algorithm: str = DEFAULT_ALGORITHM,
    seed: int = 0,
    steps: int | None = None,
    recipe: run.PathLike | Mapping[str, Any] | None = None,
    holdout: float | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: Progress | None = None,
    **env_keywords: Any,
) -> run.TrainedAgent:
    """Train an agent into the run folder `out`, and return its best checkpoint.

    Args:
        algorithm: "ppo", "sac" or "td3".
        steps: env steps, rounded up to whole rollouts. The recipe's by default.
        recipe: changes to the shipped recipe, as a dict or a TOML file.
        holdout: the share of a channel file that is set aside, half to validate and half to test. 0.2 by default.
        overwrite: replace a run that is already at `out`.
        tensorboard: also write the learning curve for TensorBoard.
        progress: called with the steps done, the steps in all and the latest validation ratio.
    """
    folder = Path(out).expanduser()
    if tensorboard:
        require_tensorboard()
    request = Request(env_id, algorithm, seed, holdout, recipe_changes(recipe, steps, env_keywords))
    with locked(folder):
        return finish(prepare(folder, request, overwrite=overwrite), folder, progress, tensorboard)


def resume(out: run.PathLike, *, tensorboard: bool = False, progress: Progress | None = None) -> run.TrainedAgent:
    """Continue the run at `out` from its last checkpoint, with the result that an unbroken run would have.

    Damaged or missing weights, zip or curve are rebuilt from the checkpoint.
    """
    folder = Path(out).expanduser()
    if not run.is_run(folder):
        raise InputError(f"{folder} holds no run to resume.")
    if tensorboard:
        require_tensorboard()
    with locked(folder):
        trainer = reopen(folder)
        mend(trainer, folder)
        return finish(trainer, folder, progress, tensorboard)
