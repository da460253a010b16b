"""Running totals for every policy, over all slots, by SNR and by strategy."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rsma_env._model.allocation import STRATEGIES
from rsma_env._tasks.task import rate_ratio
from rsma_env._types import Array
from rsma_eval._scoring.intervals import Moments
from rsma_eval._scoring.players import Policy
from rsma_eval._scoring.quantiles import Histogram, bin_of

REGRET_PERCENTILES = (50, 90, 99)


@dataclass(frozen=True)
class SnrBin:
    low: float
    high: float


class _Group:
    def __init__(self, players: int, policies: int, **labels: Any) -> None:
        self.labels = {"snr_db": None, "snr_db_low": None, "snr_db_high": None, "strategy": None} | labels
        self.moments = Moments(players + 1)  # each player's rate, then the number of slots
        self.outages = np.zeros(players)
        self.regrets = [Histogram() for _ in range(policies)]
        self.losses = [Histogram() for _ in range(policies)]  # 1 − ratio


class Tally:
    """Rates come as (slots, players), in the order of `policies`. The first policy is the best reference."""

    def __init__(self, policies: list[Policy], snr_bins: list[SnrBin], outage_rate: float) -> None:
        self._policies, self._outage_rate = policies, outage_rate
        edges = list(accumulate((len(policy.players) for policy in policies), initial=0))
        self.columns = [slice(*pair) for pair in pairwise(edges)]
        sizes = edges[-1], len(policies)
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

    def add_slots(self, rates: Array, snr_db: Array, strategies: Array) -> None:
        """One slot of each episode in the current batch."""
        if self._episodes is None:
            self._episodes = np.zeros((len(self._groups), len(rates), rates.shape[1] + 1))
        best, snr_bin = (np.ascontiguousarray(rates[:, 0]), np.searchsorted(self._snr_edges, snr_db, side="right"))
        regrets = bin_of(best[:, None] - rates)
        losses = bin_of(1.0 - np.column_stack([rate_ratio(np.ascontiguousarray(one), best) for one in rates.T]))
        counted = np.column_stack([rates, np.ones(len(rates))])
        masks = [np.full(len(rates), True), *(snr_bin == i for i in range(len(self._snr_edges) + 1))]
        masks += [strategies == name for name in STRATEGIES]
        for group, episodes, mask in zip(self._groups, self._episodes, masks, strict=True):
            rows = np.flatnonzero(mask)
            episodes[rows] += counted[rows]
            group.outages += (rates[rows] < self._outage_rate).sum(0)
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
        episodes = self._groups[0].moments.episodes
        return [f"With {episodes} episodes, the intervals may cover less than 95%. Use 400 or more."] * (episodes < 400)

    def _row(self, group: _Group, index: int) -> dict[str, Any]:
        pick = np.eye(len(group.moments.totals))
        by_key = {policy.key: pick[columns.start] for policy, columns in zip(self._policies, self.columns, strict=True)}
        own, best, constant, slots = pick[self.columns[index]], pick[0], by_key["constant"], pick[-1]
        ratios = {
            "mean_rate": (own, slots),
            "ratio": (own, best),
            "gap_closed": (own - constant, best - constant),
            "regret": (best - own, slots),
        }
        ratios |= {f"ratio_to_{p.key}": (own, by_key[p.key]) for p in self._policies[1:] if p.kind == "reference"}
        count = int(group.moments.totals[-1])
        row = {"policy": self._policies[index].name, "group": None, **group.labels, "slots": count}
        for name, (numerators, denominator) in ratios.items():
            row |= zip((name, f"{name}_low", f"{name}_high"), group.moments.ratio(numerators, denominator), strict=True)
        # A rate cannot be negative, though the centre of the bin that holds a total loss can be above 1.
        row["worst_percentile"] = max(1.0 - float(group.losses[index].quantiles([0.99])[0]), 0.0)
        regrets = group.regrets[index].quantiles([level / 100 for level in REGRET_PERCENTILES])
        row |= {f"regret_p{level}": float(value) for level, value in zip(REGRET_PERCENTILES, regrets, strict=True)}
        return row | {"outage": float(group.outages[self.columns[index]].mean()) / count}
