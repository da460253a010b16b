"""RSMA-Battery-v0."""

from collections.abc import Mapping, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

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
from rsma_env._tasks.sequential.law import Law, Pins, Purpose, planning_stream
from rsma_env._tasks.sequential.planned import PlannedTask
from rsma_env._types import Array, Slots

_MOST_ENERGY = 1e6
_FIT_SLOTS = 2**16  # on which the best fixed share is fitted. More lessen its noise, and lengthen each trial
_FIT_ENTRIES = 2**22  # slots times antennas, which limits the memory
_FEWEST_FIT_EPISODES = 8
_FIT_TOLERANCE = 2e-3  # of the share's square root. Less takes more trials


def with_oracle_t(slots: Slots, shares: Array | float) -> Array:
    """The actions that spend these shares of the battery, at the best t for that energy."""
    t = np.empty(len(slots["battery"]))
    oracle_splits(slots["geometry"], slots["battery"] * shares, t)
    return np.column_stack([t, np.broadcast_to(shares, t.shape)])


def _spend_all(slots: Slots) -> Array:
    return with_oracle_t(slots, 1.0)


def _weaker_snr_db(slots: Slots) -> Array:
    gains = slots["geometry"][:, :2]
    return 10.0 * np.log10(gains.min(1).clip(min=1e-300))


def _checked_means(harvest_means: tuple[float, float]) -> tuple[float, float]:
    means = checks.bounded_array("harvest_means", harvest_means, 0.0, _MOST_ENERGY)
    if means.shape != (2,):
        raise checks.InputError(f"harvest_means must be two numbers, one for each weather, got {checks.show(means)}.")
    return float(means[0]), float(means[1])


class Battery(PlannedTask):
    """Serve two users on harvested energy. One unit of energy gives `snr_db` for one slot.

    Action: t, and the share of the battery to spend, in Box(0, 1).
    Observation: the channel at one unit of energy, then the battery over its capacity, ½·ln(battery + 0.01), the
        weather, the share of the slots that is left, and one over their number.
    Reward: the MMF rate.
    Episode end: it terminates after `episode_length` slots, 64 by default.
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
        self.supply = Supply(
            capacity,
            _checked_means(harvest_means),
            checks.number("harvest_spread", harvest_spread, 0.0, 1.0),
            checks.number("weather_persistence", weather_persistence, 0.0, 1.0),
        )
        self.initial_weather_chance = checks.number("initial_weather_chance", initial_weather_chance, 0.0, 1.0)
        super().__init__(**keywords)
        self.state = {"battery": (0.0, capacity), "weather": (0.0, 1.0)}
        typical_db = 5.0 * round((np.mean(self.source.snr_db) + self.source.reference_gain_db) / 5.0)
        self.map_axes = (
            Axis("battery", np.linspace(0.0, capacity, 11).tolist(), itemgetter("battery")),
            Axis("weaker user's SNR (dB)", (typical_db + np.linspace(-15, 5, 9)).tolist(), _weaker_snr_db),
        )

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        weather = rng.random(len(slots["snr_db"])) < self.initial_weather_chance
        return {"battery": np.full(len(weather), self.initial_battery), "weather": weather.astype(np.float64)}

    def begin(
        self,
        rng: np.random.Generator,
        count: int,
        options: Mapping[str, Any] | None = None,
        rows: ArrayLike | slice | None = None,
    ) -> Slots:
        slots = super().begin(rng, count, options, rows)
        if options and (slots["weather"] % 1.0).any():
            raise checks.InputError(f"weather must be 0 or 1, got {checks.show(options['weather'])}.")
        return slots

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        weather = slots["weather"]
        poor, rich = self.supply.harvest_means
        harvest_luck, weather_luck = rng.random((2, len(weather)))
        means = poor * (1.0 - weather) + rich * weather
        changes = weather_luck >= self.supply.weather_persistence
        return {"harvest": self.supply.harvests(means, harvest_luck), "next_weather": np.abs(weather - changes)}

    def transition(self, slots: Slots, actions: Array) -> Slots:
        spent = slots["battery"] * actions[:, 1]
        charged = slots["battery"] - spent + slots["harvest"]
        return {"battery": np.minimum(charged, self.supply.capacity), "weather": slots["next_weather"]}

    def observe(self, slots: Slots) -> Array:
        observations = self.encoder.observe(slots, BATTERY_FEATURES)
        state = slots["battery"], slots["weather"], slots["slots_left"]
        write_battery_features(*state, self.supply.capacity, self.episode_length, observations)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        features = observations[:, -BATTERY_FEATURES:].astype(np.float64)
        fullness, _, weather, _, _ = features.clip(0.0, 1.0).T
        state = {"battery": fullness * self.supply.capacity, "weather": np.rint(weather)}
        return self.reconstruct_channels_and_time(observations) | state

    def _spend(self, slots: Slots, actions: Array) -> tuple[Array, Array]:
        energy = np.empty(len(actions))
        rates = np.empty(len(actions))
        spend(slots["geometry"], slots["battery"], np.ascontiguousarray(actions), energy, rates)
        return energy, rates

    def value(self, slots: Slots, actions: Array) -> Array:
        _, rates = self._spend(slots, actions)
        return rates

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        energy, rates = self._spend(slots, actions)
        return {
            "mmf_rate": rates,
            "energy": energy,
            "battery": slots["battery"].copy(),
            "weather": slots["weather"].astype(np.int64),
            "harvest": slots["harvest"].copy(),
        }

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        batch = Batch(slots["channels"], slots["snr_db"])
        t, shares = actions.T
        return SpentAllocation(batch, t.copy(), slots["battery"] * shares)

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        battery = np.concatenate([slot["battery"] for slot, _ in played])
        harvest = np.concatenate([slot["harvest"] for slot, _ in played])
        shares = np.array([np.nan if action is None else action[0, 1] for _, action in played])
        harvest_so_far = np.where(np.isnan(shares), np.nan, harvest)  # it arrives after the action
        series = {"battery": battery, "spent": battery * shares, "harvest": harvest_so_far}
        last_slot, _ = played[-1]
        return episode_chart(self, last_slot, "The battery in", "energy", series)

    def references(self) -> dict[str, Reference]:
        return {
            "optimum": self.program_reference("the slot, the weather and the battery"),
            "hindsight": Reference(
                "hindsight bound",
                is_bound=True,
                is_causal=False,
                foresee=self._with_hindsight,
                remark="It knows every channel and harvest of the episode.",
            ),
            "fixed_share": Reference("best fixed share", self.fitted(self._best_fixed_share)),
            "spend_all": Reference("spend-everything rule", _spend_all),
        }

    def program(self, pins: Pins = (), refinement: int = 1) -> BatteryProgram:
        """`refinement` multiplies the grid's cells and the sample of channels."""
        supply = self.supply
        law = Law.of(self.source, CHANNELS * refinement, pins)
        most_income = self.episode_length * max(supply.harvest_means) * (1.0 + supply.harvest_spread)
        reach = min(self.initial_battery + most_income, supply.capacity)
        if reach == 0.0:  # a grid needs some width
            reach = supply.capacity
        levels = energy_levels(law, supply, reach, CELLS * refinement)
        return solve_battery(law, supply, self.stage_count, levels)

    def optimum(self, pins: Pins = (), refinement: int = 1) -> Policy:
        program = self.program(pins, refinement)
        return lambda slots: with_oracle_t(slots, program.shares(slots, self.stages_of(slots)))

    def _best_fixed_share(self, pins: Pins) -> Policy:
        from scipy.optimize import minimize_scalar

        episode = self._episodes_to_fit_on(pins)

        def loss(root: float) -> float:
            """Of the share's square root, in which the search is finer near zero."""
            return -self._total_rate(episode, root**2)

        found = minimize_scalar(loss, bounds=(0.0, 1.0), options={"xatol": _FIT_TOLERANCE})
        best_root = min(1.0, found.x, key=loss)  # the search never tries the end itself
        return lambda slots: with_oracle_t(slots, best_root**2)

    def _episodes_to_fit_on(self, pins: Pins) -> list[Slots]:
        """Their slots in order, for the channels and harvests, which no action changes."""
        rng = planning_stream(Purpose.FIXED_SHARE)
        slot_count = min(_FIT_SLOTS, _FIT_ENTRIES // self.source.num_antennas)
        episode_count = max(slot_count // self.stage_count, _FEWEST_FIT_EPISODES)
        first = self.begin(rng, episode_count, dict(pins))
        played = self.episodes(rng, first, _spend_all)
        return [slots for slots, _ in islice(played, self.stage_count)]

    def _total_rate(self, episode: Sequence[Slots], share: float) -> float:
        """Of these slots, played again with a fixed share."""
        total = 0.0
        state: Slots = {}
        for recorded in episode:
            slots = recorded | state
            actions = with_oracle_t(slots, share)
            total += self.value(slots, actions).sum()
            state = self.transition(slots, actions)
        return total

    def _with_hindsight(self, episode: Sequence[Slots]) -> tuple[Array, Array]:
        """The plan's rates, each raised by an equal part of the gap to the bound, and the plan's actions."""
        geometry = np.stack([slots["geometry"] for slots in episode], 1)
        harvests = np.stack([slots["harvest"] for slots in episode], 1)
        plans = np.empty(harvests.shape)
        bounds = np.empty(len(harvests))
        rows = geometry, harvests, episode[0]["battery"], plans, bounds
        over_rows(plan_with_hindsight, rows, self.supply.capacity, grain=64)

        rates, actions = self._follow(episode, plans)
        gaps = (bounds - rates.sum(0)).clip(min=0.0)
        return rates + gaps / len(episode), actions

    def _follow(self, episode: Sequence[Slots], plans: Array) -> tuple[Array, Array]:
        """The rates and the actions in each slot, when the energies in `plans` (episodes, slots) are spent."""
        all_rates = []
        all_actions = []
        state: Slots = {}
        for recorded, energy in zip(episode, plans.T, strict=True):
            slots = recorded | state
            shares = np.divide(energy, slots["battery"], out=np.ones(len(energy)), where=energy < slots["battery"])
            actions = with_oracle_t(slots, shares)
            all_actions.append(actions)
            all_rates.append(self.value(slots, actions))
            state = self.transition(slots, actions)
        return np.array(all_rates), np.array(all_actions)
