"""Starting and resuming one run."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsma_agents._lock import locked
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.loading import TrainedAgent, load
from rsma_agents._storage import write_atomically
from rsma_agents._training.lineage import refuse_overlap, source_of
from rsma_agents._training.plan import plan_run, require_same
from rsma_agents._training.repair import repair
from rsma_agents._training.request import RecipeChanges, Request, inherit, recipe_changes
from rsma_agents._training.tensorboard import mirrored, require_tensorboard
from rsma_agents._training.trainer import Progress, Trainer
from rsma_env import ChannelSet
from rsma_env._checks import InputError


def _reopen_channels(config: RunConfig) -> tuple[ChannelSet, dict[str, Any]]:
    """The samples of the run's file, and by keyword the options that read them."""
    notes: list[str] = []
    found = config.reopen_by_keyword(notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found


def prepare(folder: Path, request: Request, resume: bool = False, overwrite: bool = False) -> Trainer:
    """Nothing is written until the whole request has proved sound. With `resume`, a missing run is started.

    The caller holds the folder's lock, from here until it has read what it needs of the run.
    """
    if resume and overwrite:
        raise InputError("Choose either to resume or to overwrite.")
    refuse_overlap(request.source, folder)
    if resume and run.is_run(folder):
        return _prepare_resumed(folder, request)
    return _prepare_new(folder, request, overwrite)


def _prepare_resumed(folder: Path, request: Request) -> Trainer:
    saved = run.read_config(folder)
    saved_kind = saved.parent.get("kind") if saved.parent else None
    if request.source and request.source.kind != saved_kind:
        raise InputError(f"{folder} was not started with {request.source.flag}, so it cannot resume with it.")

    request = inherit(saved, request)
    if saved.data and not request.names_data(request.env_id or saved.env_id):
        _, readings = _reopen_channels(saved)
        request = replace(request, changes=recipe_changes(request.changes, None, readings))
    asked, samples = plan_run(request)
    require_same(folder, asked, "A run resumes only with the options and the channels that started it.")

    if asked.env_keywords != saved.env_keywords:  # the channel file has moved
        saved = replace(saved, env_keywords=asked.env_keywords, data=asked.data)
        write_atomically(folder / run.CONFIG, saved.to_json())
    return Trainer(saved, samples)


def _prepare_new(folder: Path, request: Request, overwrite: bool) -> Trainer:
    run.claim_folder(folder, overwrite)
    config, samples = plan_run(request)
    trainer = Trainer(config, samples)
    if request.source:
        parent = request.source.agent(request.seed)
        trainer.take_over(parent.folder)
    run.start_run(folder, config)
    if request.source:
        trainer.save_start(folder)
    return trainer


def reopen(folder: Path) -> Trainer:
    """The trainer of a run that has been started."""
    config = run.read_config(folder)
    config.require_task()
    if not config.data:
        return Trainer(config)
    samples, _ = _reopen_channels(config)
    return Trainer(config, samples)


def mend(trainer: Trainer, folder: Path) -> None:
    """Rebuild the files that are damaged or missing."""
    repair(folder, trainer, lambda: reopen(folder))


def finish(trainer: Trainer, folder: Path, progress: Progress | None, tensorboard: bool) -> TrainedAgent:
    """Train to the end."""
    if tensorboard:
        with mirrored(folder, progress) as mirror:
            trainer.run(folder, mirror)
    else:
        trainer.run(folder, progress)
    return load(folder)


def train(
    out: run.PathLike,
    env_id: str | None = None,
    *,
    algorithm: str | None = None,
    seed: int | None = None,
    steps: int | None = None,
    recipe: RecipeChanges = None,
    holdout: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: run.PathLike | None = None,
    extend: run.PathLike | None = None,
    tensorboard: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
    then: Callable[[TrainedAgent], object] | None = None,
    **env_keywords: Any,
) -> TrainedAgent:
    """Train an agent, and save it as a run.

    Args:
        out: the run's folder. See docs/training.md for its files.
        env_id: RSMA-PowerSplit-v0 by default. "module:Id" imports a task of your own.
        algorithm: "ppo" (the default), "sac", "td3", "ddpg", or "gradient" for a task with a `gradient_model`.
        seed: 0 by default.
        steps: env steps, rounded up to whole rollouts. The recipe's by default.
        recipe: changes to the shipped recipe, as a dict, a TOML file or a list of them. "wide" is the recipe of the
            pretrained agents.
        holdout: the share of a channel file that is set aside, half to validate and half to test. 0.2 by default.
        resume: continue the run at `out`, if there is one. What is not given is then taken from it.
        overwrite: replace a run that is already at `out`.
        start_from: a run, or the env id of a pretrained agent, to fine-tune. What is not given is taken from it.
        extend: a finished run to train on, to `steps` in all. Either source stays as it is.
        tensorboard: also write the learning curve for TensorBoard.
        progress: called with the steps done, the steps in all and the latest validation ratio.
        command: the command line to record in the run.
        then: called with the agent while the folder is still locked, as to write its report.
        env_keywords: the env's, such as `snr_db` or `channel`.

    Returns:
        The `TrainedAgent` that did best on validation.

    Raises:
        InputError: if `out` holds a run, and neither `resume` nor `overwrite` is set.

    Example:
        >>> import rsma_agents
        >>> agent = rsma_agents.train("runs/mine", "RSMA-PowerSplit-v0", num_antennas=4)  # doctest: +SKIP
    """
    folder = Path(out).expanduser()
    if tensorboard:
        require_tensorboard()
    changes = recipe_changes(recipe, steps, env_keywords)
    source = source_of(start_from, extend)
    request = Request(env_id, algorithm, seed, holdout, changes, command, source=source)
    with locked(folder):
        trainer = prepare(folder, request, resume, overwrite)
        mend(trainer, folder)
        agent = finish(trainer, folder, progress, tensorboard)
        del trainer  # it holds a file's channels
        if then:
            then(agent)
        return agent


def resume(out: run.PathLike, *, tensorboard: bool = False, progress: Progress | None = None) -> TrainedAgent:
    """Continue the run at `out` from its last checkpoint, with the result that an unbroken run would have.

    Damaged or missing weights, zip or curve are rebuilt from the checkpoint.

    Args:
        out: the run's folder.
        tensorboard: also write the learning curve for TensorBoard.
        progress: as in `train`.

    Returns:
        The `TrainedAgent` that did best on validation.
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
