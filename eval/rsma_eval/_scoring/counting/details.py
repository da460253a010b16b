"""What the report's figures need of each agent, gathered in constant memory."""

from typing import Any

import numpy as np

from rsma_env import Slots
from rsma_env._types import Array
from rsma_eval._scoring.counting.tally import Tally
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step

_SCATTER_POINTS = 1500
_MOST_NUMBERS = 3  # of a longer action, only the first number is drawn
_LONGEST_TRACE = 500
_MAPPED_SLOTS = 2**17
_LEVELS = np.linspace(0.005, 0.995, 100)
_EXCEEDED = np.logspace(-0.001, -3.0, 60)


def _plain_grid(values: Array, is_known: Array) -> list[Any]:
    return np.where(is_known, values.round(7).astype(object), np.array(None)).tolist()


class Details:
    """Agents are drawn against the *target*: the first reference that an agent could equal."""

    def __init__(self, setting: Setting, policies: list[Policy], tally: Tally) -> None:
        self._task, self._policies, self._tally = setting.task, policies, tally
        references = [policy.players[0].reference for policy in policies if policy.kind == "reference"]
        self._target = next((i for i, one in enumerate(references) if one.is_causal and not one.foresee), 0)
        self._agents = [i for i, policy in enumerate(policies) if policy.kind == "agent"]
        self._first_seed = {i: tally.columns[i].start for i in (self._target, *self._agents)}
        self._names = list(self._task.action_names[: 1 if self._task.action_size > _MOST_NUMBERS else None])
        self._stride, self._seen = -(-setting.slots // _SCATTER_POINTS), 0
        self._actions: dict[int, list[Array]] = {i: [] for i in self._first_seed}
        self._traces: dict[int, dict[str, list[float]]] = {i: {} for i in self._first_seed}
        self._steps = 0
        shape = tuple(len(axis.edges) - 1 for axis in reversed(self._task.map_axes))
        self._counts = np.zeros(shape)
        self._value_maps = {i: np.zeros(shape) for i in self._first_seed}
        self._action_maps = {i: np.zeros((len(self._names), *shape)) for i in self._first_seed}

    def _cells(self, slots: Slots) -> Array:
        x, y = (np.searchsorted(axis.edges[1:-1], axis.of(slots)).astype(np.int64) for axis in self._task.map_axes)
        return y * self._counts.shape[1] + x

    def _totals(self, cells: Array, weights: Array | None = None) -> Array:
        return np.bincount(cells, weights, self._counts.size).reshape(self._counts.shape)

    def add(self, step: Step) -> None:
        (self._add_states if self._task.has_state else self._add_slots)(step)
        self._seen, self._steps = self._seen + len(step.values), self._steps + 1

    def _add_slots(self, step: Step) -> None:
        for i, column in self._first_seed.items():
            actions = step.actions[column]
            if (
                actions is not None
                and list(self._policies[i].players[0].task.action_names)[: len(self._names)] == self._names
            ):
                kept = actions[-self._seen % self._stride :: self._stride, : len(self._names)]
                self._actions[i] += [kept.copy()] if len(kept) else []
        if self._task.map_axes:
            cells = self._cells(step.slots[0])
            self._counts += self._totals(cells)
            for i, totals in self._value_maps.items():
                totals += self._totals(cells, step.values[:, self._tally.columns[i]].mean(1))

    def _add_states(self, step: Step) -> None:
        task, target = self._task, self._first_seed[self._target]
        if self._steps < min(task.episode_length, _LONGEST_TRACE):
            for i, column in self._first_seed.items():
                series = task.state_columns(step.slots[column]) | {
                    task.measure.short or task.measure.name: step.values[:, column]
                }
                for name, values in series.items():
                    self._traces[i].setdefault(name, []).append(round(float(values[0]), 6))
        chosen = step.actions[target]
        if task.map_axes and chosen is not None and self._steps < min(task.episode_length, _MAPPED_SLOTS):
            # Every policy is asked in the target's states, so that the maps differ by the policy alone.
            rows = slice(-(-_MAPPED_SLOTS // task.episode_length))  # whole episodes, since the policy changes in them
            slots = {name: values[rows] for name, values in step.slots[target].items()}
            cells = self._cells(slots)
            self._counts += self._totals(cells)
            for i, totals in self._action_maps.items():
                player = self._policies[i].players[0]
                actions = chosen[rows] if i == self._target else player.ask(slots)
                if actions is not None:
                    totals += [self._totals(cells, numbers) for numbers in actions.T[: len(totals)]]

    def _of(self, i: int) -> dict[str, Any]:
        actions = np.concatenate(self._actions[i]).round(4).T.tolist() if self._actions[i] else []
        plain: dict[str, Any] = {"t": actions[0] if actions else [], "more_actions": actions[1:], "loss_map": []}
        if self._task.has_state:
            plain["episode"] = self._traces[i]
            if self._counts.any():
                plain["policy_maps"] = _plain_grid(self._action_maps[i] / self._counts.clip(min=1), self._counts > 0)
        elif self._task.map_axes:
            target = self._value_maps[self._target]
            loss = self._task.measure.sign * (1.0 - self._value_maps[i] / np.where(target > 0.0, target, 1.0))
            plain["loss_map"] = _plain_grid(loss, target > 0.0)
        return plain

    def as_plain(self) -> dict[str, Any]:
        policies, axes, target = self._policies, self._task.map_axes, self._of(self._target)
        kept = {one.name: i for i, one in enumerate(policies) if not one.players[0].failure}
        x_edges, y_edges = (list(axis.edges) for axis in axes) if axes else ([], [])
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
            "map_slots": self._counts.tolist() if axes else [],
        }
