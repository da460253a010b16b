"""Running totals for every policy, over all slots, by SNR and by strategy."""

from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np

from rsma_env._model.allocation import STRATEGIES
from rsma_env._tasks.task import rate_ratio
from rsma_env._types import Array
from rsma_eval._scoring.intervals import Estimate, Moments, Ratio
from rsma_eval._scoring.players import Policy
from rsma_eval._scoring.quantiles import Histogram, bin_of

REGRET_PERCENTILES = (50, 90, 99)
_ENOUGH_EPISODES = 400
_ENOUGH_SEEDS = 10
_UNRESOLVED_SKEW = 0.5  # of a mean, as when one episode holds about two thirds of the variance
_SEEDS_SKEW = 1.0  # of the seeds themselves
_SEEDS_SHARE = 0.1  # of the variance, below which the seeds hardly move an interval


@dataclass(frozen=True)
class SnrBin:
    low: float
    high: float


class _Group:
    def __init__(self, players: int, policies: int, ratios: list[Ratio], **labels: Any) -> None:
        self.labels = {"snr_db": None, "snr_db_low": None, "snr_db_high": None, "strategy": None} | labels
        self.moments = Moments(ratios)  # each player's rate, then the number of slots
        self.outages = np.zeros(players, np.int64)
        self.regrets = [Histogram() for _ in range(policies)]
        self.losses = [Histogram() for _ in range(policies)]  # 1 − ratio


class Tally:
    """Rates come as (slots, players), in the order of `policies`. The first policy is the best reference."""

    def __init__(self, policies: list[Policy], snr_bins: list[SnrBin], outage_rate: float) -> None:
        self._policies, self._outage_rate = policies, outage_rate
        edges = list(accumulate((len(policy.players) for policy in policies), initial=0))
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        ratios = [self._ratios_of(columns) for columns in self.columns]
        numbers = count()
        self._numbers = [{name: next(numbers) for name in named} for named in ratios]  # each ratio's place in Moments
        sizes = edges[-1], len(policies), [ratio for named in ratios for ratio in named.values()]
        self._snr_edges = [one.low for one in snr_bins[1:]]
        self._groups = [
            _Group(*sizes, group="all"),
            *(
                _Group(*sizes, group="snr", snr_db=(one.low + one.high) / 2, snr_db_low=one.low, snr_db_high=one.high)
                for one in snr_bins
            ),
            *(_Group(*sizes, group="strategy", strategy=name) for name in STRATEGIES),
        ]
        self._episodes: Array | None = None

    def _ratios_of(self, own_columns: slice) -> dict[str, Ratio]:
        pick = np.eye(self.columns[-1].stop + 1)
        by_key = {policy.key: pick[columns.start] for policy, columns in zip(self._policies, self.columns, strict=True)}
        own, best, constant, slots = pick[own_columns], pick[0], by_key["constant"], pick[-1]
        return {
            "mean_rate": Ratio(own, slots),
            "ratio": Ratio(own, best),
            "gap_closed": Ratio(own - constant, best - constant),
            "regret": Ratio(best - own, slots),
        } | {f"ratio_to_{p.key}": Ratio(own, by_key[p.key]) for p in self._policies[1:] if p.kind == "reference"}

    def add_slots(self, rates: Array, snr_db: Array, strategies: Array) -> None:
        """One slot of each episode in the current batch."""
        if self._episodes is None:
            self._episodes = np.zeros((len(self._groups), len(rates), rates.shape[1] + 1))
        best = np.ascontiguousarray(rates[:, 0])
        snr_bin = np.searchsorted(self._snr_edges, snr_db, side="right").astype(np.int64)
        regrets = bin_of(best[:, None] - rates)
        losses = bin_of(1.0 - np.column_stack([rate_ratio(np.ascontiguousarray(one), best) for one in rates.T]))
        counted = np.column_stack([rates, np.ones(len(rates))])
        masks = [np.full(len(rates), True), *(snr_bin == i for i in range(len(self._snr_edges) + 1))]
        masks += [strategies == name for name in STRATEGIES]
        for group, episodes, mask in zip(self._groups, self._episodes, masks, strict=True):
            rows = np.flatnonzero(mask).astype(np.int64)
            episodes[rows] += counted[rows]
            group.outages += (rates[rows] < self._outage_rate).sum(0, dtype=np.int64)
            for i, columns in enumerate(self.columns):
                group.regrets[i].add(regrets[rows, columns].ravel())
                group.losses[i].add(losses[rows, columns].ravel())

    def end_episodes(self) -> None:
        for group, episodes in zip(self._groups, [] if self._episodes is None else self._episodes, strict=True):
            group.moments.add(episodes[episodes[:, -1] > 0])
        self._episodes = None

    def regret_quantiles(self, policy: int, levels: Array) -> Array:
        return self._groups[0].regrets[policy].quantiles(levels)

    def rows(self) -> list[dict[str, Any]]:
        return [
            self._row(group, i) for group in self._groups if group.moments.episodes for i in range(len(self.columns))
        ]

    def cautions(self) -> list[str]:
        """Where the intervals may cover less than they say, as sentences."""
        overall, *parts = (group.moments.episodes for group in self._groups)
        lines = []
        if overall < _ENOUGH_EPISODES:
            lines.append(f"With fewer than {_ENOUGH_EPISODES} episodes, the intervals may cover less than 95%.")
        elif any(0 < episodes < _ENOUGH_EPISODES for episodes in parts):
            lines.append(
                f"Some rows by SNR or strategy have fewer than {_ENOUGH_EPISODES} episodes, "
                "so their intervals may cover less than 95%."
            )
        for policy, numbers in zip(self._policies, self._numbers, strict=True):
            if policy.kind == "agent":
                lines += self._agent_cautions(policy.name, list(numbers.values()))
        return lines

    def _agent_cautions(self, name: str, numbers: list[int]) -> list[str]:
        moments, lines = self._groups[0].moments, []
        spreads = [found for number in numbers if (found := moments.spreads(number))]
        if moments.episodes >= _ENOUGH_EPISODES and any(abs(found[0].skew) > _UNRESOLVED_SKEW for found in spreads):
            lines.append(
                f"A few episodes hold most of the variance of {name}. The sample cannot resolve so rare a tail, "
                "so its intervals are rough; more episodes help."
            )
        seeds = [
            luck
            for episodes, *others in spreads
            for luck in others
            if luck.variance > _SEEDS_SHARE * (luck.variance + episodes.variance)
        ]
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

    def _row(self, group: _Group, index: int) -> dict[str, Any]:
        slots = int(group.moments.totals[-1])
        row = {"policy": self._policies[index].name, "group": None, **group.labels, "slots": slots}
        for name, number in self._numbers[index].items():
            no_gap = name == "gap_closed" and group.moments.denominator(number) < 0  # the constant beats the reference
            estimate = Estimate() if no_gap else group.moments.estimate(number)
            row |= zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True)
        # A rate cannot be negative, though the centre of the bin that holds a total loss can be above 1.
        row["worst_percentile"] = max(1.0 - float(group.losses[index].quantiles([0.99])[0]), 0.0)
        regrets = group.regrets[index].quantiles([level / 100 for level in REGRET_PERCENTILES])
        row |= {f"regret_p{level}": float(value) for level, value in zip(REGRET_PERCENTILES, regrets, strict=True)}
        return row | {"outage": float(group.outages[self.columns[index]].mean()) / slots}
