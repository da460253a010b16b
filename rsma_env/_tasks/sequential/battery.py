"""RSMA-Battery-v0."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.sequential.battery import BATTERY_FEATURES, oracle_splits, spend, write_battery_features
from rsma_env._kernels.sequential.hindsight import plan_with_hindsight
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.sequential import SpentAllocation
from rsma_env._protocol.charts import episode_chart
from rsma_env._protocol.declarations import Axis, Chart, Reference, Reward
from rsma_env._protocol.task import Policy
from rsma_env._tasks.max_min_pair import MMF_RATE
from rsma_env._tasks.sequential.battery_program import (
    CELLS,
    CHANNELS,
    BatteryProgram,
    Supply,
    energy_levels,
    solve_battery,
)
from rsma_env._tasks.sequential.law import Law, Pins, planning_stream
from rsma_env._tasks.sequential.planned import PlannedTask
from rsma_env._types import Array, Slots

_MOST_ENERGY = 1e6
_FIT_SLOTS, _FIT_ENTRIES = 2**16, 2**22


def with_oracle_t(slots: Slots, shares: Array | float) -> Array:
    t = np.empty(len(slots["battery"]))
    oracle_splits(slots["geometry"], slots["battery"] * shares, t)
    return np.column_stack([t, np.broadcast_to(shares, t.shape)])


def _strength_db(slots: Slots) -> Array:
    return 10.0 * np.log10(slots["geometry"][:, :2].min(1).clip(min=1e-300))


class Battery(PlannedTask):
    """Serve two users on harvested energy. One unit of energy gives `snr_db` for one slot.

    Action: t, and the share of the battery to spend, in Box(0, 1).
    Observation: the channel at one unit of energy, then the battery over its capacity, ½·ln(battery + 0.01), the
        weather, the share of the slots that is left, and one over their number.
    Reward: the MMF rate.
    Info: mmf_rate, battery (before the slot), energy (spent), weather, harvest (after the slot, before any loss).

    Args:
        capacity: the most energy that the battery holds. What does not fit is lost.
        initial_battery: the energy at the start.
        harvest_means: a slot's mean harvest in weather 0 and in weather 1.
        harvest_spread: a harvest is its mean times a uniform number within 1 ± this.
        weather_persistence: the chance that the weather stays as it is after a slot.
        initial_weather_chance: the chance that an episode starts in weather 1.
    """

    action_names = ("t", "share of the battery")
    measure = MMF_RATE
    rewards: ClassVar = {"rate": Reward()}
    goal_keywords = ("episode_length", "capacity", "harvest_means", "harvest_spread", "weather_persistence")
    gap_from = ("fixed_share", "spend_all")

    def __init__(
        self,
        *,
        capacity: float = 10.0,
        initial_battery: float = 1.0,
        harvest_means: tuple[float, float] = (0.1, 1.9),
        harvest_spread: float = 1.0,
        weather_persistence: float = 0.9,
        initial_weather_chance: float = 0.5,
        **keywords: Any,
    ) -> None:
        capacity = checks.number("capacity", capacity, 1.0 / _MOST_ENERGY, _MOST_ENERGY)
        self.initial_battery = checks.number("initial_battery", initial_battery, 0.0, _MOST_ENERGY)
        if self.initial_battery > capacity:
            raise checks.InputError(f"initial_battery={initial_battery:g} does not fit into capacity={capacity:g}.")
        means = checks.bounded_array("harvest_means", harvest_means, 0.0, _MOST_ENERGY)
        if means.shape != (2,):
            raise checks.InputError(
                f"harvest_means must be two numbers, one for each weather, got {checks.show(means)}."
            )
        self.supply = Supply(
            capacity,
            (float(means[0]), float(means[1])),
            checks.number("harvest_spread", harvest_spread, 0.0, 1.0),
            checks.number("weather_persistence", weather_persistence, 0.0, 1.0),
        )
        self.initial_weather_chance = checks.number("initial_weather_chance", initial_weather_chance, 0.0, 1.0)
        super().__init__(**keywords)
        self.state = {"battery": (0.0, capacity), "weather": (0.0, 1.0)}
        typical_db = 5.0 * round((np.mean(self.source.snr_db) + self.source.reference_gain_db) / 5.0)
        self.map_axes = (
            Axis("battery", np.linspace(0.0, capacity, 11).tolist(), itemgetter("battery")),
            Axis("weaker user's SNR (dB)", (typical_db + np.linspace(-15, 5, 9)).tolist(), _strength_db),
        )

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        weather = rng.random(len(slots["snr_db"])) < self.initial_weather_chance
        return {"battery": np.full(len(weather), self.initial_battery), "weather": weather.astype(np.float64)}

    def begin(
        self, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None = None, rows: Any = None
    ) -> Slots:
        slots = super().begin(rng, count, options, rows)
        if options and (slots["weather"] % 1.0).any():
            raise checks.InputError(f"weather must be 0 or 1, got {checks.show(options['weather'])}.")
        return slots

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        weather, (poor, rich) = slots["weather"], self.supply.harvest_means
        amount, change = rng.random((2, len(weather)))
        return {
            "harvest": self.supply.harvests(poor * (1.0 - weather) + rich * weather, amount),
            "next_weather": np.abs(weather - (change >= self.supply.weather_persistence)),
        }

    def transition(self, slots: Slots, actions: Array) -> Slots:
        charged = slots["battery"] - slots["battery"] * actions[:, 1] + slots["harvest"]
        return {"battery": np.minimum(charged, self.supply.capacity), "weather": slots["next_weather"]}

    def observe(self, slots: Slots) -> Array:
        observations = self.encoder.observe(slots, BATTERY_FEATURES)
        state = slots["battery"], slots["weather"], slots["slots_left"]
        write_battery_features(*state, self.supply.capacity, self.episode_length, observations)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        full, _, weather = observations[:, -BATTERY_FEATURES:-2].astype(np.float64).clip(0.0, 1.0).T
        state = {"battery": full * self.supply.capacity, "weather": np.rint(weather)}
        return self.reconstruct_channels_and_time(observations) | state

    def _spend(self, slots: Slots, actions: Array) -> tuple[Array, Array]:
        energy, rates = np.empty(len(actions)), np.empty(len(actions))
        spend(slots["geometry"], slots["battery"], np.ascontiguousarray(actions), energy, rates)
        return energy, rates

    def value(self, slots: Slots, actions: Array) -> Array:
        return self._spend(slots, actions)[1]

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        energy, rates = self._spend(slots, actions)
        state = {"battery": slots["battery"].copy(), "weather": slots["weather"].astype(np.int64)}
        return {"mmf_rate": rates, "energy": energy, **state, "harvest": slots["harvest"].copy()}

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        batch = Batch(slots["channels"], slots["snr_db"])
        return SpentAllocation(batch, actions[:, 0].copy(), slots["battery"] * actions[:, 1])

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        battery, harvest = (np.concatenate([slot[name] for slot, _ in played]) for name in ("battery", "harvest"))
        shares = np.array([np.nan if action is None else action[0, 1] for _, action in played])
        series = {"battery": battery, "spent": battery * shares, "harvest": np.where(np.isnan(shares), np.nan, harvest)}
        return episode_chart(self, played[-1][0], "The battery in", "energy", series)

    def references(self) -> dict[str, Reference]:
        knows = "It knows every channel and harvest of the episode."
        return {
            "optimum": self.program_reference("the slot, the weather and the battery"),
            "hindsight": Reference(
                "hindsight bound", is_bound=True, is_causal=False, foresee=self._with_hindsight, remark=knows
            ),
            "fixed_share": Reference("best fixed share", self.fitted(self._best_fixed_share)),
            "spend_all": Reference("spend-everything rule", lambda slots: with_oracle_t(slots, 1.0)),
        }

    def program(self, pins: Pins = (), refinement: int = 1) -> BatteryProgram:
        """`refinement` multiplies the grid's cells and the sample of channels."""
        supply, law = self.supply, Law.of(self.source, CHANNELS * refinement, pins)
        income = self.episode_length * max(supply.harvest_means) * (1.0 + supply.harvest_spread)
        reach = min(self.initial_battery + income, supply.capacity) or supply.capacity
        return solve_battery(law, supply, self.stage_count, energy_levels(law, supply, reach, CELLS * refinement))

    def optimum(self, pins: Pins = (), refinement: int = 1) -> Policy:
        program = self.program(pins, refinement)
        return lambda slots: with_oracle_t(slots, program.shares(slots, self.stages_of(slots)))

    def _best_fixed_share(self, pins: Pins) -> Policy:
        from scipy.optimize import minimize_scalar

        rng, slot_count = planning_stream(3), min(_FIT_SLOTS, _FIT_ENTRIES // self.source.num_antennas)
        first = self.begin(rng, max(slot_count // self.stage_count, 8), dict(pins))
        played = self.episodes(rng, first, lambda slots: with_oracle_t(slots, 1.0))
        episode = [slots for _, (slots, _) in zip(range(self.stage_count), played, strict=False)]

        def loss(root: float) -> float:
            total, state = 0.0, dict[str, Array]()
            for slots in episode:
                actions = with_oracle_t(slots := slots | state, root**2)
                total, state = total + self.value(slots, actions).sum(), self.transition(slots, actions)
            return -total

        share = min(1.0, minimize_scalar(loss, bounds=(0.0, 1.0), options={"xatol": 2e-3}).x, key=loss) ** 2
        return lambda slots: with_oracle_t(slots, share)

    def _with_hindsight(self, episode: Sequence[Slots]) -> tuple[Array, Array]:
        """The plan's rates, each raised by an equal part of the gap to the bound, and the plan's actions."""
        geometry, harvests = (np.stack([slots[name] for slots in episode], 1) for name in ("geometry", "harvest"))
        state, energies, bounds = {"battery": episode[0]["battery"]}, np.empty(harvests.shape), np.empty(len(harvests))
        rows = geometry, harvests, state["battery"], energies, bounds
        over_rows(plan_with_hindsight, rows, self.supply.capacity, grain=64)
        rates, actions = [], []
        for slots, energy in zip(episode, energies.T, strict=True):
            slots = slots | state
            shares = np.divide(energy, slots["battery"], out=np.ones(len(energy)), where=energy < slots["battery"])
            actions.append(with_oracle_t(slots, shares))
            rates.append(self.value(slots, actions[-1]))
            state = self.transition(slots, actions[-1])
        return np.array(rates) + (bounds - np.sum(rates, 0)).clip(min=0.0) / len(episode), np.array(actions)
