"""One run for each of several seeds, in parallel. A seed that fails leaves the others alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rsma_agents._lock import all_locked, locked
from rsma_agents._runs import folder as run
from rsma_agents._runs.loading import TrainedAgent, load
from rsma_agents._seeds.processes import train_locally
from rsma_agents._seeds.ray_cluster import connected, train_on_ray
from rsma_agents._training.lineage import refuse_overlap, source_of
from rsma_agents._training.plan import plan_run, require_same
from rsma_agents._training.request import RecipeChanges, Request, inherit, recipe_changes
from rsma_agents._training.tensorboard import require_tensorboard
from rsma_agents._training.train import finish, mend, prepare, reopen
from rsma_env import DEFAULT_ENV_ID, find_task, registered_tasks, usable_cpus
from rsma_env import _checks as checks

MAX_SEEDS = 1000

SeedProgress = Callable[[int, int, int, float | None], None]  # the seed, then as `Progress`
Outcomes = dict[int, TrainedAgent | Exception]


@dataclass(frozen=True)
class _Options:
    """The arguments of `train_seeds` that say how the seeds are trained, and have no part in their results."""

    jobs: int | None
    ray: str | None
    resume: bool
    overwrite: bool
    tensorboard: bool
    progress: SeedProgress | None


def _folders_of(out: Path, seeds: Iterable[int]) -> dict[int, Path]:
    folders = {}
    for seed in seeds:
        number = checks.integer("Each seed", seed, 0, checks.MAX_SEED)
        folders[number] = out / f"seed-{seed}"
    checks.integer("The number of seeds", len(folders), 1, MAX_SEEDS)
    return folders


def _refuse_single_run(out: Path) -> None:
    if run.is_run(out):
        raise checks.InputError(f"{out} holds a single run. Choose another --out for several seeds.")


@contextmanager
def _locked_for_setting_up(out: Path) -> Iterator[None]:
    """`out` itself is held only for that, so the jobs of an array can train other seeds into it."""

    def keep_waiting() -> bool:
        _refuse_single_run(out)  # which would hold the lock for all of its training
        return True

    with locked(out, wait_while=keep_waiting):
        _refuse_single_run(out)
        yield


def _shared_request(out: Path, folders: Mapping[int, Path], request: Request, options: _Options) -> Request:
    """The seeds that stay at `out` must all be the same experiment."""
    if not options.resume:
        for folder in folders.values():
            run.claim_folder(folder, options.overwrite)
    existing = run.seed_folders(out)
    replaced = list(folders) if options.overwrite else []
    staying = [seed for seed in existing if seed not in replaced]
    if not staying:
        return request

    seed = staying[0]  # it stands for all, since each has passed this check
    if options.resume and not request.source:  # with a source, a new seed is planned from that
        request = inherit(run.read_config(existing[seed]), request)
    asked = plan_run(replace(request, seed=seed)).config
    require_same(existing[seed], asked, "The seeds in one folder share their options, so choose another --out.")
    return request


def _env_id_of(request: Request, seeds: Iterable[int]) -> str:
    if request.source is None:
        return request.env_id or DEFAULT_ENV_ID
    parents = [request.source.agent(seed) for seed in seeds]  # refuses a seed that the source lacks
    if request.env_id is None:
        for parent in parents:
            parent.config.require_task()
    return request.env_id or parents[0].env_id


def _task_for_workers(env_id: str) -> str:
    """As "module:Id". The module is the one that this process imported, whatever a saved run says."""
    env_id = find_task(env_id)
    module = registered_tasks()[env_id]
    if module == "__main__":
        raise checks.InputError(
            f"Seeds train in other processes, which cannot import {env_id} from a script or a notebook. "
            "Call register_task in a module, and import that."
        )
    return f"{module}:{env_id}"


def _set_up(
    folders: Mapping[int, Path], request: Request, options: _Options
) -> tuple[dict[int, int], dict[int, Exception]]:
    """Start or mend each seed's run. Returns the total steps of those that can train, and why the others cannot."""
    total_steps = {}
    failures: dict[int, Exception] = {}
    for seed, folder in folders.items():
        trainer = prepare(folder, replace(request, seed=seed), options.resume, options.overwrite)
        try:
            mend(trainer, folder)
            total_steps[seed] = trainer.total_steps
        except checks.InputError as error:
            failures[seed] = RuntimeError(str(error))
        del trainer  # it holds a file's channels
    return total_steps, failures


def _report(folders: Mapping[int, Path], total_steps: Mapping[int, int], progress: SeedProgress | None) -> None:
    """The seeds train elsewhere, so their progress is read from their curves."""
    for seed, total in total_steps.items():
        try:
            curve = run.read_curve(folders[seed])
        except PermissionError:  # another program holds it, which is no reason to end the seeds
            continue
        if progress:
            steps = int(max(curve["steps"], default=0))
            ratios = curve["validation_ratio"]
            progress(seed, steps, total, ratios[-1] if ratios else None)


@contextmanager
def _trained_seeds(out: Path, seeds: Iterable[int], request: Request, options: _Options) -> Iterator[Outcomes]:
    """The seeds' folders stay locked until the block ends."""
    folders = _folders_of(out, seeds)
    jobs = usable_cpus() if options.jobs is None else options.jobs
    jobs = checks.integer("jobs", jobs, 1, MAX_SEEDS)

    with ExitStack() as kept_locks, ExitStack() as cluster:
        # After a refusal the seeds' locks go before that of `out`, so that new and empty folders can all be removed.
        with _locked_for_setting_up(out), ExitStack() as seed_locks:
            seed_locks.enter_context(all_locked(folders.values()))
            request = _shared_request(out, folders, request, options)
            task = _task_for_workers(_env_id_of(request, folders))
            cluster.enter_context(connected(options.ray))
            total_steps, failures = _set_up(folders, request, options)
            kept_locks.push(seed_locks.pop_all())

        sound = {seed: folders[seed] for seed in total_steps}
        report = partial(_report, folders, total_steps, options.progress)
        if options.ray:
            failures |= train_on_ray(sound, task, report)
        else:
            failures |= train_locally(sound, task, jobs, options.tensorboard, report)
        cluster.close()

        if options.ray and options.tensorboard:  # Ray's tasks write no events, so the whole curves are copied now
            for seed in folders.keys() - failures.keys():
                finish(reopen(folders[seed]), folders[seed], None, tensorboard=True)
        yield {seed: failures.get(seed) or load(folder) for seed, folder in folders.items()}


def train_seeds(
    out: run.PathLike,
    seeds: Iterable[int],
    env_id: str | None = None,
    *,
    algorithm: str | None = None,
    steps: int | None = None,
    recipe: RecipeChanges = None,
    holdout: float | None = None,
    jobs: int | None = None,
    ray: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: run.PathLike | None = None,
    extend: run.PathLike | None = None,
    tensorboard: bool = False,
    progress: SeedProgress | None = None,
    command: str | None = None,
    then: Callable[[Outcomes], object] | None = None,
    **env_keywords: Any,
) -> Outcomes:
    """`train` for each seed, in parallel. A seed that fails leaves the others alone.

    `env_id`, `algorithm`, `steps`, `recipe`, `holdout`, `overwrite`, `tensorboard`, `command` and `env_keywords` are
    as in `train`.

    Args:
        out: the folder, which gets a run seed-N for each seed.
        seeds: such as `range(5)`, at most 1,000.
        jobs: how many processes train at once. By default one for each CPU that this process may use.
        ray: the address of a Ray cluster to train on instead, or "local". Every checkpoint comes back here.
        resume: continue the seeds that are at `out`, and start the others.
        start_from: as in `train`. Of a folder of seeds, each seed goes on from its own.
        extend: likewise.
        progress: as for `train`, with the seed first.
        then: called with the result while the folders are still locked.

    Returns:
        For each seed its `TrainedAgent`, or the exception that ended it.
    """
    if tensorboard:
        require_tensorboard()
    changes = recipe_changes(recipe, steps, env_keywords)
    source = source_of(start_from, extend)
    request = Request(env_id, algorithm, None, holdout, changes, command, source=source)
    options = _Options(jobs, ray, resume, overwrite, tensorboard, progress)
    folder = Path(out).expanduser()
    refuse_overlap(source, folder)
    with _trained_seeds(folder, seeds, request, options) as outcomes:
        if then:
            then(outcomes)
        return outcomes
