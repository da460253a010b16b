"""An agent's paired difference to a simple rule: its entries in a row, and what they allow one to say."""

from collections.abc import Iterable
from typing import NamedTuple

from rsma_eval._result import Row

# Each stands before a rule's key.
LEAD = "lead_over_"
SEEN_LEAD = "seen_lead_over_"  # its interval without the allowance for episodes that the sample lacks
SEEDS_BELOW = "seeds_below_"
LEAD_ENTRIES = (LEAD, SEEN_LEAD, SEEDS_BELOW)

# As shares of the rule's mean.
_ROUNDING = 1e-6  # an agent that plays the rule in float32 differs by this much
_SIZEABLE = 0.01  # a seen lead that is worth a word, though the allowance could undo it


def entry_keys(keys: Iterable[str]) -> dict[str, str]:
    """Each key as a row's names hold it. Beside "x", "x_low" becomes "x_low_", since x has an entry of that name."""
    written = {}
    taken: set[str] = set()
    for key in sorted(keys, key=len):
        name = key
        while taken & {name, f"{name}_low", f"{name}_high"}:
            name += "_"
        taken |= {name, f"{name}_low", f"{name}_high"}
        written[key] = name
    return written


class Lead(NamedTuple):
    """The agent's mean less the rule's on the same slots, with the sign that makes more better."""

    rule: Row
    value: float
    low: float | None
    high: float | None
    seen_low: float | None = None
    seen_high: float | None = None
    seeds_below: int = 0

    def _exceeds(self, end: float | None, sign: float, share: float) -> bool:
        return end is not None and sign * end > share * abs(self.rule["mean_rate"])

    @property
    def is_level(self) -> bool:
        return not self._exceeds(abs(self.value), 1.0, _ROUNDING)

    @property
    def is_clearly_ahead(self) -> bool:
        return self._exceeds(self.low, 1.0, _ROUNDING)

    @property
    def is_clearly_behind(self) -> bool:
        return self._exceeds(self.high, -1.0, _ROUNDING)

    @property
    def is_seen_ahead(self) -> bool:
        return self.is_clearly_ahead or self._exceeds(self.seen_low, 1.0, _SIZEABLE)

    @property
    def is_seen_behind(self) -> bool:
        return self.is_clearly_behind or self._exceeds(self.seen_high, -1.0, _SIZEABLE)


def lead_entries(key: str, lead: Lead | None) -> Row:
    """`key` is one of `entry_keys`. Without a lead, they are all None."""
    names = {
        "value": f"{LEAD}{key}",
        "low": f"{LEAD}{key}_low",
        "high": f"{LEAD}{key}_high",
        "seen_low": f"{SEEN_LEAD}{key}_low",
        "seen_high": f"{SEEN_LEAD}{key}_high",
        "seeds_below": f"{SEEDS_BELOW}{key}",
    }
    entries = {name: getattr(lead, field, None) for field, name in names.items()}
    if lead and lead.low is None:  # without intervals, 0 seeds would claim too much
        entries[names["seeds_below"]] = None
    return entries


def lead_in(row: Row, key: str, rule: Row) -> Lead | None:
    """What `lead_entries` wrote into `row`. None if it has no such figures."""
    value, low, high, seen_low, seen_high, seeds_below = map(row.get, lead_entries(key, None))
    return None if value is None else Lead(rule, value, low, high, seen_low, seen_high, seeds_below or 0)
