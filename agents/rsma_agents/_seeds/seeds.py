"""One run for each of several seeds, in parallel. A seed that fails leaves the others alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsma_agents._lock import all_locked, locked
from rsma_agents._runs import folder as run
from rsma_agents._runs.loading import TrainedAgent, load
from rsma_agents._seeds.processes import train_locally
from rsma_agents._seeds.ray_cluster import connected, train_on_ray
from rsma_agents._training.lineage import refuse_overlap, source_of
from rsma_agents._training.plan import (
    DEFAULT_ENV_ID,
    RecipeChanges,
    Request,
    inherit,
    plan_run,
    recipe_changes,
    require_same,
)
from rsma_agents._training.tensorboard import require_tensorboard
from rsma_agents._training.train import finish, mend, prepare, reopen
from rsma_env import _checks as checks
from rsma_env import find_task, registered_tasks, usable_cpus

MAX_SEEDS = 1000

SeedProgress = Callable[[int, int, int, float | None], None]  # the seed, then as `Progress`
Outcomes = dict[int, TrainedAgent | Exception]


@dataclass(frozen=True)
class Placement:
    jobs: int | None = None
    ray: str | None = None


def _task_for_workers(env_id: str | None) -> str:
    """As "module:Id". The module is the one that this process imported, whatever a saved run says."""
    env_id = find_task(env_id or DEFAULT_ENV_ID)
    if (module := registered_tasks()[env_id]) == "__main__":
        raise checks.InputError(
            f"Seeds train in other processes, which cannot import {env_id} from a script or a notebook. "
            "Call register_task in a module, and import that."
        )
    return f"{module}:{env_id}"


def _shared_request(out: Path, folders: Mapping[int, Path], request: Request, resume: bool, overwrite: bool) -> Request:
    """The seeds that stay at `out` must all be the same experiment."""
    for folder in [] if resume else folders.values():
        run.claim_folder(folder, overwrite)
    for seed, sibling in run.seed_folders(out).items():
        if not (overwrite and seed in folders):
            if resume and not request.source:  # with a source, a new seed is planned from that
                request = inherit(run.read_config(sibling), request)
            remedy = "The seeds in one folder share their options, so choose another --out."
            require_same(sibling, plan_run(replace(request, seed=seed))[0], remedy)
            break
    return request


def _refuse_single_run(out: Path) -> bool:
    if run.is_run(out):
        raise checks.InputError(f"{out} holds a single run. Choose another --out for several seeds.")
    return True


@contextmanager
def _trained_seeds(
    out: Path,
    seeds: Iterable[int],
    request: Request,
    placement: Placement,
    resume: bool,
    overwrite: bool,
    tensorboard: bool,
    progress: SeedProgress | None,
) -> Iterator[Outcomes]:
    """The seeds' folders stay locked until the block ends."""
    folders = {checks.integer("Each seed", seed, 0, checks.MAX_SEED): out / f"seed-{seed}" for seed in seeds}
    checks.integer("The number of seeds", len(folders), 1, MAX_SEEDS)
    jobs = checks.integer("jobs", usable_cpus() if placement.jobs is None else placement.jobs, 1, MAX_SEEDS)
    totals, failures = dict[int, int](), dict[int, Exception]()

    def report() -> None:
        for seed, total in totals.items():
            try:
                curve = run.read_curve(folders[seed])
            except PermissionError:  # another program holds it, which is no reason to end the seeds
                continue
            if progress:
                progress(seed, int(max(curve["steps"], default=0)), total, [None, *curve["validation_ratio"]][-1])

    def set_up(seed: int, request: Request) -> None:
        trainer = prepare(folders[seed], replace(request, seed=seed), resume, overwrite)
        try:
            mend(trainer, folders[seed])
            totals[seed] = trainer.total_steps
        except checks.InputError as error:
            failures[seed] = RuntimeError(str(error))

    with ExitStack() as locks:
        with ExitStack() as cluster:
            # `out` itself is held only for setting up, so the jobs of an array can train other seeds into it.
            with locked(out, wait_while=lambda: _refuse_single_run(out)), ExitStack() as seed_locks:
                _refuse_single_run(out)
                seed_locks.enter_context(all_locked(folders.values()))
                request = _shared_request(out, folders, request, resume, overwrite)
                parents = [request.source.agent(seed) for seed in folders] if request.source else []
                for parent in parents if request.env_id is None else ():
                    parent.config.require_task()
                task = _task_for_workers(request.env_id or (parents[0].env_id if parents else None))
                cluster.enter_context(connected(placement.ray))
                for seed in folders:
                    set_up(seed, request)
                locks.push(seed_locks.pop_all())
            sound = {seed: folders[seed] for seed in totals}
            failures |= (
                train_on_ray(sound, task, report)
                if placement.ray
                else train_locally(sound, task, jobs, tensorboard, report)
            )
        if placement.ray and tensorboard:
            for seed in folders.keys() - failures.keys():
                finish(reopen(folders[seed]), folders[seed], None, tensorboard)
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
    """`train` for each seed, into `out`/seed-N. Returns each seed's agent, or the exception that ended it.

    Args:
        jobs: how many processes train at once. By default one for each CPU that this process may use.
        ray: the address of a Ray cluster to train on instead, or "local". Every checkpoint comes back here.
        resume: continue the seeds that are at `out`, and start the others.
        start_from, extend: of a folder of seeds, each seed goes on from its own.
        progress: as for `train`, with the seed first.
        then: called with the result while the folders are still locked.
    """
    if tensorboard:
        require_tensorboard()
    changes, source = recipe_changes(recipe, steps, env_keywords), source_of(start_from, extend)
    request = Request(env_id, algorithm, None, holdout, changes, command, source=source)
    folder, placement = Path(out).expanduser(), Placement(jobs, ray)
    refuse_overlap(source, folder)
    with _trained_seeds(folder, seeds, request, placement, resume, overwrite, tensorboard, progress) as outcomes:
        if then:
            then(outcomes)
        return outcomes
