"""Starting and resuming a run."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsma_agents import _run as run
from rsma_agents._data import describe_split, pairs_hash
from rsma_agents._recipe import merge, read_toml, resolve_recipe
from rsma_agents._storage import library_versions, to_json
from rsma_agents._trainer import Progress, Trainer
from rsma_env import _checks as checks
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import as_plain, open_channel
from rsma_env._tasks.task import known_env_id, make_task


def plan_run(
    env_id: str,
    algorithm: str,
    seed: int,
    changes: Mapping[str, Any],
    holdout: float,
    command: str | None = None,
) -> tuple[run.RunConfig, ChannelSet | None]:
    """Check everything before a folder is touched. `changes` is on top of the recipe, with env keywords under "env"."""
    env_id = known_env_id(env_id)
    recipe = resolve_recipe(env_id, algorithm, changes)
    keywords = {name: value for name, value in recipe.pop("env").items() if value is not None}
    if "channel" in keywords:
        keywords["channel"] = as_plain(keywords["channel"])
        if keywords["channel"] is None:
            raise checks.InputError(
                "A run saves its channel as JSON. Give a file (np.save an array first), a dataclass model, "
                "or {'model': 'module:Class', ...}."
            )
    checks.number("holdout", holdout, 0.001, 0.99)
    samples = make_task(env_id, **keywords).source.samples
    config = run.RunConfig(
        env_id=env_id,
        env_keywords=json.loads(to_json(keywords)),
        algorithm=algorithm,
        seed=checks.integer("seed", seed, 0, checks.MAX_SEED),
        recipe=json.loads(to_json(recipe)),
        data=describe_split(keywords["channel"]["file"], samples, holdout) if samples else None,
        versions=library_versions(),
        command=command,
    )
    return config, samples


def recipe_changes(
    recipe: run.PathLike | Mapping[str, Any] | None, steps: int | None, env_keywords: Mapping[str, Any]
) -> dict[str, Any]:
    changes = recipe if isinstance(recipe, Mapping) else read_toml(recipe) if recipe is not None else {}
    return merge(merge({}, changes), {"env": env_keywords} | ({} if steps is None else {"steps": steps}))


def require_same_plan(folder: Path, config: run.RunConfig) -> None:
    saved = run.read_config(folder)
    for name, asked in vars(replace(config, versions=saved.versions, command=saved.command)).items():
        kept = getattr(saved, name)
        if isinstance(asked, dict) and isinstance(kept, dict) and asked != kept:
            name = next(key for key in asked | kept if asked.get(key) != kept.get(key))
            asked, kept = asked.get(name), kept.get(name)
        if asked != kept:
            raise checks.InputError(
                f"{folder} was started with {name}={checks.show(kept)}, not {checks.show(asked)}. "
                "Resume it with the options that started it, or with none."
            )


def _reopen_samples(config: run.RunConfig) -> ChannelSet | None:
    if config.data is None:
        return None
    samples = open_channel(config.env_keywords["channel"])
    if not isinstance(samples, ChannelSet) or pairs_hash(samples) != config.data["pairs_sha256"]:
        raise checks.InputError(
            f"{config.env_keywords['channel']['file']} has changed since the run started."
        )
    return samples


def require_tensorboard() -> None:
    try:
        import tensorboard  # noqa: F401
    except ImportError:
        raise checks.MissingExtraError("TensorBoard is not installed.", "tensorboard") from None


@contextmanager
def _with_tensorboard(folder: Path, progress: Progress | None) -> Iterator[Progress]:
    """Copy the learning curve to TensorBoard as it grows."""
    from torch.utils.tensorboard import SummaryWriter

    written = 0

    def mirror(steps: int, total: int, ratio: float | None) -> None:
        nonlocal written
        curve = run.read_curve(folder)
        for row in range(written, len(curve["steps"])):
            for name in "rate", "ratio":
                writer.add_scalar(
                    f"validation/{name}", curve[f"validation_{name}"][row], int(curve["steps"][row])
                )
        written = len(curve["steps"])
        if progress:
            progress(steps, total, ratio)

    with SummaryWriter(str(folder / "tensorboard"), purge_step=0, flush_secs=10) as writer:
        yield mirror


def continue_run(
    folder: Path,
    progress: Progress | None = None,
    tensorboard: bool = False,
    most_checkpoints: float = math.inf,
    trainer: Trainer | None = None,
) -> bool:
    if trainer is None:
        config = run.read_config(folder)
        trainer = Trainer(config, _reopen_samples(config))
    if not tensorboard:
        return trainer.run(folder, progress, most_checkpoints)
    with _with_tensorboard(folder, progress) as mirror:
        return trainer.run(folder, mirror, most_checkpoints)


def train(
    out: run.PathLike,
    env_id: str = "RSMA-PowerSplit-v0",
    *,
    algorithm: str = "ppo",
    seed: int = 0,
    steps: int | None = None,
    recipe: run.PathLike | Mapping[str, Any] | None = None,
    holdout: float = 0.2,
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
        holdout: the share of a channel file that is set aside, half for validation and half for testing.
        overwrite: replace a run that is already at `out`.
        tensorboard: also write the learning curve for TensorBoard.
        progress: called with the steps done, the steps in all and the latest validation ratio.
    """
    folder = Path(out).expanduser()
    run.claim_folder(folder, overwrite)
    if tensorboard:
        require_tensorboard()
    config, samples = plan_run(env_id, algorithm, seed, recipe_changes(recipe, steps, env_keywords), holdout)
    trainer = Trainer(config, samples)
    run.start_run(folder, config)
    continue_run(folder, progress, tensorboard, trainer=trainer)
    return run.load(folder)


def resume(
    out: run.PathLike, *, tensorboard: bool = False, progress: Progress | None = None
) -> run.TrainedAgent:
    """Continue the run at `out` from its last checkpoint, with the result that an unbroken run would have."""
    folder = Path(out).expanduser()
    if not run.is_run(folder):
        raise checks.InputError(f"{folder} holds no run to resume.")
    if tensorboard:
        require_tensorboard()
    continue_run(folder, progress, tensorboard)
    return run.load(folder)
