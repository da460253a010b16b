"""What the author of a task writes. `Task` adds the methods that play it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from rsma_env._checks import InputError
from rsma_env._model.allocation import Allocation
from rsma_env._protocol.declarations import Axis, Chart, Measure, Reference, Reward
from rsma_env._types import Array, Slots


class TaskProtocol:
    """Declarations and methods to override. A declaration may also be set on `self`, after `super().__init__`.

    Methods work on batches: `slots` is a dict of arrays with one row for each env, and `actions` is
    (count, action size), within `action_bounds`. They keep nothing on `self`, so any number of envs share a task.
    """

    action_names: Sequence[str] = ("t",)
    action_bounds: tuple[Any, Any] = (0.0, 1.0)  # each a number, or one for each name
    measure = Measure("value")
    any_users: ClassVar[bool] = False  # take num_users and user_gain_db, in place of weak_user_db
    defaults: ClassVar[Mapping[str, Any]] = {}  # for the common keywords, such as snr_db or episode_length

    state: Mapping[str, tuple[float, float]] = {}  # the entries of a slot that actions change, with their ranges
    terminates = False  # the observation shows "slots_left", so the last slot terminates and is not truncated

    rewards: ClassVar[Mapping[str, Reward]] = {  # the first is the default
        "value": Reward(),
        "ratio": Reward("best_value", is_ratio=True),
        "regret": Reward("best_value"),
    }
    # Keywords whose whole effect is in the first slots of an episode, so that one batch can mix their values.
    episode_keywords: tuple[str, ...] = ("snr_db", "weak_user_db", "user_gain_db", "tx_power_dbm", "noise_power_dbm")

    # Keywords that change only how an agent sees and acts, so that agents which differ in them can be compared.
    interface_keywords: ClassVar[tuple[str, ...]] = ("observation", "normalize_action")
    # Their values, among which a model's spaces tell the ones that it was trained with.
    interface_values: ClassVar[Mapping[str, Sequence[Any]]] = {
        "observation": ("features", "csi"),
        "normalize_action": (False, True),
    }
    goal_keywords: ClassVar[tuple[str, ...]] = ()  # a report says if a run was trained with other values of these

    # If the measure is the value of `rsma_env.solve` on the slots: its objective, weights and min_rates, or {}.
    solver_arguments: Mapping[str, Any] | None = None
    test_slots = 100_000  # in an evaluation, by default; fewer suit a slow yardstick
    gap_from: Sequence[str] = ("constant",)  # "gap closed" starts at the best of these references
    events: Mapping[str, str] = {}  # info entries, with labels: a report counts the slots where they are above 0
    group_names: Sequence[str] = ()  # what `group` may return
    map_axes: Sequence[Axis] = ()  # two, for the report's maps
    remarks: Sequence[str] = ()  # sentences for the report

    def value(self, slots: Slots, actions: Array) -> Array:
        """The measure of each slot, (count,)."""
        raise InputError(f"{type(self).__name__} needs a method value(slots, actions), which gives its measure.")

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        """What the actions send, for `env.unwrapped.allocation`."""
        raise InputError(f"{type(self).__name__} has no method allocation(slots, actions).")

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """Further figures for the env's info. If they include the measure, a step does not call `value`."""
        return {}

    def worth(self, outcome: Mapping[str, Array]) -> Array:
        """The measure as validation and the best constant see it, given it and the `events`: less any penalty."""
        return outcome[self.measure.key]

    def references(self) -> Mapping[str, Reference]:
        """By their keys. Without a yardstick or a bound among them, the task is given one by search."""
        return {}

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """Entries to add to an episode's first slot, such as its state. Later slots inherit them."""
        return {}

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """Entries to add to every slot, such as arrivals. How many numbers it draws must not depend on the state."""
        return {}

    def transition(self, slots: Slots, actions: Array) -> Slots:
        """The entries that differ in the next slot. Chance belongs in `draw`, so all policies meet the same luck."""
        return {}

    def group(self, slots: Slots, actions: Array) -> Array:
        """One of `group_names` for each slot, given the yardstick's actions. Reports give figures for each."""
        raise InputError(f"{type(self).__name__} has group_names, but no method group(slots, actions).")

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        """The actions with their users listed as in the channels, if agents list them otherwise. For saved slots."""
        return actions

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart | None:
        """What to render for one env's slots so far, each with its action. None gives the usual picture."""
        return None
