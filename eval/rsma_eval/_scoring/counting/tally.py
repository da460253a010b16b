"""Running totals for every policy, over all slots, by SNR and by strategy.

Each figure of a row reaches result.json and table.csv under its name. One that is a mean or a ratio of means is an
entry in `Tally._ratios_of`, and gets its interval from there. Any other is set in `Tally._row`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, pairwise

import numpy as np

from rsma_env import Measure
from rsma_env._types import Array
from rsma_eval._leads import LEAD, Lead, entry_keys, lead_entries
from rsma_eval._result import Row
from rsma_eval._scoring.counting.cautions import agent_cautions, size_cautions
from rsma_eval._scoring.counting.intervals import Estimate, Moments, Ratio, with_upsets
from rsma_eval._scoring.counting.quantiles import Histogram, bin_of
from rsma_eval._scoring.players.player import Policy
from rsma_eval._wording import the

REGRET_PERCENTILES = (50, 90, 99)
RATE_UNIT = "bit/s/Hz"
_SNR_BINS = 6
_OF_A_SEED = "seed "  # starts the name of one seed's lead, which is in no row
_EPISODES_FOR_A_LEAD = 30  # fewer often miss the slots that decide it, and may all be alike by chance
_ENDLESS_RATIO = 1e100  # a percentile above this has an infinite ratio in it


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
    """The slots behind one row of each policy."""

    def __init__(self, policies: int, ratios: list[Ratio], title: str, **labels: str | float) -> None:
        self.title = title
        self.labels = {"snr_db": None, "snr_db_low": None, "snr_db_high": None, "strategy": None} | labels
        self.moments = Moments(ratios)  # each player's measure, then the number of slots
        self.shares: dict[str, Array] = {}  # each player's count of outages, and of each event
        self.regrets = [Histogram() for _ in range(policies)]
        self.losses = [Histogram() for _ in range(policies)]  # how far the ratio is on the worse side of 1


def _groups(policies: int, ratios: list[Ratio], bins: list[SnrBin], strategies: Sequence[str]) -> list[_Group]:
    groups = [_Group(policies, ratios, "all slots", group="all")]
    for one in bins:
        title = f"{one.low:g} dB" if one.low == one.high else f"{one.low:.4g} to {one.high:.4g} dB"
        levels = {"snr_db": (one.low + one.high) / 2, "snr_db_low": one.low, "snr_db_high": one.high}
        groups.append(_Group(policies, ratios, title, group="snr", **levels))
    return groups + [_Group(policies, ratios, name, group="strategy", strategy=name) for name in strategies]


def _entries(name: str, estimate: Estimate) -> Row:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


def _seed_leads(agent: Policy, rule: Policy) -> list[str]:
    """Their names. A single seed's lead is the agent's."""
    seeds = len(agent.players)
    return [f"{_OF_A_SEED}{seed} over {rule.key}" for seed in range(seeds)] if seeds > 1 else []


class Tally:
    """Values come as (slots, players), in the order of `policies`. The first policy is the yardstick.

    For a task with state, each value is the mean over `length` slots, a whole episode.
    """

    def __init__(
        self,
        policies: list[Policy],
        bins: list[SnrBin],
        measure: Measure,
        floor: str | None = "constant",
        group_names: Sequence[str] = (),
        length: int = 1,
    ) -> None:
        self._policies = policies
        self._floor = [policy.key for policy in policies].index(floor)
        self._group_names = group_names
        self._length = length
        self._sign = measure.sign
        self._unit: float | None = 1.0 if measure.unit == RATE_UNIT else None  # in which the histograms count
        self._is_negative = False  # ratios of single slots then mean nothing

        # Each policy's players, as a slice of the values' columns.
        edges = accumulate((len(policy.players) for policy in policies), initial=0)
        self.columns = [slice(*pair) for pair in pairwise(edges)]

        self._rule_keys = entry_keys(str(policy.key) for policy in policies if policy.is_simple)
        self._reference_keys = entry_keys(str(policy.key) for policy in policies[1:] if policy.kind == "reference")
        ratios = [self._ratios_of(policy, columns) for policy, columns in zip(policies, self.columns, strict=True)]
        numbers = count()
        self._numbers = [{name: next(numbers) for name in named} for named in ratios]  # each ratio's place in Moments
        all_ratios = [ratio for named in ratios for ratio in named.values()]

        self._snr_edges = [one.low for one in bins[1:]]
        self._groups = _groups(len(policies), all_ratios, bins, group_names)
        self._episodes: Array | None = None  # totals of the current batch, (groups, episodes, players + 1)
        self._values = [Histogram() for _ in policies]

    def _ratios_of(self, owner: Policy, own_columns: slice) -> dict[str, Ratio]:
        """A policy's figures that have an interval, by their names in a row.

        An episode's totals are each player's measure and then its number of slots. `own`, `best`, `floor` and `slots`
        are weights that pick one of those, so they add and subtract as the totals do. `own` has a row for each seed.
        """
        pick = np.eye(self.columns[-1].stop + 1)
        own = pick[own_columns]
        best = pick[0]
        floor = pick[self.columns[self._floor].start]
        slots = pick[-1]

        ratios = {
            "mean_rate": Ratio(own, slots),
            "ratio": Ratio(own, best),
            "gap_closed": Ratio(self._sign * (own - floor), self._sign * (best - floor)),
            "regret": Ratio(self._sign * (best - own), slots),
        }
        for policy, columns in zip(self._policies[1:], self.columns[1:], strict=True):
            if policy.kind == "reference":
                ratios[f"ratio_to_{self._reference_keys[str(policy.key)]}"] = Ratio(own, pick[columns.start])
        for policy, columns in zip(self._policies, self.columns, strict=True):
            if policy.is_simple and owner.kind == "agent":
                leads = self._sign * (own - pick[columns.start])
                ratios[f"{LEAD}{policy.key}"] = Ratio(leads, slots)
                for seed, name in enumerate(_seed_leads(owner, policy)):
                    ratios[name] = Ratio(leads[seed : seed + 1], slots)
        return ratios

    # Counting

    def _losses(self, values: Array) -> Array:
        """Where the yardstick earns nothing, nothing was lost. Where it costs nothing, any cost is without limit."""
        best = values[:, :1]
        unscaled = np.where(values > 0.0, np.inf, 1.0) if self._sign < 0.0 else np.ones_like(values)
        return self._sign * (1.0 - np.divide(values, best, out=unscaled, where=best > 0.0))

    def _members(self, snr_db: Array, strategies: Array | None) -> list[Array]:
        """The rows of a batch that belong to each group."""
        snr_bin = np.searchsorted(self._snr_edges, snr_db, side="right").astype(np.int64)
        masks = [np.full(len(snr_db), True)]
        masks += [snr_bin == i for i in range(len(self._snr_edges) + 1)]
        masks += [np.full(len(snr_db), strategies == name) for name in self._group_names]
        return [np.flatnonzero(mask).astype(np.int64) for mask in masks]

    def add_slots(
        self, values: Array, snr_db: Array, strategies: Array | None = None, shares: Mapping[str, Array] | None = None
    ) -> None:
        """One value of each episode in the current batch. `shares` are from 0 to 1, and shaped as `values`."""
        if self._episodes is None:
            self._episodes = np.zeros((len(self._groups), len(values), values.shape[1] + 1))
        if self._unit is None:
            typical = np.abs(values[:, 0]).mean() or np.abs(values).mean() or 1.0
            self._unit = 10.0 ** round(math.log10(typical))
        self._is_negative |= bool((values < 0.0).any())

        for histogram, columns in zip(self._values, self.columns, strict=True):
            histogram.add(bin_of(values[:, columns].ravel() / self._unit))

        # One row for each player, so that a policy's bins lie together.
        regrets = bin_of(self._sign * (values[:, :1] - values) / self._unit).T.copy()
        losses = bin_of(self._losses(values)).T.copy()
        counted = np.column_stack([values, np.ones(len(values))])
        for group, episodes, rows in zip(self._groups, self._episodes, self._members(snr_db, strategies), strict=True):
            if not len(rows):
                continue
            episodes[rows] += counted[rows]
            for name, happened in (shares or {}).items():
                group.shares[name] = group.shares.get(name, 0.0) + happened[rows].sum(0, dtype=np.float64)
            for i, columns in enumerate(self.columns):
                group.regrets[i].add(regrets[columns].take(rows, axis=1).ravel())
                group.losses[i].add(losses[columns].take(rows, axis=1).ravel())

    def end_episodes(self) -> None:
        if self._episodes is not None:
            for group, episodes in zip(self._groups, self._episodes, strict=True):
                group.moments.add(episodes[episodes[:, -1] > 0])
        self._episodes = None

    # Figures

    def regret_quantiles(self, policy: int, levels: Array) -> Array:
        return self._groups[0].regrets[policy].quantiles(levels) * (self._unit or 1.0)

    def value_quantiles(self, policy: int, levels: Array) -> Array:
        return self._values[policy].quantiles(levels) * (self._unit or 1.0)

    def rows(self) -> list[Row]:
        rows = []
        for group in self._groups:
            if group.moments.episodes:
                has_gap = self._has_gap(group)
                rows += [self._row(group, i, has_gap) for i in range(len(self._policies))]
        return rows

    def _gap(self, group: _Group) -> Estimate:
        """How far the floor is behind the yardstick."""
        return group.moments.estimate(self._numbers[self._floor]["regret"])

    def _has_gap(self, group: _Group) -> bool:
        """A share of a gap that may be 0 could be any number. One episode has no interval to tell."""
        if group.moments.denominator(self._numbers[self._floor]["gap_closed"]) <= 0.0:
            return False
        low = self._gap(group).low
        return low is None or low > 0.0

    def _row(self, group: _Group, index: int, has_gap: bool) -> Row:
        counted = int(group.moments.totals[-1])
        row: Row = {
            "policy": self._policies[index].name,
            "group": None,
            **group.labels,
            "slots": counted * self._length,
        }

        for name, number in self._numbers[index].items():
            if not name.startswith((LEAD, _OF_A_SEED)):
                # A ratio to something negative would rank policies backwards.
                is_defined = has_gap if name == "gap_closed" else group.moments.denominator(number) > 0.0
                row |= _entries(name, group.moments.estimate(number) if is_defined else Estimate())

        # The centre of the bin that holds a total loss can be above 1.
        worst = max(1.0 - self._sign * float(group.losses[index].quantiles([0.99])[0]), 0.0)
        row["worst_percentile"] = None if self._is_negative or worst > _ENDLESS_RATIO else worst

        regrets = group.regrets[index].quantiles([level / 100 for level in REGRET_PERCENTILES]) * (self._unit or 1.0)
        row |= {f"regret_p{level}": float(value) for level, value in zip(REGRET_PERCENTILES, regrets, strict=True)}

        row["outage"] = None
        for name, counts in sorted(group.shares.items()):
            share = float(counts[self.columns[index]].mean()) / counted
            row[name] = None if math.isnan(share) else share

        # The mean goes by two names, since not every measure is a rate.
        row |= {f"mean_value{end}": row[f"mean_rate{end}"] for end in ("", "_low", "_high")}
        return row | self._leads(group, index)

    def _leads(self, group: _Group, index: int) -> Row:
        """Every row has the same entries, but only an agent's has figures in them."""
        agent = self._policies[index]
        numbers = self._numbers[index]
        entries: Row = {}
        for rule, rule_numbers in zip(self._policies, self._numbers, strict=True):
            if not rule.is_simple:
                continue
            lead = None
            if agent.kind == "agent":
                theirs = {"mean_rate": group.moments.estimate(rule_numbers["mean_rate"]).value}
                lead = self._lead(group.moments, numbers[f"{LEAD}{rule.key}"], theirs)
                by_seed = [self._lead(group.moments, numbers[name], theirs) for name in _seed_leads(agent, rule)]
                lead = lead._replace(seeds_below=sum(one.is_seen_behind for one in by_seed or [lead]))
            entries |= lead_entries(self._rule_keys[str(rule.key)], lead)
        return entries

    def _lead(self, moments: Moments, number: int, rule: Row) -> Lead:
        seen = moments.estimate(number)
        value = seen.value or 0.0
        if moments.episodes < _EPISODES_FOR_A_LEAD:
            return Lead(rule, value, None, None)
        # What the random policy loses tells how much a bad action can cost.
        random = [policy.key for policy in self._policies].index("random")
        stake = moments.estimate(self._numbers[random]["regret"]).value or 0.0
        _, low, high = with_upsets(seen, abs(stake), moments.episodes)
        return Lead(rule, value, low, high, seen.low, seen.high)

    # Notes

    def gap_notes(self) -> list[str]:
        """Why "gap closed" is missing, wherever it is. A floor that is the yardstick never had a gap."""
        lacking = [group for group in self._groups if group.moments.episodes and not self._has_gap(group)]
        if not lacking or self._floor == 0:
            return []

        best = the(self._policies[0].name)
        floor = f"its baseline ({self._policies[self._floor].name})"
        if lacking[0] is not self._groups[0]:
            titles = ", ".join(group.title for group in lacking)
            return [f"Gap closed is n/a in the rows for {titles}: there {floor} is not clearly behind {best}."]

        gap = self._gap(lacking[0])
        if not lacking[0].moments.denominator(self._numbers[self._floor]["gap_closed"]):
            return [f"Gap closed is n/a: {floor} equals {best}, so there is no gap to close."]
        standing = "ahead of" if gap.high is None or gap.high < 0.0 else "within the noise of"
        interval = "" if gap.high is None else f", with a 95% interval from {gap.low:.3g} to {gap.high:.3g}"
        return [f"Gap closed is n/a: {floor} is {standing} {best}. Its regret is {gap.value:.3g}{interval}."]

    def cautions(self) -> list[str]:
        overall, *parts = self._groups
        lines = size_cautions(overall.moments.episodes, [group.moments.episodes for group in parts])
        has_gap = self._has_gap(overall)
        for policy, numbers in zip(self._policies, self._numbers, strict=True):
            if policy.kind == "agent":
                names = [name for name in numbers if not name.startswith(_OF_A_SEED)]
                shown = [numbers[name] for name in names if has_gap or name != "gap_closed"]
                lines += agent_cautions(policy.label, overall.moments, shown)
        return lines
