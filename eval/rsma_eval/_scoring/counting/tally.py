"""Running totals for every policy, over all slots, by SNR and by strategy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np

from rsma_env import Measure
from rsma_env._types import Array
from rsma_eval._scoring.counting.intervals import Estimate, Moments, Ratio
from rsma_eval._scoring.counting.quantiles import Histogram, bin_of
from rsma_eval._scoring.players.player import Policy

REGRET_PERCENTILES = (50, 90, 99)
_RATE_UNIT = "bit/s/Hz"
_SNR_BINS = 6
_LARGEST_RATIO = 990.0  # that the histograms resolve
_ENOUGH_EPISODES = 400
_ENOUGH_SEEDS = 10
_UNRESOLVED_SKEW = 0.5  # of a mean, as when one episode holds about two thirds of the variance
_SEEDS_SKEW = 1.0  # of the seeds themselves
_SEEDS_SHARE = 0.1  # of the variance, below which the seeds hardly move an interval


@dataclass(frozen=True)
class SnrBin:
    low: float
    high: float


def snr_bins(snr_db: tuple[float, float], points: Sequence[float | None]) -> list[SnrBin]:
    low, high = snr_db
    if None not in points or low == high:
        return [SnrBin(low, low) if point is None else SnrBin(point, point) for point in points]
    return [SnrBin(*pair) for pair in pairwise(np.linspace(low, high, _SNR_BINS + 1).tolist())]


class _Group:
    def __init__(self, players: int, policies: int, ratios: list[Ratio], **labels: Any) -> None:
        self.labels = {"snr_db": None, "snr_db_low": None, "snr_db_high": None, "strategy": None} | labels
        self.moments = Moments(ratios)  # each player's measure, then the number of slots
        self.shares: dict[str, Array] = {}  # each player's count of outages, and of each event
        self.regrets = [Histogram() for _ in range(policies)]
        self.losses = [Histogram() for _ in range(policies)]  # how far the ratio is on the worse side of 1


class Tally:
    """Values come as (slots, players), in the order of `policies`. The first policy is the yardstick.

    For a task with state, each value is the mean over `length` slots, a whole episode.
    """

    def __init__(
        self,
        policies: list[Policy],
        bins: list[SnrBin],
        outage_rate: float,
        measure: Measure,
        floor: str | None = "constant",
        group_names: Sequence[str] = (),
        length: int = 1,
    ) -> None:
        self._policies, self._floor, self._group_names, self._length = policies, floor, group_names, length
        self._sign = measure.sign
        self._outage_rate = outage_rate if measure.unit == _RATE_UNIT and measure.more_is_better else None
        self._unit: float | None = 1.0 if measure.unit == _RATE_UNIT else None  # in which the histograms count
        self._is_negative = False  # ratios of single slots then mean nothing
        edges = list(accumulate((len(policy.players) for policy in policies), initial=0))
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        ratios = [self._ratios_of(columns) for columns in self.columns]
        numbers = count()
        self._numbers = [{name: next(numbers) for name in named} for named in ratios]  # each ratio's place in Moments
        sizes = edges[-1], len(policies), [ratio for named in ratios for ratio in named.values()]
        self._snr_edges = [one.low for one in bins[1:]]
        self._groups = [
            _Group(*sizes, group="all"),
            *(
                _Group(*sizes, group="snr", snr_db=(one.low + one.high) / 2, snr_db_low=one.low, snr_db_high=one.high)
                for one in bins
            ),
            *(_Group(*sizes, group="strategy", strategy=name) for name in group_names),
        ]
        self._episodes: Array | None = None
        self._values = [Histogram() for _ in policies]

    def _ratios_of(self, own_columns: slice) -> dict[str, Ratio]:
        pick, sign = np.eye(self.columns[-1].stop + 1), self._sign
        by_key = {policy.key: pick[columns.start] for policy, columns in zip(self._policies, self.columns, strict=True)}
        own, best, floor, slots = pick[own_columns], pick[0], by_key[self._floor], pick[-1]
        return {
            "mean_rate": Ratio(own, slots),
            "ratio": Ratio(own, best),
            "gap_closed": Ratio(sign * (own - floor), sign * (best - floor)),
            "regret": Ratio(sign * (best - own), slots),
        } | {f"ratio_to_{p.key}": Ratio(own, by_key[p.key]) for p in self._policies[1:] if p.kind == "reference"}

    def add_slots(
        self, values: Array, snr_db: Array, groups: Array | None = None, events: Mapping[str, Array] | None = None
    ) -> None:
        """One value of each episode in the current batch. `events` are from 0 to 1, and shaped as `values`."""
        if self._episodes is None:
            self._episodes = np.zeros((len(self._groups), len(values), values.shape[1] + 1))
        if self._unit is None:
            self._unit = 10.0 ** round(math.log10(float(np.abs(values[:, 0]).mean()) or 1.0))
        best = values[:, :1]
        self._is_negative |= bool((values < 0.0).any())
        snr_bin = np.searchsorted(self._snr_edges, snr_db, side="right").astype(np.int64)
        regrets = bin_of(self._sign * (best - values) / self._unit)
        # Where the yardstick earns nothing, nothing was lost. Where it costs nothing, any cost is without limit.
        unscaled = np.where(values > 0.0, np.inf, 1.0) if self._sign < 0.0 else np.ones_like(values)
        losses = bin_of(self._sign * (1.0 - np.divide(values, best, out=unscaled, where=best > 0.0)))
        for histogram, columns in zip(self._values, self.columns, strict=True):
            histogram.add(bin_of(values[:, columns].ravel() / self._unit))
        counted = np.column_stack([values, np.ones(len(values))])
        shares = {f"{name}_share": event.clip(min=0.0) for name, event in (events or {}).items()}
        if self._outage_rate is not None:
            shares["outage"] = values < self._outage_rate
        masks = [np.full(len(values), True), *(snr_bin == i for i in range(len(self._snr_edges) + 1))]
        masks += [np.full(len(values), groups == name) for name in self._group_names]
        for group, episodes, mask in zip(self._groups, self._episodes, masks, strict=True):
            rows = np.flatnonzero(mask).astype(np.int64)
            episodes[rows] += counted[rows]
            for name, happened in shares.items():
                group.shares[name] = group.shares.get(name, 0.0) + happened[rows].sum(0, dtype=np.float64)
            for i, columns in enumerate(self.columns):
                group.regrets[i].add(regrets[rows, columns].ravel())
                group.losses[i].add(losses[rows, columns].ravel())

    def end_episodes(self) -> None:
        for group, episodes in zip(self._groups, [] if self._episodes is None else self._episodes, strict=True):
            group.moments.add(episodes[episodes[:, -1] > 0])
        self._episodes = None

    def regret_quantiles(self, policy: int, levels: Array) -> Array:
        return self._groups[0].regrets[policy].quantiles(levels) * (self._unit or 1.0)

    def value_quantiles(self, policy: int, levels: Array) -> Array:
        return self._values[policy].quantiles(levels) * (self._unit or 1.0)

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
        counted = int(group.moments.totals[-1])
        row = {"policy": self._policies[index].name, "group": None, **group.labels, "slots": counted * self._length}
        for name, number in self._numbers[index].items():
            # A ratio to something negative would rank policies backwards, as when the floor beats the yardstick.
            estimate = Estimate() if group.moments.denominator(number) < 0 else group.moments.estimate(number)
            row |= zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True)
        # The centre of the bin that holds a total loss can be above 1.
        worst = max(1.0 - self._sign * float(group.losses[index].quantiles([0.99])[0]), 0.0)
        row["worst_percentile"] = None if self._is_negative or worst > _LARGEST_RATIO else worst
        regrets = group.regrets[index].quantiles([level / 100 for level in REGRET_PERCENTILES]) * (self._unit or 1.0)
        row |= {f"regret_p{level}": float(value) for level, value in zip(REGRET_PERCENTILES, regrets, strict=True)}
        shares = {name: float(counts[self.columns[index]].mean()) / counted for name, counts in group.shares.items()}
        row |= {"outage": None} | {name: None if math.isnan(share) else share for name, share in sorted(shares.items())}
        return row | {f"mean_value{end}": row[f"mean_rate{end}"] for end in ("", "_low", "_high")}
