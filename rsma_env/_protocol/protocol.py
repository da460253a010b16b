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

    source: "ChannelSource"
    """What draws the channels, set by `Task.__init__`. It has `num_users` and `num_antennas`.

    After `self.source.add_estimate(csit_error)` in your `__init__`, agents observe `slots["estimate"]` in place of
    the channels.
    """

    action_names: Sequence[str] = ("t",)
    """A name for each number of the action, for reports and saved slots."""
    action_bounds: tuple[Any, Any] = (0.0, 1.0)
    """(low, high), each a number or one for each name.

    A run in any box but (0, 1) or (−1, 1) sets `normalize_action`.
    """
    action_periodic: bool | Sequence[bool] = False
    """Whether a number is an angle, whose bounds are one period apart: one bool for all, or one for each name.

    Searches wrap it around. An env clips it to its bounds, like any other number.
    """
    team_actions: Mapping[str, Sequence[int]] = {}
    """For a team: each agent's name, with the places of its numbers in the action. Each number has one agent."""
    measure = Measure("value")
    """The `Measure` that `value` gives: its name, its unit, and whether more is better."""
    any_users: ClassVar[bool] = False
    """Whether the task takes `num_users` (2 to 16) and `user_gain_db`, in place of two users and `weak_user_db`."""
    defaults: ClassVar[Mapping[str, Any]] = {}
    """Defaults for the common keywords, such as `{"snr_db": 10.0, "episode_length": 64}`."""

    state: Mapping[str, tuple[float, float]] = {}
    """The entries of a slot that actions change, each with its range (low, high). They are reset options too."""
    terminates = False
    """True if the observation shows `slots["slots_left"]`: the last slot then terminates, and is not truncated."""

    rewards: ClassVar[Mapping[str, Reward]] = {
        "value": Reward(),
        "ratio": Reward("best_value", is_ratio=True),
        "regret": Reward("best_value"),
    }
    """The `Reward` for each value of the keyword `reward`. The first is the default.

    "ratio" and "regret" go to the yardstick, and are not for a task with state. A step refuses a ratio to a
    negative yardstick.
    """

    # What kind of keyword each one is. The defaults may name keywords that a task lacks.

    episode_keywords: tuple[str, ...] = ("snr_db", "weak_user_db", "user_gain_db", "tx_power_dbm", "noise_power_dbm")
    """Keywords whose whole effect is in the first slots of an episode, so that one batch can mix their values."""
    interface_keywords: ClassVar[tuple[str, ...]] = ("observation", "normalize_action")
    """Keywords that change only how an agent sees and acts, so that agents which differ in them can be compared."""
    interface_values: ClassVar[Mapping[str, Sequence[Any]]] = {
        "observation": ("features", "csi"),
        "normalize_action": (False, True),
    }
    """The values of `interface_keywords`, among which a model's spaces tell the ones that it was trained with."""
    goal_keywords: ClassVar[tuple[str, ...]] = ()
    """Keywords that set the goal. A report says if a run was trained with other values of these."""
    reward_keywords: ClassVar[tuple[str, ...]] = ("reward", "report_best")
    """Keywords that change a step's reward or info, but no score. An evaluation neither inherits nor sweeps them."""
    range_keywords: ClassVar[tuple[str, ...]] = ("snr_db", "weak_user_db", "csit_error")
    """Keywords that take a number, or a range (low, high).

    For `--flag 1 2`, `rsma train` says that it reads a range, and `rsma eval` asks for `1:2`.
    """
    implied_values: ClassVar[Mapping[str, Any]] = {}
    """What a keyword's default of None stands for, so that spelling it out counts as no change."""
    none_keywords: ClassVar[tuple[str, ...]] = ()
    """Keywords for which None is a choice: an evaluation that is given None does not take the run's value."""
    data_keywords: ClassVar[tuple[str, ...]] = ()
    """Keywords that take an array or a file, as `channel` does. See `open_data_keywords`.

    A run saves their files, and their flags take `FILE KEY=VALUE ...`.
    """
    keyword_labels: ClassVar[Mapping[str, str]] = {"csit_error": "CSIT error ε"}
    """A label for each keyword, for the axis of a sweep."""
    refused_keywords: ClassVar[Mapping[str, str]] = {}
    """Keywords that the task lacks, each with a sentence on what to do instead, for the error."""

    # For learners, baselines and reports.

    gradient_model: type | str | None = None
    """The measure in torch, for the algorithm "gradient".

    It is a subclass of `rsma_agents.differentiable.TorchModel`, or its "module:Class", which keeps torch out of the
    env. A subclass with another `value` must declare it again.
    """

    solver_arguments: Mapping[str, Any] | None = None
    """If the measure is the value of `rsma_env.solve`: its `objective`, `weights`, `min_rates` and `link`, or `{}`.

    Solvers can then play as baselines, but for the schemes that `references` has as "best_found" and "optimised_sdma".
    """
    test_slots = 100_000
    """How many slots an evaluation plays by default. Fewer suit a slow yardstick."""
    gap_from: Sequence[str] = ("constant",)
    """Keys of references, or "constant". A report's "gap closed" starts at the best of them."""
    events: Mapping[str, str] = {}
    """Keys of the info, each with a label. A report gives the share of the slots in which each is above 0."""
    group_names: Sequence[str] = ()
    """The names that `group` may return."""
    map_axes: Sequence[Axis] = ()
    """Two of `Axis`, for the report's maps."""
    remarks: Sequence[str] = ()
    """Sentences for the report."""

    def value(self, slots: Slots, actions: Array) -> Array:
        """The measure of each slot under these actions, (count,). It is the only method that you must write."""
        raise InputError(f"{type(self).__name__} needs a method value(slots, actions), which gives its measure.")

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        """What the actions send, for `env.unwrapped.allocation`: an `Allocation`, as `rsma_env.score` gives."""
        raise InputError(f"{type(self).__name__} has no method allocation(slots, actions).")

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """Further figures for the env's info, each (count, ...). With the measure among them, `value` is not called."""
        return {}

    def worth(self, outcome: Mapping[str, Array]) -> Array:
        """The measure with any penalty, (count,). Validation, searches and the best constant go by it.

        Args:
            outcome: the measure under its key, and the `events`, each with a row for every slot.
        """
        return outcome[self.measure.key]

    def references(self) -> Mapping[str, Reference]:
        """The policies and bounds that agents are set beside: a `Reference` for each key.

        A task without state that has no yardstick or bound among them is given a yardstick by search.
        """
        return {}

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """Entries to add to an episode's first slot, each (count, ...), such as its state. Later slots inherit them."""
        return {}

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """Entries to add to every slot, each (count, ...), such as arrivals.

        How many numbers it draws from `rng` must not depend on the state.
        """
        return {}

    def transition(self, slots: Slots, actions: Array) -> Slots:
        """The entries that differ in the next slot, each (count, ...). A task that overrides it has a state.

        Chance belongs in `draw`, so that all policies meet the same luck.
        """
        return {}

    def group(self, slots: Slots, actions: Array) -> Array:
        """One of `group_names` for each slot, (count,), given the yardstick's actions. Reports give each one a row."""
        raise InputError(f"{type(self).__name__} has group_names, but no method group(slots, actions).")

    def team_observations(self, slots: Slots) -> dict[str, Array]:
        """What agents of `team_actions` see, by name, each (count, size). One that is left out sees `observe`."""
        return {}

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        """The actions with their users listed as in the channels, if agents list them otherwise. For saved slots."""
        return actions

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart | None:
        """The `Chart` to render, or None for the usual picture.

        Args:
            played: one env's slots so far, each a batch of one with its action. After a reset the action is None.
        """
        return None

    def familiarity_traits(self, slots: Slots) -> dict[str, Array]:
        """What the best action turns on, by label: positive numbers, (count,), or NaN where there is no choice.

        A report compares them in dB with those of a run's training, and says if many slots lie outside. By default
        they are the users' SNR, gap and orthogonality, and the estimate's error.
        """
        return channel_traits(slots, self.source.has_estimate)

    def solver_baseline(self, method: str, scheme: str) -> "SolverBaseline | None":
        """A solver as a policy, or None if solvers do not apply. By default it follows `solver_arguments`.

        Args:
            method: as in `rsma_env.solve`, such as "sca".
            scheme: as in `rsma_env.solve`, such as "sdma".
        """
        from rsma_env._protocol.solver_baseline import SolverBaseline  # an env alone need not load the solvers

        if self.solver_arguments is None:
            return None
        return SolverBaseline(method, scheme, dict(self.solver_arguments), self.source.known)

    @classmethod
    def keywords_ruled_out(cls, keywords: Mapping[str, Any]) -> Collection[str]:
        """The keywords that have no meaning beside `keywords`. An evaluation does not take them over from a run."""
        return ("weights", "min_rates") if keywords.get("objective") == "max_min" else ()

    @classmethod
    def keywords_in_place_of(cls, dropped: Mapping[str, Any], keywords: Mapping[str, Any]) -> Mapping[str, Any]:
        """What `keywords` need added to keep a second effect of the `dropped` ones, which others have replaced.

        For example, the budget in watts stays when `snr_db` replaces `tx_power_dbm`.
        """
        return {}

    @classmethod
    def open_data_keywords(cls, keywords: Mapping[str, Any]) -> "ChannelSet | None":
        """The matched samples of `channel` and the `data_keywords` in `keywords`, or None without the latter.

        Row i of each is one sample. Training and evaluation split and recognise them as one set, and hand its
        `as_keywords()` back to the task.
        """
        return None

    @classmethod
    def keywords_superseded(cls, inherited: Mapping[str, Any], keywords: Mapping[str, Any]) -> Collection[str]:
        """Those of a run's `inherited` keywords that lose their sense with the `data_keywords` in `keywords`.

        An evaluation drops them, with a note.
        """
        return ()

    @classmethod
    def observation_warning(cls, keywords: Mapping[str, Any], observations: Array) -> str:
        """What an agent that was trained with `keywords` warns of on seeing `observations`, (count, size), or ""."""
        return ""
