"""Whether the slots that are scored lie within those that an agent was trained on."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from rsma_agents import TrainedAgent, random_stream
from rsma_env import Task, describe_channel, make_task
from rsma_env._types import Array

_SLOTS, _ENTRIES = 8192, 2**20
_TAIL = 0.001  # training hardly meets what lies beyond this share at either end
_WORTH_A_NOTE = 0.02  # of the slots; the tails alone make up 0.8% at most
_MARGIN_DB = 1.0  # so that an agent trained at 20 dB is at home at 20.1 dB
_FLOOR = 1e-30


def can_be_redrawn(run: TrainedAgent) -> bool:
    """Without opening a file, or importing a model that the run names."""
    return ":" not in (describe_channel(run.config.env_keywords.get("channel")) or {}).get("model", ":")


def _traits(task: Task, points: Sequence[float | None] = (None,)) -> dict[str, Array]:
    """What a policy's choice turns on, in dB, for a sample of the task's slots."""
    source = task.source
    count = min(_SLOTS, _ENTRIES // (source.num_users * source.num_antennas))
    rows = source.samples.spread(count) if source.samples else None
    slots = source.begin(random_stream(0, "fit"), count if rows is None else len(rows), {}, rows)
    channels, snr_db = slots["channels"], slots["snr_db"]
    if None not in points:
        snr_db = np.resize(np.array(points), len(channels))
    products = np.abs(np.einsum("nua,nva->nuv", channels.conj(), channels))
    gains = np.einsum("nuu->nu", products)
    heard = gains.all(1)  # with an all-zero user there is nothing to choose
    products, gains, snr_db = products[heard], gains[heard], snr_db[heard]
    first, second = np.triu_indices(source.num_users, 1)
    closest = (products[:, first, second] / gains[:, first] * products[:, first, second] / gains[:, second]).max(1)
    traits = {
        "the weakest user's received SNR": gains.min(1) * 10.0 ** (snr_db / 10.0),
        "the gap between the strongest and the weakest user": gains.max(1) / gains.min(1),
        "the closest users' orthogonality, ρ / (1 − ρ),": (1.0 - closest).clip(1e-12) / closest.clip(1e-12),
    }
    if "csit_error" in slots:
        traits["csit_error"] = slots["csit_error"][heard]
    return {name: 10.0 * np.log10(values.clip(_FLOOR)) for name, values in traits.items()}


def _sentences(run: TrainedAgent, met: dict[str, Array], num_users: int) -> Iterator[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were shown when it was trained
        sizes = [{"num_users": k, "num_antennas": n} for k, n in set(map(tuple, run.config.recipe.get("sizes", ())))]
        tasks = [make_task(run.env_id, **run.config.env_keywords | size) for size in sizes or [{}]]
        each = [_traits(task) for task in tasks]
    if num_users > (most := max(task.source.num_users for task in tasks)) and run.observation_size is None:
        yield f"{num_users} users are more than {_name(run)} was trained on, at most {most}, and it can do much worse."
    known = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    ranges = {name: np.quantile(known[name], [_TAIL, 1.0 - _TAIL]) for name in met if len(known.get(name, ()))}
    outside = {
        name: (met[name] < low - _MARGIN_DB) | (met[name] > high + _MARGIN_DB) for name, (low, high) in ranges.items()
    }
    if outside and (share := np.any(list(outside.values()), axis=0).mean()) >= _WORTH_A_NOTE:
        name = max(outside, key=lambda name: outside[name].sum())
        yield (
            f"About {share:.0%} of the slots lie outside what {_name(run)} was trained on, and it can do much worse "
            f"there. Most often, {name} is not within {ranges[name][0]:.0f} to {ranges[name][1]:.0f} dB."
        )


def _name(run: TrainedAgent) -> str:
    if run.is_pretrained:
        return "the pretrained agent"
    return f"the agent in {run.folder.parent if run.folder.name == f'seed-{run.config.seed}' else run.folder}"


def unfamiliar_slots(runs: Sequence[TrainedAgent], task: Task, points: Sequence[float | None]) -> list[str]:
    """A note for each run, or folder of seeds, that would meet many slots unlike those of its training."""
    distinct = {(_name(run), repr(run.config.env_keywords)): run for run in runs if can_be_redrawn(run)}
    met = _traits(task, points) if distinct else {}
    if not all(map(len, met.values())):
        return []
    return [sentence for run in distinct.values() for sentence in _sentences(run, met, task.source.num_users)]
