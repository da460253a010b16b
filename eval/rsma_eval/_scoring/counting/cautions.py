"""Where the intervals may cover less than they say, as sentences."""

from collections.abc import Sequence

from rsma_eval._scoring.counting.intervals import Moments, Spread

_ENOUGH_EPISODES = 400
_ENOUGH_SEEDS = 10
_UNRESOLVED_SKEW = 0.5  # of a mean, as when one episode holds about two thirds of the variance
_SEEDS_SKEW = 1.0  # of the seeds themselves
_SEEDS_SHARE = 0.1  # of the variance, below which the seeds hardly move an interval


def size_cautions(overall: int, parts: Sequence[int]) -> list[str]:
    """From the episodes in all, and those in each row by SNR or strategy."""
    if overall < _ENOUGH_EPISODES:
        return [f"With fewer than {_ENOUGH_EPISODES} episodes, the intervals may cover less than 95%."]
    if any(0 < episodes < _ENOUGH_EPISODES for episodes in parts):
        return [
            f"Some rows by SNR or strategy have fewer than {_ENOUGH_EPISODES} episodes, "
            "so their intervals may cover less than 95%."
        ]
    return []


def agent_cautions(name: str, moments: Moments, numbers: Sequence[int]) -> list[str]:
    """`numbers` are the places of the agent's figures in `moments`."""
    episodes: list[Spread] = []
    seeds: list[Spread] = []  # only those that move an interval
    for number in numbers:
        spreads = moments.spreads(number)
        episodes += spreads[:1]
        if len(spreads) == 2:
            of_episodes, of_seeds = spreads
            if of_seeds.variance > _SEEDS_SHARE * (of_seeds.variance + of_episodes.variance):
                seeds.append(of_seeds)

    lines = []
    if moments.episodes >= _ENOUGH_EPISODES and any(abs(one.skew) > _UNRESOLVED_SKEW for one in episodes):
        lines.append(
            f"A few episodes hold most of the variance of {name}. The sample cannot resolve so rare a tail, "
            "so its intervals are rough; more episodes help."
        )

    if any(abs(luck.skew) * luck.size**0.5 > _SEEDS_SKEW for luck in seeds):
        lines.append(
            f"The {seeds[0].size} seeds of {name} are skewed: a few score far from the rest. "
            "Its intervals may cover less than 95%; more seeds help."
        )
    elif seeds and seeds[0].size < _ENOUGH_SEEDS:
        lines.append(
            f"The {seeds[0].size} seeds of {name} are too few to show whether training sometimes fails. "
            "If it does, its intervals cover less than 95%."
        )
    return lines
