"""A yardstick for a measure with a gradient: many starts climb a little, and the best of them climb on."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rsma_env._protocol.actions import TaskActions
from rsma_env._protocol.ascent import adam, polish
from rsma_env._protocol.climbing import AngleBox, Probe, Team, Terrain
from rsma_env._protocol.effort import Effort, in_parts
from rsma_env._types import Array, Slots

_STARTS = 16
_SCOUTS = 4  # for each start
_SCOUTS_REACH = 1.2  # radians, which keeps them off the faces
_NEAR_THE_CENTRE = 0.02  # the centre itself is often a saddle, as with precoders of 0
_ROWS_AT_ONCE = 2**13  # slots times starts. The graph of the gradient takes many times their memory
_PRICE_RESERVE = 4.0
_PRICE_JUMP = 10.0


def _scouts(box: AngleBox, count: int, effort: Effort) -> list[Array]:
    """All slots share them, so that a slot's result does not depend on its batch."""
    reach = np.where(box.is_periodic, np.pi, _SCOUTS_REACH)
    angles = reach * effort.rng().uniform(-1.0, 1.0, (_SCOUTS, effort.widened(_STARTS), 1, len(reach)))
    angles[0, 0] *= _NEAR_THE_CENTRE
    return [np.repeat(group, count, axis=1) for group in box.actions(angles)]


def _polished(terrain: Terrain, team: Team, steps: int) -> Team:
    """A line search needs prices that hold still, and that are high enough."""
    jump = np.where(team.shortfalls > 0.0, _PRICE_JUMP, 1.0)[..., None]
    prices = np.maximum(team.prices, 1.0) * _PRICE_RESERVE * jump
    return terrain.climbed(team._replace(prices=prices), partial(polish, steps=steps))


def _search(
    task: TaskActions, probe_of: Callable[[Slots], Probe], effort: Effort, slots: Slots, known: Sequence[Array]
) -> Array:
    terrain = Terrain(task, probe_of, slots, _scouts(AngleBox(task), len(slots["snr_db"]), effort))
    starts = terrain.scouts.best(effort.widened(_STARTS))

    roam = partial(adam, steps=effort.lengthened(40), first_stride=0.2, last_stride=0.1)
    team = terrain.climbed(starts, roam, learns_prices=True).best(effort.widened(5))
    settle = partial(adam, steps=effort.lengthened(80), first_stride=0.1, last_stride=0.02)
    team = terrain.climbed(team, settle, learns_prices=True).best(effort.widened(2))

    # Long strides tend to switch a stream off for good, so some starts go without them.
    team = team.joined(starts.best(effort.widened(1)))
    if known:
        team = team.joined(terrain.team_at(np.stack(known)).best(1))
    team = _polished(terrain, team, effort.lengthened(150)).best(1)
    return _polished(terrain, team, effort.lengthened(150)).actions[0]


def gradient_search(
    task: TaskActions,
    probe_of: Callable[[Slots], Probe],
    rivals: Sequence[Callable[[Slots], Array]],
    slots: Slots,
    effort: int = 1,
) -> Array:
    """The best actions found, (count, action size): of those that meet the margins, or else the closest to that.

    Args:
        probe_of: from slots to a function of their actions, which returns the values (rows,), the margins
            (rows, margins), and a function from weights for both to the gradient of their weighted sum.
        rivals: policies that the search is never behind.
        effort: about how many times the usual work it does. It is never behind the usual search.
    """
    level = Effort(effort)
    if level.times > 1:
        rivals = [*rivals, partial(gradient_search, task, probe_of, rivals)]

    def search(part: Slots) -> Array:
        return _search(task, probe_of, level, part, [rival(part) for rival in rivals])

    return in_parts(search, slots, task.action_size, _ROWS_AT_ONCE / level.widened(_STARTS))
