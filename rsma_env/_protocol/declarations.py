"""What a task says about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from rsma_env._types import Array, Slots


@dataclass(frozen=True)
class Measure:
    """The one number that a slot is judged by.

    Args:
        name: as in "energy efficiency".
        unit: as in "bit/J".
        more_is_better: False for a cost, whose reward is its negative.
        key: its name in the env's info.
        short: for the heads of columns. By default the name.
    """

    name: str
    unit: str = ""
    more_is_better: bool = True
    _: KW_ONLY
    key: str = "value"
    short: str = ""

    @property
    def sign(self) -> float:
        """1 if more is better, and −1 for a cost."""
        return 1.0 if self.more_is_better else -1.0


@dataclass(frozen=True)
class Reference:
    """A policy, or a bound, that agents are set beside. It has `act`, `value` or `foresee`.

    Args:
        label: its name in reports.
        act: from slots to actions, (count, action size).
        is_bound: no policy does better on any slot, or for a task with state in any episode.
        is_causal: it needs nothing that the observation lacks.
        is_yardstick: ratios are taken to it. The first such reference is the task's yardstick.
        value: instead of `act`, for what lies outside the action space: from slots to their measure. It may
            return a dict instead, with the measure under its key and any of the task's `events`.
        foresee: for one that knows the future: from an episode's slots, in order, to its measure in each,
            (slots, count), and to its actions, (slots, count, action size), or None for those.
        remark: a sentence for the report.
        search: if `act` is a search: from slots and an effort to actions, where effort 1 is `act` and effort n does
            about n times the work. An evaluation then measures how much a yardstick gains from more effort.
        is_featured: a figure that has no room for every baseline still shows it.
        is_simple: a report says whether each agent beats it. By default that holds for one in the task's `gap_from`,
            and for one that has `act` and is no yardstick. It never holds for a bound, a search, or one that knows
            more than an agent.
    """

    label: str
    act: Callable[[Slots], Array] | None = None
    is_bound: bool = False
    is_causal: bool = True
    _: KW_ONLY
    is_yardstick: bool = False
    value: Callable[[Slots], Array | Mapping[str, Array]] | None = None
    foresee: Callable[[Sequence[Slots]], tuple[Array, Array | None]] | None = None
    remark: str = ""
    search: Callable[[Slots, int], Array] | None = None
    is_featured: bool = False
    is_simple: bool | None = None

    def limits(self, other: "Reference") -> bool:
        """Whether this is a bound that `other` must keep to. One that acts bounds only the action space."""
        return self.is_bound and (self.act is None or other.value is None)


@dataclass(frozen=True)
class Reward:
    """What a step pays: the measure alone, or minus or over another entry of the info. A cost's is negated.

    Args:
        baseline: the key of that entry, or None. "best_value" is the yardstick's measure.
        is_ratio: divide by it, instead of subtracting it.
    """

    baseline: str | None = None
    is_ratio: bool = False


@dataclass(frozen=True)
class Axis:
    """A coordinate of the slots, cut into cells for the report's maps. The outer cells hold what lies beyond.

    Args:
        label: its name in the maps, with its unit.
        edges: of the cells, rising.
        of: from slots to their coordinate, (count,).
    """

    label: str
    edges: Sequence[float]
    of: Callable[[Slots], Array]


@dataclass(frozen=True)
class Chart:
    """What `render` draws: lines over `x`, or bars stacked on it, and marked points.

    Args:
        title: above the picture.
        x_label: under the horizontal axis.
        y_label: beside the vertical axis.
        x: (points,).
        series: by name, each (points,). An empty name stays out of the legend.
        bars: draw the series as stacked bars.
        points: by name, each (x, y).
        below: a second, lower panel.
    """

    title: str
    x_label: str
    y_label: str
    x: Array
    series: Mapping[str, Array]
    _: KW_ONLY
    bars: bool = False
    points: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    below: "Chart | None" = None
