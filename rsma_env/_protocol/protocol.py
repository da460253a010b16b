"""What the author of a task writes. `Task` adds the methods that play it."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from rsma_env._checks import InputError
from rsma_env._model.allocation import Allocation
from rsma_env._protocol.declarations import Axis, Chart, Measure, Reference, Reward
from rsma_env._protocol.traits import channel_traits
from rsma_env._types import Array, Slots

if TYPE_CHECKING:
    from rsma_env._channels.samples import ChannelSet
    from rsma_env._channels.source import ChannelSource
    from rsma_env._protocol.solver_baseline import SolverBaseline


class TaskProtocol:
    """Declarations and methods to override. A declaration may also be set on `self`, after `super().__init__`.

    Methods work on batches: `slots` is a dict of arrays with one row for each env, and `actions` is
    (count, action size), within `action_bounds`. They keep nothing on `self`, so any number of envs share a task.
    Training and evaluation know a task by these alone, and never by its id or its keywords' names.
    """

    source: "ChannelSource"  # set by Task.__init__

    action_names: Sequence[str] = ("t",)
    action_bounds: tuple[Any, Any] = (0.0, 1.0)  # each a number, or one for each name
    # Whether a number is an angle, whose bounds are one period apart: for all, or one for each name. Searches wrap
    # it around. An env clips it to its bounds, like any other number.
    action_periodic: bool | Sequence[bool] = False
    # For a team: each agent's name, with the places of its numbers in the action. Each number has exactly one agent.
    team_actions: Mapping[str, Sequence[int]] = {}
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

    # What kind of keyword each one is. The defaults may name keywords that a task lacks.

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
    reward_keywords: ClassVar[tuple[str, ...]] = ("reward", "report_best")  # they change a step's result, but no score
    range_keywords: ClassVar[tuple[str, ...]] = ("snr_db", "weak_user_db", "csit_error")  # a number, or (low, high)
    implied_values: ClassVar[Mapping[str, Any]] = {}  # what a keyword's default of None stands for
    none_keywords: ClassVar[tuple[str, ...]] = ()  # given as None, these are not left to an agent's training
    # Keywords that take an array or a file, as `channel` does. Row i of each is one sample: see `open_data_keywords`.
    data_keywords: ClassVar[tuple[str, ...]] = ()
    keyword_labels: ClassVar[Mapping[str, str]] = {"csit_error": "CSIT error ε"}  # for the axis of a sweep
    refused_keywords: ClassVar[Mapping[str, str]] = {}  # some that the task lacks, each with what to do instead

    # For learners, baselines and reports.

    # The measure in torch, for the algorithm "gradient": a subclass of `rsma_agents.differentiable.TorchModel`, or
    # its "module:Class", which keeps torch out of the env. A subclass with another `value` must declare it again.
    gradient_model: type | str | None = None

    # If the measure is the value of `rsma_env.solve` on the slots: its objective, weights, min_rates and link, or {}.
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

    def team_observations(self, slots: Slots) -> dict[str, Array]:
        """What agents of `team_actions` see, by name, each (count, size). One that is left out sees `observe`."""
        return {}

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        """The actions with their users listed as in the channels, if agents list them otherwise. For saved slots."""
        return actions

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart | None:
        """What to render for one env's slots so far, each with its action. None gives the usual picture."""
        return None

    def familiarity_traits(self, slots: Slots) -> dict[str, Array]:
        """What the best action turns on, by label: positive numbers, (count,), or NaN where there is no choice.

        A report compares them in dB with those of a run's training, and says if many slots lie outside.
        """
        return channel_traits(slots, self.source.has_estimate)

    def solver_baseline(self, method: str, scheme: str) -> "SolverBaseline | None":
        """That solver as a policy, or None if solvers do not apply. By default it follows `solver_arguments`."""
        from rsma_env._protocol.solver_baseline import SolverBaseline  # an env alone need not load the solvers

        if self.solver_arguments is None:
            return None
        return SolverBaseline(method, scheme, dict(self.solver_arguments), self.source.known)

    @classmethod
    def keywords_ruled_out(cls, keywords: Mapping[str, Any]) -> Collection[str]:
        """The keywords that have no meaning beside these. An evaluation does not take them over from a run."""
        return ("weights", "min_rates") if keywords.get("objective") == "max_min" else ()

    @classmethod
    def keywords_in_place_of(cls, dropped: Mapping[str, Any], keywords: Mapping[str, Any]) -> Mapping[str, Any]:
        """What `keywords` need added to keep a second effect of the `dropped` ones, which others have replaced."""
        return {}

    @classmethod
    def open_data_keywords(cls, keywords: Mapping[str, Any]) -> "ChannelSet | None":
        """The matched samples of `channel` and the `data_keywords`, or None if none of the latter is given.

        Training and evaluation split and recognise them as one set, and hand its `as_keywords()` back to the task.
        """
        return None

    @classmethod
    def keywords_superseded(cls, inherited: Mapping[str, Any], keywords: Mapping[str, Any]) -> Collection[str]:
        """Those of a run's `inherited` keywords that lose their sense with the `data_keywords` in `keywords`."""
        return ()

    @classmethod
    def observation_warning(cls, keywords: Mapping[str, Any], observations: Array) -> str:
        """What an agent that was trained with these keywords should warn of on seeing (count, size), or ""."""
        return ""
