"""A task's measure and margins as a landscape without walls or units, and the best point that each climber passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_env._protocol.actions import TaskActions
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

# From weights for the values (rows,) and for the margins (rows, margins) to the gradient of their weighted sum.
Pull = Callable[[Array, Array], Array]
# From actions (rows, size) on fixed slots to their values, their margins and the pull.
Probe = Callable[[Array], tuple[Array, Array, Pull]]

_OFF_THE_FACE = 0.02  # radians
_SLACK = 1e-5  # of a margin's spread. Aiming just inside keeps a constraint through an env's float32
_SLACK_PRICE = 30.0  # a point that uses the slack up counts as worse by this times what it uses
_PRICE_RANGE = (0.1, 1e4)
_PRICE_RISE = 1.15
_PRICE_FALL = 0.95


class AngleBox:
    """Each number of an action as an angle. A periodic one goes round its box, and any other is the sine of it.

    An optimum on a face of the box is then a smooth summit like any other.
    """

    def __init__(self, task: TaskActions) -> None:
        self._low, self._high = task.box
        self._width = self._high - self._low
        self.is_periodic = np.broadcast_to(task.action_periodic, task.action_size)

    def actions(self, angles: Array) -> Array:
        shares = np.where(self.is_periodic, (0.5 + angles / (2.0 * np.pi)) % 1.0, 0.5 + 0.5 * np.sin(angles))
        return np.minimum(self._low + self._width * shares, self._high)

    def derivatives(self, angles: Array) -> Array:
        return self._width * np.where(self.is_periodic, 0.5 / np.pi, 0.5 * np.cos(angles))

    def angles(self, actions: Array) -> Array:
        """To climb on from these actions: a little off the faces, where the slope vanishes."""
        centred = np.clip(2.0 * (actions - self._low) / self._width - 1.0, -1.0, 1.0)
        limit = 0.5 * np.pi - _OFF_THE_FACE
        return np.where(self.is_periodic, np.pi * centred, np.arcsin(centred).clip(-limit, limit))


class Team(NamedTuple):
    """Each member's best point in each slot. All entries are (members, count, ...)."""

    actions: Array
    merits: Array
    shortfalls: Array  # 0 where all margins are met
    prices: Array  # of a unit of each margin that is missed

    def best(self, members: int) -> "Team":
        """Those that meet the margins come first, and then those that come closest."""
        order = np.lexsort((-self.merits, self.shortfalls), axis=0)[:members]
        each_slot = np.arange(order.shape[1], dtype=np.int64)
        return Team(*(entry[order, each_slot] for entry in self))

    def joined(self, *others: "Team") -> "Team":
        return Team(*map(np.concatenate, zip(self, *others, strict=True)))


def _spread(numbers: Array) -> Array:
    """Over the first axis. Where that is only rounding, their size stands in, or else 1."""
    spread = numbers.std(0)
    size = np.abs(numbers).max(0)
    return np.where(spread > 1e-12 * size, spread, np.where(size > 0.0, size, 1.0))


def _shortfalls(margins: Array) -> Array:
    return np.maximum(-margins, 0.0).sum(-1)


class Terrain:
    """Some slots of a task. Values and margins count in their spreads over the scouts, so units do not matter.

    Args:
        probe_of: from slots to the probe on them.
        scouts: groups of actions, each (members, count, size).
    """

    def __init__(
        self, task: TaskActions, probe_of: Callable[[Slots], Probe], slots: Slots, scouts: Sequence[Array]
    ) -> None:
        self.box = AngleBox(task)
        self._probe_of = probe_of
        self._slots = slots
        readings = [self._read(group) for group in scouts]
        values, margins = map(np.concatenate, zip(*readings, strict=True))
        self._value_scales = task.measure.sign / _spread(values)
        self._margin_scales = 1.0 / _spread(margins)
        self.scouts = self._team(np.concatenate(scouts), values, margins)

    def _probe(self, members: int) -> Probe:
        rows = np.arange(len(self._slots["snr_db"]), dtype=np.int64)
        return self._probe_of(take_rows(self._slots, np.tile(rows, members)))

    def _read(self, actions: Array) -> tuple[Array, Array]:
        members, count, size = actions.shape
        values, margins, _ = self._probe(members)(actions.reshape(-1, size))
        return values.reshape(members, count), margins.reshape(members, count, margins.shape[1])

    def _team(self, actions: Array, values: Array, margins: Array) -> Team:
        shortfalls = _shortfalls(margins * self._margin_scales)
        return Team(actions, values * self._value_scales, shortfalls, np.ones_like(margins))

    def team_at(self, actions: Array) -> Team:
        """`actions` is (members, count, size)."""
        return self._team(actions, *self._read(actions))

    def climbed(self, team: Team, way_up: Callable[["Climb", Array], None], learns_prices: bool = False) -> Team:
        """The team after each member has set out from its best point. None is worse than before."""
        members, count = team.merits.shape
        rows = members * count
        best = Team(*(entry.reshape(rows, *entry.shape[2:]).copy() for entry in team))
        value_scales = np.tile(self._value_scales, members)
        margin_scales = np.tile(self._margin_scales, (members, 1))
        climb = Climb(self.box, self._probe(members), value_scales, margin_scales, best, learns_prices)
        way_up(climb, self.box.angles(best.actions))
        return Team(*(entry.reshape(members, count, *entry.shape[1:]) for entry in best))


@dataclass(frozen=True)
class Climb:
    """The landscape of one stage: the merit, less the price of each missed margin. It keeps `best` up to date."""

    box: AngleBox
    probe: Probe
    value_scales: Array
    margin_scales: Array
    best: Team  # with one axis for members and slots
    learns_prices: bool  # a price rises while its margin is missed, and falls while it is met

    def __call__(self, angles: Array) -> tuple[Array, Array]:
        actions = self.box.actions(angles)
        values, unscaled, pull = self.probe(actions)
        merits = values * self.value_scales
        margins = unscaled * self.margin_scales
        used_slack = np.clip(_SLACK - margins, 0.0, _SLACK).sum(1)
        self._note(actions, merits - _SLACK_PRICE * used_slack, _shortfalls(margins))

        prices = self.best.prices
        if self.learns_prices:
            prices *= np.where(margins < 0.0, _PRICE_RISE, _PRICE_FALL)
            prices.clip(*_PRICE_RANGE, out=prices)
        paid = np.where(margins < _SLACK, prices, 0.0)
        heights = merits + (paid * (margins - _SLACK)).sum(1)
        slopes = pull(self.value_scales, paid * self.margin_scales) * self.box.derivatives(angles)
        return heights, slopes

    def _note(self, actions: Array, merits: Array, shortfalls: Array) -> None:
        best = self.best
        is_better = np.where(shortfalls == best.shortfalls, merits > best.merits, shortfalls < best.shortfalls)
        best.actions[is_better] = actions[is_better]
        best.merits[is_better] = merits[is_better]
        best.shortfalls[is_better] = shortfalls[is_better]
