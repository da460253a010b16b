"""What the report's figures need of each agent, gathered in constant memory."""

from typing import Any

import numpy as np

from rsma_agents._run import read_curve
from rsma_env._types import Array
from rsma_eval._scoring.players import Policy
from rsma_eval._scoring.tally import Tally

RHO_EDGES = np.linspace(0.0, 1.0, 11)
IMBALANCE_EDGES_DB = np.linspace(0.0, 25.0, 11)
_SCATTER_POINTS = 1500
_EXCEEDED = np.logspace(-0.001, -3.0, 60)


class Details:
    def __init__(self, policies: list[Policy], tally: Tally, target: int, total_slots: int) -> None:
        """`target` is the policy whose t the agents' is drawn against."""
        self._policies, self._tally, self._target = policies, tally, target
        self._stride = -(-total_slots // _SCATTER_POINTS)
        self._seen = 0
        self._t: list[Array] = []
        self._rate_map = np.zeros((len(policies), len(IMBALANCE_EDGES_DB) - 1, len(RHO_EDGES) - 1))

    def add_slots(self, geometry: Array, t: Array, rates: Array) -> None:
        first_seeds = [columns.start for columns in self._tally.columns]
        if len(kept := t[-self._seen % self._stride :: self._stride, first_seeds]):
            self._t.append(kept)
        self._seen += len(t)
        gains_db = 10.0 * np.log10(geometry[:, :2].clip(min=1e-300))
        row = np.searchsorted(IMBALANCE_EDGES_DB[1:-1], np.abs(gains_db[:, 0] - gains_db[:, 1]))
        cell = row * self._rate_map.shape[2] + np.searchsorted(RHO_EDGES[1:-1], geometry[:, 3])
        for totals, columns in zip(self._rate_map, self._tally.columns, strict=True):
            totals += np.bincount(cell, rates[:, columns].mean(1), totals.size).reshape(totals.shape)

    def as_plain(self) -> dict[str, Any]:
        t, target_map, agents = np.concatenate(self._t).round(4), self._rate_map[self._target], {}
        for i, policy in enumerate(self._policies):
            if policy.kind == "agent":
                loss = 1.0 - self._rate_map[i] / np.where(target_map > 0.0, target_map, 1.0)
                agents[policy.name] = {
                    "t": t[:, i].tolist(),
                    "loss_map": np.where(target_map > 0.0, loss.round(7).astype(object), np.array(None)).tolist(),
                    "curves": [read_curve(run.folder) for run in policy.runs],
                }
        return {
            "target": self._policies[self._target].name,
            "target_t": t[:, self._target].tolist(),
            "rho_edges": RHO_EDGES.tolist(),
            "imbalance_edges_db": IMBALANCE_EDGES_DB.tolist(),
            "exceeded": _EXCEEDED.tolist(),
            "regrets": {
                policy.name: self._tally.regret_quantiles(i, 1.0 - _EXCEEDED).tolist()
                for i, policy in enumerate(self._policies)
            },
            "agents": agents,
        }
