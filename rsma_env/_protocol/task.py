"""The part of an environment that knows nothing of Gymnasium's step and reset."""

import copy
import inspect
import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.source import ChannelSource, pinned_numbers
from rsma_env._kernels.actions import clip_actions, divide_values
from rsma_env._progress import counted, is_watched
from rsma_env._protocol.checked import Policy, add_checks, all_entries, checked_reference, is_ours, our_tasks_entries
from rsma_env._protocol.declarations import Reference, Reward
from rsma_env._protocol.layout import ANY_ENTRIES, Layout, checked_rows
from rsma_env._protocol.observations import encoders_for
from rsma_env._protocol.protocol import TaskProtocol
from rsma_env._protocol.search import best_found_actions
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

MAX_EPISODE_LENGTH = 10**6
OBSERVATION_BOUND = 1e6
_BOUND_TOLERANCE = 1e-6
_USUAL: Any = object()
_PIECES = 32  # more give an estimate sooner, and leave threads idle more often
_LAYOUTS = ("_source_layout", "_layout")


class Task(TaskProtocol):
    """Channels, an observation, an action, a measure, references and perhaps a state. See docs/tasks.md.

    Subclass it, write `value`, and give the class to `register_task`. Keywords of your own are the arguments of
    your `__init__`, which passes all others on.

    Args:
        channel: a fading model, an array (samples, users, antennas) or a file. Rayleigh by default.
        num_users: 2 to 16. By default that of the data.
        num_antennas: 1 to 1024. By default that of the data.
        snr_db: a number, or a range that is drawn from for each episode.
        weak_user_db: the second user's gain, a number or a range. 0 for channels that bring their own gains.
        user_gain_db: every user's gain: a number, a range, or one for each user.
        tx_power_dbm: with noise_power_dbm, instead of snr_db, for physical gains.
        noise_power_dbm: see tx_power_dbm.
        episode_length: the number of slots.
        observation: "features" (a few logarithms) or "csi" (the channel's entries and the SNR).
        reward: what to train on, such as "value" (the measure), "ratio" or "regret". Evaluation always scores the
            measure.
        normalize_action: take actions from Box(−1, 1).
    """

    def __init__(
        self,
        *,
        episode_length: int = _USUAL,
        observation: str = _USUAL,
        reward: str = _USUAL,
        normalize_action: bool = _USUAL,
        **source_keywords: Any,
    ) -> None:
        usual = self.usual()
        episode_length = usual["episode_length"] if episode_length is _USUAL else episode_length
        observation = usual["observation"] if observation is _USUAL else observation
        reward = usual["reward"] if reward is _USUAL else reward
        normalize_action = usual["normalize_action"] if normalize_action is _USUAL else normalize_action
        self.episode_length = checks.integer("episode_length", episode_length, 1, MAX_EPISODE_LENGTH)
        encoders = encoders_for(self.any_users)
        self.observation = checks.choice("observation", observation, encoders)
        self.has_state = type(self).transition is not TaskProtocol.transition
        # No reference can play a slot of a task with state in the agent's place.
        rewards = {
            name: one for name, one in self.rewards.items() if not self.has_state or one.baseline != "best_value"
        }
        rewards.setdefault("value", Reward())
        self.reward = rewards[checks.choice("reward", reward, rewards)]
        self.normalize_action = checks.flag("normalize_action", normalize_action)
        self.source = ChannelSource(self.any_users, self.defaults, **source_keywords)
        self.encoder = encoders[observation](self.source)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if is_ours(cls):
            add_checks(cls, all_entries)

    @classmethod
    def usual(cls) -> dict[str, Any]:
        """The defaults of the common keywords, where they do not depend on the channels."""
        first = {"observation": next(iter(encoders_for(cls.any_users))), "reward": next(iter(cls.rewards))}
        return {"episode_length": 1, "normalize_action": False, **first, **cls.defaults}

    def __getstate__(self) -> dict[str, Any]:
        """References are closures, and are made again."""
        return {name: value for name, value in vars(self).items() if name not in ("all_references", *_LAYOUTS)}

    @cached_property
    def _source_layout(self) -> Layout:
        slots = self._bare_slots(np.random.default_rng(0), 1, {}, None)
        return Layout.like(slots, required=slots.keys())

    @cached_property
    def _layout(self) -> Layout:
        """Of the entries that our own code makes. A user's are only counted."""
        rng = np.random.default_rng(0)
        slots = self._bare_slots(rng, 1, {}, None)
        self.encoder.prepare(slots)
        ours = next(kind for kind in type(self).__mro__ if is_ours(kind) and issubclass(kind, Task))
        for method in ours.start, ours.draw:
            slots |= inspect.unwrap(method)(self, rng, slots)
        # Beams for any number of users heed the errors if the slots have them, and take them for zero otherwise.
        has_beams = ours is not Task and self.any_users
        required = ["error_gains"] if has_beams and self.source.estimator else []
        if has_beams:
            slots.setdefault("error_gains", np.zeros((1, self.source.num_users)))
        return Layout.like(slots, required, has_any_antennas=self.observation == "features")

    # Spaces

    def observe(self, slots: Slots) -> Array:
        """(count, size) float32. Override it to add your state to `super().observe(slots)`, or to replace that."""
        return self.encoder.observe(slots)

    def reconstruct(self, observations: Array) -> Slots:
        """Slots that look the same to the transmitter as those behind `observations`, for baselines to act on."""
        if type(self).observe is not Task.observe and type(self).reconstruct is Task.reconstruct:
            raise checks.InputError(f"{type(self).__name__} has its own observe, and no reconstruct to undo it.")
        return self.encoder.reconstruct(observations)

    @cached_property
    def _observation_size(self) -> int:
        if type(self).observe is Task.observe:
            return self.encoder.size
        return self.observe(self.begin(np.random.default_rng(0), 1)).shape[1]

    def observation_space(self) -> Box:
        bound = self.encoder.bound if type(self).observe is Task.observe else OBSERVATION_BOUND
        return Box(-bound, bound, (self._observation_size,), np.float32)

    @cached_property
    def action_size(self) -> int:
        return len(self.action_names)

    @cached_property
    def box(self) -> Array:
        """`action_bounds` as (2, action size)."""
        return np.array([np.broadcast_to(end, self.action_size) for end in self.action_bounds], dtype=np.float64)

    @cached_property
    def _first_bounds(self) -> list[float]:
        return self.box[:, 0].tolist()

    def action_space(self) -> Box:
        low, high = (-1.0, 1.0) if self.normalize_action else self.box.astype(np.float32)
        return Box(low, high, (self.action_size,), np.float32)

    def from_agent(self, actions: Any, count: int | None = None) -> Array:
        """Checked actions as (count, action size), within the bounds. Without `count`, those of a single env."""
        is_plain = type(actions) is np.ndarray and actions.dtype.kind == "f"  # the usual case, spared a call
        given, size = actions if is_plain else checks.numeric_array("The action", actions), self.action_size
        shape = (size,) if count is None else (count, size)
        if given.shape != shape and not (size == 1 and given.shape == shape[:-1]):
            raise checks.InputError(f"The action must have shape {shape}, got {given.shape}: {checks.show(given)}.")
        if count is None and size == 1 and math.isfinite(number := float(given.item())):
            low, high = self._first_bounds  # for one number, Python is quicker than a call of the kernel
            number = low + (high - low) * (0.5 * (number + 1.0)) if self.normalize_action else number
            return np.array([[min(max(number, low), high)]])
        clipped = given.astype(np.float64, order="C").reshape(-1, size)
        if not clip_actions(clipped, self.box, self.normalize_action):
            bad = given[~np.isfinite(given)].flat[0]
            raise checks.InputError(f"The action must be finite, in {self.action_space()}, got {bad}.")
        return clipped

    def random_actions(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self.box
        count = checks.integer("count", count, 0, checks.MAX_BATCH)
        return low + (high - low) * rng.random((count, self.action_size))

    def to_agent(self, actions: Array) -> Array:
        """The inverse of `from_agent`."""
        shape = checks.numeric_array("actions", actions).shape
        if self.action_size > 1 and shape[-1:] != (self.action_size,):
            raise checks.InputError(f"actions must be shaped (..., {self.action_size}), got shape {shape}.")
        low, high = self.box
        return 2.0 * (actions - low) / (high - low) - 1.0 if self.normalize_action else actions

    # Playing

    @property
    def reset_options(self) -> tuple[str, ...]:
        return *self.source.reset_options, *self.state

    def begin(
        self, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None = None, rows: Any = None
    ) -> Slots:
        """The first slots of `count` episodes. `rows` picks samples of a file instead of drawing them."""
        count = checks.integer("count", count, 0, checks.MAX_BATCH)
        if rows is not None and self.source.samples:
            rows = checked_rows(rows, count, len(self.source.samples))
        pins = {}
        if options is not None:
            if not isinstance(options, Mapping):
                raise checks.InputError(f"options must be a dict with keys from {self.reset_options}, got {options!r}.")
            checks.known_keys("reset option", options, self.reset_options)
            pins = self.source.pins(options, count)
        slots = self._bare_slots(rng, count, pins, rows)
        self.encoder.prepare(slots)
        slots |= self.start(rng, slots)
        for name in self.state.keys() & options.keys() if options else ():
            given = pinned_numbers(name, options[name], count, *self.state[name], slots[name].shape[1:])  # type: ignore[index]
            slots[name] = given
        slots |= self.draw(rng, slots)
        return slots

    def _bare_slots(self, rng: np.random.Generator, count: int, pins: Slots, rows: Array | None) -> Slots:
        slots = self.source.begin(rng, count, pins, rows)
        if self.episode_length > 1:
            slots["held"] = np.full(count, "channels" in pins or "estimate" in pins)
        if self.has_state or self.terminates:
            slots["slots_left"] = np.full(count, self.episode_length, dtype=np.int64)
        return slots

    def advance(self, rng: np.random.Generator, slots: Slots, actions: Array) -> Slots:
        """The next slots of the same episodes. Channels given at reset are held."""
        following = self.source.advance(rng, slots) | self.transition(slots, actions)
        if "slots_left" in slots:
            following["slots_left"] = np.maximum(slots["slots_left"] - 1, 0)
        self.encoder.prepare(following)
        following |= self.draw(rng, following)
        return following

    def state_columns(self, slots: Slots) -> dict[str, Array]:
        """The state as one array (count,) for each of its numbers, which count from 1."""
        columns: dict[str, Array] = {}
        for name in self.state:
            flat = slots[name].reshape(len(slots[name]), -1).astype(np.float64)
            columns |= {name if slots[name].ndim == 1 else f"{name} {i + 1}": one for i, one in enumerate(flat.T)}
        return columns

    def episodes(self, rng: np.random.Generator, first: Slots, policy: Policy) -> Iterator[tuple[Slots, Array]]:
        """Each slot of the episodes that start at `first`, with the policy's actions."""
        slots = first
        for left in counted(range(self.episode_length)[::-1], "playing episodes", "slots"):
            yield slots, (actions := policy(slots))
            if left:
                slots = self.advance(rng, slots, actions)

    def play(self, slots: Slots, actions: Array) -> tuple[Array, dict[str, Array]]:
        """The rewards and the info."""
        info, key, reward = self.info(slots, actions), self.measure.key, self.reward
        if key not in info:
            info = {key: self.value(slots, actions)} | info
        if reward.baseline is None:
            return info[key].copy() if self.measure.more_is_better else -info[key], info
        if reward.baseline not in info:
            best = self.outcome(self.all_references[self.yardsticks[0]], slots)[key]
            info |= {"best_value": best, "regret": self.measure.sign * (best - info[key])}
        if not reward.is_ratio:
            return self.measure.sign * (info[key] - info[reward.baseline]), info
        ratios = np.empty(len(actions))
        if not divide_values(info[key], info[reward.baseline], self.measure.sign, ratios):
            raise checks.InputError(
                f"{type(self).__name__}.value is {info[reward.baseline].min():.6g} for the best action of a slot, "
                "and a ratio to that cannot rank actions. Use reward='regret'."
            )
        return ratios if self.measure.more_is_better else -ratios, info

    # References

    @cached_property
    def all_references(self) -> dict[str, Reference]:
        """`references`, and before them "best_found" if a task without state has no yardstick of its own."""
        own = dict(self.references())
        if self.has_state or any(one.is_yardstick or one.is_bound for one in own.values()):
            return own
        rivals = [one.act for one in own.values() if one.act and one.is_causal]
        judge = self.value
        remark = "It comes from a search over the actions in each slot, which knows all of that slot."
        if self.has_own_worth:
            judge = self._worth_of_actions
            remark += " It heeds the task's penalties, so a policy that does not can be ahead of it."
        search = partial(best_found_actions, judge, self.box, self.measure.sign, rivals)
        found = Reference("best found", search, is_yardstick=True, remark=remark)
        return {"best_found": checked_reference(ANY_ENTRIES, found)} | own

    @property
    def yardsticks(self) -> tuple[str, ...]:
        """The keys of the references that ratios are taken to, the main one first. Bounds are always among them."""
        marked = [key for key, one in self.all_references.items() if one.is_yardstick]
        return *marked, *(key for key, one in self.all_references.items() if one.is_bound and key not in marked)

    def outcome_of(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """The measure, under its key, and the `events`."""
        info, key = self.info(slots, actions) if self.events else {}, self.measure.key
        return {key: info[key] if key in info else self.value(slots, actions)} | {one: info[one] for one in self.events}

    def outcome(self, reference: Reference, slots: Slots) -> dict[str, Array]:
        """A reference's measure on these slots, under the measure's key, and whatever else it reports."""
        if reference.value is None:
            assert reference.act is not None
            return self.outcome_of(slots, reference.act(slots))
        count = len(slots["snr_db"])
        is_slow = is_ours(type(self)) and self.test_slots < Task.test_slots
        if not (is_slow and is_watched() and count > _PIECES):
            return self._keyed(reference.value(slots))

        # A solver can take minutes for one batch. Rows are independent, so pieces give the same figures.
        parts = np.array_split(np.arange(count, dtype=np.int64), _PIECES)
        pieces = counted(parts, f"{reference.label} on {count:,} slots", "parts")
        outcomes = [self._keyed(reference.value(take_rows(slots, rows))) for rows in pieces]
        return {name: np.concatenate([outcome[name] for outcome in outcomes]) for name in outcomes[0]}

    def _keyed(self, found: Array | Mapping[str, Array]) -> dict[str, Array]:
        return dict(found) if isinstance(found, Mapping) else {self.measure.key: found}

    def episode_values(self, reference: Reference, rng: np.random.Generator, first: Slots) -> Array:
        """A reference's measure in each slot of the episodes that start at `first`: (slots, count)."""
        if reference.act and not reference.foresee and not reference.value:
            return np.array([self.value(*played) for played in self.episodes(rng, first, reference.act)])
        met = self._slots_ahead(rng, first)
        if reference.foresee:
            return reference.foresee(met)[0]
        return np.array([self.outcome(reference, slots)[self.measure.key] for slots in met])

    @property
    def has_own_worth(self) -> bool:
        """Whether choices go by something other than the plain measure."""
        return callable(self.worth) and getattr(self.worth, "__func__", None) is not TaskProtocol.worth

    def worth_of(self, outcome: Mapping[str, Array]) -> Array:
        """`worth` of an outcome. An event that a reference does not report counts as absent."""
        values = outcome[self.measure.key]
        if not self.has_own_worth:
            return values
        absent = {name: np.zeros(len(values)) for name in self.events if name not in outcome}
        return self.worth({**outcome, **absent})

    def _worth_of_actions(self, slots: Slots, actions: Array) -> Array:
        return self.worth(self.outcome_of(slots, actions))

    def episode_worths(self, reference: Reference, rng: np.random.Generator, first: Slots) -> Array:
        """As `episode_values`, with each slot's `worth` in place of its measure. Every choice goes by this."""
        if not self.has_own_worth:
            return self.episode_values(reference, rng, first)
        return np.array([self.worth_of(outcome) for outcome in self._episode_outcomes(reference, rng, first)])

    def _episode_outcomes(self, reference: Reference, rng: np.random.Generator, first: Slots) -> list[Slots]:
        if reference.act and not reference.foresee and not reference.value:
            return [self.outcome_of(*played) for played in self.episodes(rng, first, reference.act)]
        same_luck = copy.deepcopy(rng)
        met = self._slots_ahead(rng, first)
        if not reference.foresee:
            return [self.outcome(reference, slots) for slots in met]
        values, actions = reference.foresee(met)
        foreseen = [{self.measure.key: row} for row in values]
        if actions is None:
            return foreseen
        # Its events depend on the states that its own actions lead to.
        plan = iter(np.reshape(actions, (*values.shape, self.action_size)))
        replayed = self.episodes(same_luck, first, lambda _: next(plan))
        return [self.outcome_of(*played) | measure for played, measure in zip(replayed, foreseen, strict=True)]

    def _slots_ahead(self, rng: np.random.Generator, first: Slots) -> list[Slots]:
        """The episodes' channels and luck, which no action changes."""
        centre = np.tile(self.box.mean(0), (len(first["snr_db"]), 1))
        return [slots for slots, _ in self.episodes(rng, first, lambda _: centre)]

    def require_bound(self, label: str, bound: Array, others: Mapping[str, Array]) -> None:
        """Refuse a bound that one of the `others`, by their names, beats beyond rounding."""
        slack = _BOUND_TOLERANCE * (np.abs(bound) + np.abs(bound).mean())
        for name, values in others.items():
            excess = self.measure.sign * (values - bound) - slack
            if excess[worst := excess.argmax()] > 0.0:
                raise checks.InputError(
                    f"{type(self).__name__}.references declares {label!r} a bound, but {name} beats it: "
                    f"{values[worst]:.6g} against {bound[worst]:.6g}. Mend it, or take is_bound off."
                )


add_checks(TaskProtocol, our_tasks_entries)
add_checks(Task, our_tasks_entries, exceptions={"observe": all_entries, "advance": lambda task: task._source_layout})
