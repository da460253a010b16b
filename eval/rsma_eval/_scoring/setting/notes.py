"""What a reader must know of a resolved setting. Nothing here changes it."""

from collections.abc import Iterator, Mapping
from typing import Any

from rsma_agents import TrainedAgent
from rsma_eval._scoring.setting.channels import Data
from rsma_eval._scoring.setting.familiarity import can_be_redrawn


def about_training_data(data: Data | None) -> Iterator[str]:
    if data is None:
        return
    if data.first_row:
        part = f"Only the last {len(data.scored):,} of {len(data.whole):,} {data.whole.noun} are scored"
        doubt = f"{part}, but they may include channels that an agent has seen: it, or a run that it started from,"
        if "file" in data.overlaps:
            yield f"{doubt} was trained on this file read another way."
        elif "copy" in data.overlaps:
            yield f"{doubt} seems to have been trained on a copy of some of this data."
        else:
            yield f"{part}: training used the others."
    elif data.overlaps & {"same", "rescaled"}:
        yield "An agent was trained on this file, so these figures include channels that it has seen."
    elif "file" in data.overlaps:
        yield (
            "An agent was trained on this file read another way, so these figures may include channels that it has "
            "seen."
        )
    elif "copy" in data.overlaps:
        yield "This data seems to hold channels that an agent was trained on, and they are scored too."


def about_dropped_keywords(dropped: Mapping[str, Any]) -> Iterator[str]:
    for name, value in dropped.items():
        yield f"The agents' {name}={value} is not applied to these channels."


def about_other_channels(runs: list[TrainedAgent]) -> Iterator[str]:
    """Runs whose channels can be drawn again get a note only if their slots are unfamiliar."""
    if not all(map(can_be_redrawn, runs)):
        yield "The agents were trained on other channels. Far from those, they can do much worse."


def about_mixed_data(data: Data | None, inherited: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    names = list(data.whole.as_keywords()) if data else []
    kept = [name for name in names if name in inherited]
    if kept and any(name in given for name in names):
        yield (
            f"{' and '.join(kept)}: as in training, beside the data that is given now. Row i of each counts as one "
            "sample, so check that they belong together."
        )


def about_episodes(data: Data | None, has_state: bool, is_shortened: bool) -> Iterator[str]:
    if data and has_state:
        yield "Episodes draw their slots from these samples, so the intervals hold for this data alone."
    if is_shortened:
        yield "Each pair is played once, in an episode of one slot, whatever episode_length is."


def about_unfinished(runs: list[TrainedAgent]) -> Iterator[str]:
    for run in runs:
        steps = max(run.curve()["steps"], default=0)
        planned = run.config.recipe["steps"]
        if steps < planned:
            yield f"{run.folder} is unfinished, at {steps:,.0f} of {planned:,} steps."


def about_samples(data: Data | None, has_state: bool, episodes: int) -> Iterator[str]:
    if data is None:
        return
    samples = data.scored
    if samples.zero_users:
        yield (
            f"All-zero users: {samples.zero_users:,}. Their {samples.noun} count for every policy, "
            "with rate 0 for them. A channel file's option drop_blocked (--drop-blocked) leaves them out."
        )
    if not has_state and episodes < len(samples):
        yield f"The {episodes:,} episodes are spaced evenly over the {len(samples):,} {samples.noun}."
