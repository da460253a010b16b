"""RSMA-Queues-v0."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.power_split.features import FEATURE_BOUND
from rsma_env._kernels.sequential.queues import (
    ORDERED_CENTRES,
    ORDERED_FEATURES,
    QUEUE_FEATURES,
    write_ordered_features,
    write_queue_features,
)
from rsma_env._kernels.sequential.scheduling import DRIFT, GREEDY, MAX_WEIGHT
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.power_split import best_t_and_rates, designs_of_splits
from rsma_env._model.sequential import ScheduledAllocation
from rsma_env._protocol.charts import episode_chart
from rsma_env._protocol.declarations import Axis, Chart, Measure, Reference, Reward
from rsma_env._protocol.observations import Encoder
from rsma_env._protocol.task import Policy
from rsma_env._tasks.sequential.arrivals import Arrivals
from rsma_env._tasks.sequential.law import Law, Pins, draw_geometry
from rsma_env._tasks.sequential.planned import PlannedTask
from rsma_env._tasks.sequential.queue_program import (
    CHANNELS,
    LEVELS,
    QueueProgram,
    Service,
    grid_step,
    scheduled,
    servable_load,
    served,
    solve_queues,
)
from rsma_env._types import Array, Slots

_MOST_PACKETS = 1e4
_LARGEST_PACKET = 1e4
_MOST_BACKLOG = 1e15
_LOAD_CHANNELS = 2048  # more make the warning of an overload surer, and every env slower to build
_MAP_CELLS = 8


class OrderedFeatures(Encoder):
    """log₁₀ of P‖h₁‖², P‖h₂‖², their ratio and ρ_c2/ρ₂, then ρ, all centred. The users keep their order."""

    bound = FEATURE_BOUND
    size = ORDERED_FEATURES

    def _write(self, slots: Slots, observations: Array) -> None:
        write_ordered_features(slots["geometry"], observations)

    def _read(self, observations: Array) -> tuple[Array, Array]:
        """Channels with these gains and this angle, at an SNR of 0 dB."""
        features = observations[:, : self.size] + np.array(ORDERED_CENTRES)
        first, second, _, overlap, _ = 10.0**features.T
        apart = np.minimum(0.5 / overlap, 1.0)  # 1 − c
        channels = np.zeros((len(observations), 2, 2), np.complex128)
        channels[:, 0, 0] = np.sqrt(first)
        channels[:, 1, 0] = np.sqrt(second) * (1.0 - apart)
        channels[:, 1, 1] = np.sqrt(second * apart * (2.0 - apart))
        snr_db = np.zeros(len(observations))
        return np.ascontiguousarray(channels[..., : self._source.num_antennas]), snr_db


def _waiting(slots: Slots) -> Array:
    return slots["backlog"] + slots["arrivals"]


def _waiting_for(user: int, slots: Slots) -> Array:
    return _waiting(slots)[:, user]


def _by_rule(rule: int, slots: Slots) -> Array:
    return scheduled(rule, slots["geometry"], _waiting(slots))


def _max_min(slots: Slots) -> Array:
    """The power split's oracle, as an action of this task."""
    geometry = slots["geometry"]
    first_gain, second_gain, _, rho = geometry.T
    t, fair_rate = best_t_and_rates(geometry)
    strong_share = designs_of_splits(geometry, t)[:, 1]
    private_share = np.where(second_gain > first_gain, 1.0 - strong_share, strong_share)
    private_rate = np.log1p(first_gain * rho * t * private_share) / np.log(2.0)

    # With all of the common rate, user 1 shows how large that is. It keeps what lifts it to the fair rate.
    actions = np.column_stack([t, private_share, np.ones(len(t))])
    service = served(geometry, slots["backlog"], slots["arrivals"], actions)
    common_rate = service.rates[:, 0] - private_rate
    common_share = np.divide(fair_rate - private_rate, common_rate, out=np.full(len(t), 0.5), where=common_rate > 0.0)
    actions[:, 2] = common_share.clip(0.0, 1.0)
    return actions


def _rule(name: str, act: Policy, what_it_does: str) -> Reference:
    return Reference(f"{name} rule", act, remark=f"The {name} rule {what_it_does}.")


class Queues(PlannedTask):
    """Keep two users' queues short. Backlogs are in bit/Hz, so a slot at the rate R serves R.

    Action: t, user 1's share of the private power, and user 1's share of the common rate, in Box(0, 1).
    Observation: the channel in the users' own order, then ½·√q for each backlog q with its arrivals,
        (q₁ − q₂)/(q₁ + q₂ + 1), the share of the slots that is left, and one over their number.
    Reward: minus the total backlog that is left.
    Episode end: it terminates after `episode_length` slots, 64 by default.
    Info: total_backlog, and for each user arrivals, user_rates and backlog (what is left).

    Args:
        arrival_rate: the mean of the Poisson number of packets that each user gets in a slot.
        packet_size: in bit/Hz.
    """

    action_names = ("t", "user 1's private share", "user 1's common share")
    measure = Measure("backlog", "bit/Hz", more_is_better=False, key="total_backlog")
    rewards: ClassVar = {"backlog": Reward()}
    goal_keywords = ("episode_length", "arrival_rate", "packet_size")
    gap_from = ("greedy", "drift", "max_weight", "max_min")

    def __init__(self, *, arrival_rate: float = 0.8, packet_size: float = 2.0, **keywords: Any) -> None:
        self.arrivals = Arrivals(
            checks.number("arrival_rate", arrival_rate, 0.0, _MOST_PACKETS),
            checks.number("packet_size", packet_size, 1e-6, _LARGEST_PACKET),
        )
        super().__init__(**keywords)
        if self.observation == "features":
            self.encoder = OrderedFeatures(self.source)
        self.state = {"backlog": (0.0, _MOST_BACKLOG)}
        cell = self.arrivals.packet_size * max(self.arrivals.rate, 1.0)
        edges = np.linspace(0.0, _MAP_CELLS * cell, _MAP_CELLS + 1).tolist()
        self.map_axes = [Axis(f"backlog {user + 1} (bit/Hz)", edges, partial(_waiting_for, user)) for user in (0, 1)]
        self._warn_if_overloaded()

    def _warn_if_overloaded(self, pins: Pins = ()) -> None:
        load = self.arrivals.rate * self.arrivals.packet_size
        geometry = draw_geometry(self.source, _LOAD_CHANNELS, pins)
        _, fair_rates = best_t_and_rates(geometry)
        if load <= fair_rates.mean():  # the max-min rule serves it, which spares the search
            return
        most = servable_load(geometry)
        if load > most:
            where = "".join(f" at {name}={value:g}" for name, value in pins)
            warnings.warn(
                f"Each user's load, arrival_rate × packet_size = {load:.3g} bit/Hz in a slot, is more than the "
                f"channel can serve{where} (about {most:.3g} on average), so the queues grow under every policy.",
                stacklevel=2,
            )

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        return {"backlog": np.zeros((len(slots["snr_db"]), 2))}

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        return {"arrivals": self.arrivals.draw(rng, len(slots["snr_db"]))}

    def _serve(self, slots: Slots, actions: Array) -> Service:
        return served(slots["geometry"], slots["backlog"], slots["arrivals"], np.ascontiguousarray(actions))

    def transition(self, slots: Slots, actions: Array) -> Slots:
        return {"backlog": self._serve(slots, actions).left}

    def observe(self, slots: Slots) -> Array:
        observations = self.encoder.observe(slots, QUEUE_FEATURES)
        write_queue_features(
            slots["backlog"], slots["arrivals"], slots["slots_left"], self.episode_length, observations
        )
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        """An observation holds only the sum of a backlog and its arrivals, so all of that counts as backlog."""
        features = observations[:, -QUEUE_FEATURES:]
        half_roots = features[:, :2].astype(np.float64, order="C")
        state = {"backlog": 4.0 * half_roots**2, "arrivals": np.zeros(half_roots.shape)}
        return self.reconstruct_channels_and_time(observations) | state

    def value(self, slots: Slots, actions: Array) -> Array:
        return self._serve(slots, actions).totals

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        rates, left, totals = self._serve(slots, actions)
        return {"total_backlog": totals, "arrivals": slots["arrivals"].copy(), "user_rates": rates, "backlog": left}

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        return ScheduledAllocation(Batch(slots["channels"], slots["snr_db"]), actions)

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        backlogs = np.concatenate(
            [_waiting(slot) if action is None else self._serve(slot, action).left for slot, action in played]
        )
        last_slot, last_action = played[-1]
        subject = "The backlogs that wait in" if last_action is None else "The backlogs left after"
        return episode_chart(self, last_slot, subject, "bit/Hz", {"user 1": backlogs[:, 0], "user 2": backlogs[:, 1]})

    def references(self) -> dict[str, Reference]:
        return {
            "optimum": self.program_reference("the slot and both backlogs"),
            "greedy": _rule("greedy", partial(_by_rule, GREEDY), "serves as much as possible now"),
            "drift": _rule("drift", partial(_by_rule, DRIFT), "leaves the least sum of squared backlogs"),
            "max_weight": _rule("max-weight", partial(_by_rule, MAX_WEIGHT), "weighs each user's rate by its backlog"),
            "max_min": _rule("max-min", _max_min, "gives both users the max-min rate, whatever their backlogs"),
        }

    def program(self, pins: Pins = (), refinement: int = 1) -> QueueProgram:
        """`refinement` multiplies the grid's levels and the sample of channels."""
        if pins:
            self._warn_if_overloaded(pins)
        law = Law.of(self.source, CHANNELS * refinement, pins)
        step = grid_step(law, self.arrivals, self.stage_count) / refinement
        return solve_queues(law, self.arrivals, self.stage_count, step, LEVELS * refinement)

    def optimum(self, pins: Pins = (), refinement: int = 1) -> Policy:
        program = self.program(pins, refinement)
        return lambda slots: program.actions(slots["geometry"], _waiting(slots), self.stages_of(slots))
