"""What the report's figures need of each agent, gathered in constant memory."""

import math
from typing import Any

import numpy as np

from rsma_env import Slots
from rsma_env._types import Array
from rsma_eval._scoring.counting.maps import Map, cells_of, plain_grid
from rsma_eval._scoring.counting.tally import Tally
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step

_SCATTER_POINTS = 1500
_MOST_NUMBERS = 3  # of a longer action, only the first number is drawn
_LONGEST_TRACE = 500
_MAPPED_SLOTS = 2**17
_LEVELS = np.linspace(0.005, 0.995, 100)  # of the measure's CDF
_EXCEEDED = np.logspace(-0.001, -3.0, 60)  # shares of the slots with a higher regret


def _rows_of(slots: Slots, rows: slice) -> Slots:
    return {name: values[rows] for name, values in slots.items()}


class Details:
    """Agents are drawn against the *target*: the first reference that an agent could equal."""

    def __init__(self, setting: Setting, policies: list[Policy], tally: Tally) -> None:
        task = setting.task
        self._task = task
        self._policies = policies
        self._tally = tally

        references = [policy.players[0].reference for policy in policies if policy.kind == "reference"]
        self._target = next((i for i, one in enumerate(references) if one.is_causal and not one.foresee), 0)
        self._agents = [i for i, policy in enumerate(policies) if policy.kind == "agent"]
        self._first_seed = {i: tally.columns[i].start for i in (self._target, *self._agents)}
        drawn = task.action_names[:1] if task.action_size > _MOST_NUMBERS else task.action_names
        self._names = list(drawn)

        self._stride = math.ceil(setting.slots / _SCATTER_POINTS)
        self._seen = 0
        self._steps = 0
        self._actions: dict[int, list[Array]] = {i: [] for i in self._first_seed}
        self._traces: dict[int, dict[str, list[float | None]]] = {i: {} for i in self._first_seed}
        # Of the actions in a task with state, and else of the measure.
        self._maps = {i: Map(task.map_axes, len(self._names) if task.has_state else 1) for i in self._first_seed}
        self._in_own_states: set[int] = set()

    def add(self, step: Step) -> None:
        if self._task.has_state:
            self._add_traces(step)
            self._add_action_maps(step)
        else:
            self._add_actions(step)
            self._add_value_maps(step)
        self._seen += len(step.values)
        self._steps += 1

    def _has_the_tasks_numbers(self, i: int) -> bool:
        return list(self._policies[i].players[0].task.action_names)[: len(self._names)] == self._names

    def _add_actions(self, step: Step) -> None:
        start = -self._seen % self._stride  # the stride runs on from the step before
        for i, column in self._first_seed.items():
            actions = step.actions[column]
            if actions is not None and self._has_the_tasks_numbers(i):
                kept = actions[start :: self._stride, : len(self._names)]
                if len(kept):
                    self._actions[i].append(kept.copy())

    def _add_value_maps(self, step: Step) -> None:
        if self._task.map_axes:
            cells = cells_of(self._task.map_axes, step.slots[0])
            for i, one in self._maps.items():
                one.add(cells, step.values[:, self._tally.columns[i]].mean(1, keepdims=True))

    def _add_traces(self, step: Step) -> None:
        task = self._task
        if self._steps >= min(task.episode_length, _LONGEST_TRACE):
            return

        for i, column in self._first_seed.items():
            state = task.state_columns(step.slots[column])
            is_known = step.has_own_state(column)
            now = {name: round(float(values[0]), 6) if is_known else None for name, values in state.items()}
            now[task.measure.short or task.measure.name] = round(float(step.values[0, column]), 6)
            for name, value in now.items():
                self._traces[i].setdefault(name, []).append(value)

    def _add_action_maps(self, step: Step) -> None:
        """Policies are asked in the target's states, so that the maps differ by the policy alone.

        An agent with memory or wrappers cannot be asked out of turn, so its map is of the states that it meets.
        """
        task = self._task
        target = self._first_seed[self._target]
        chosen = step.actions[target]
        if not task.map_axes or chosen is None or self._steps >= min(task.episode_length, _MAPPED_SLOTS):
            return

        rows = slice(math.ceil(_MAPPED_SLOTS / task.episode_length))  # whole episodes, since the policy changes in them
        slots = _rows_of(step.slots[target], rows)
        cells = cells_of(task.map_axes, slots)
        self._maps[self._target].add(cells, chosen[rows])

        for i in filter(self._has_the_tasks_numbers, self._agents):
            column = self._first_seed[i]
            asked = self._policies[i].players[0].ask(slots)
            played = step.actions[column]
            if asked is not None:
                self._maps[i].add(cells, asked)
            elif played is not None:
                self._maps[i].add(cells_of(task.map_axes, _rows_of(step.slots[column], rows)), played[rows])
                self._in_own_states.add(i)

    def _loss_map(self, i: int) -> list[Any]:
        target = self._maps[self._target].totals[0]
        ratio = self._maps[i].totals[0] / np.where(target > 0.0, target, 1.0)
        return plain_grid(self._task.measure.sign * (1.0 - ratio), target > 0.0)

    def _of(self, i: int) -> dict[str, Any]:
        actions = np.concatenate(self._actions[i]).round(4).T.tolist() if self._actions[i] else []
        plain: dict[str, Any] = {"t": actions[0] if actions else [], "more_actions": actions[1:], "loss_map": []}
        if self._task.has_state:
            plain["episode"] = self._traces[i]
            if self._maps[self._target].counts.any():
                plain["policy_maps"] = self._maps[i].plain_means()
                plain["in_own_states"] = i in self._in_own_states
        elif self._task.map_axes:
            plain["loss_map"] = self._loss_map(i)
        return plain

    def as_plain(self) -> dict[str, Any]:
        policies = self._policies
        axes = self._task.map_axes
        target = self._of(self._target)
        kept = {one.name: i for i, one in enumerate(policies) if not one.players[0].failure}
        x_edges = list(axes[0].edges) if axes else []
        y_edges = list(axes[1].edges) if axes else []
        return {
            "target": policies[self._target].name,
            "target_t": target.pop("t"),
            "rho_edges": x_edges,  # both named for the axes of the first tasks
            "imbalance_edges_db": y_edges,
            "exceeded": _EXCEEDED.tolist(),
            "regrets": {name: self._tally.regret_quantiles(i, 1.0 - _EXCEEDED).tolist() for name, i in kept.items()},
            "levels": _LEVELS.round(6).tolist(),
            "quantiles": {name: self._tally.value_quantiles(i, _LEVELS).tolist() for name, i in kept.items()},
            "agents": {
                policies[i].name: self._of(i) | {"curves": [run.curve() for run in policies[i].runs]}
                for i in self._agents
            },
            "of_target": target,
            "action_names": self._names,
            "map_labels": [axis.label for axis in axes],
            "map_slots": self._maps[self._target].counts.tolist() if axes else [],
        }
