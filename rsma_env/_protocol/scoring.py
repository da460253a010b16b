"""What actions earn in a task, and what its references earn on the same slots."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.actions import divide_values
from rsma_env._progress import Work, is_watched, working
from rsma_env._protocol.checked import Policy, checked_reference
from rsma_env._protocol.declarations import Reference, Reward
from rsma_env._protocol.episodes import TaskEpisodes
from rsma_env._protocol.layout import ANY_ENTRIES
from rsma_env._protocol.protocol import TaskProtocol
from rsma_env._protocol.search import best_found_actions
from rsma_env._types import Array, Slots

_BOUND_TOLERANCE = 1e-6


class TaskScoring(TaskEpisodes):
    """The part of `Task` that turns its `value`, `worth` and `references` into rewards and outcomes.

    An outcome is a dict with the measure under its key, and the task's `events`.
    """

    reward: Reward
    """The one of `rewards` that the keyword `reward` chose."""

    def play(self, slots: Slots, actions: Array) -> tuple[Array, dict[str, Array]]:
        """The rewards, (count,), and the info, as an env's step gives them."""
        measure = self.measure
        info = self.info(slots, actions)
        if measure.key not in info:
            info = {measure.key: self.value(slots, actions)} | info
        values = info[measure.key]

        baseline = self.reward.baseline
        if baseline is None:
            return values.copy() if measure.more_is_better else -values, info
        if baseline not in info:
            yardstick = self.all_references[self.yardsticks[0]]
            best = self.outcome(yardstick, slots)[measure.key]
            info |= {"best_value": best, "regret": measure.sign * (best - values)}
        if not self.reward.is_ratio:
            return measure.sign * (values - info[baseline]), info

        ratios = np.empty(len(actions))
        if not divide_values(values, info[baseline], measure.sign, ratios):
            raise checks.InputError(
                f"{type(self).__name__}.value is {info[baseline].min():.6g} for the best action of a slot, "
                "and a ratio to that cannot rank actions. Use reward='regret'."
            )
        return ratios if measure.more_is_better else -ratios, info

    @cached_property
    def all_references(self) -> dict[str, Reference]:
        """`references`, and before them "best_found" if a task without state has no yardstick of its own."""
        own = dict(self.references())
        if self.has_state or any(one.is_yardstick or one.is_bound for one in own.values()):
            return own
        rivals = [one.act for one in own.values() if one.act and one.is_causal]
        return {"best_found": checked_reference(ANY_ENTRIES, self._searched_yardstick(rivals))} | own

    def _searched_yardstick(self, rivals: Sequence[Policy]) -> Reference:
        judge = self.value
        remark = "It comes from a search over the actions in each slot, which knows all of that slot."
        if self.has_own_worth:
            judge = self._worth_of_actions
            remark += " It heeds the task's penalties, so a policy that does not can be ahead of it."
        search = partial(best_found_actions, self, judge, rivals)
        return Reference("best found", search, is_yardstick=True, search=search, remark=remark)

    @property
    def yardsticks(self) -> tuple[str, ...]:
        """The keys of the references that ratios are taken to, the main one first. Bounds are always among them."""
        marked = [key for key, one in self.all_references.items() if one.is_yardstick]
        bounds = [key for key, one in self.all_references.items() if one.is_bound and key not in marked]
        return *marked, *bounds

    def outcome_of(self, slots: Slots, actions: Array) -> dict[str, Array]:
        """What the actions earn: the measure under its key, and the `events`, each with a row for every slot."""
        key = self.measure.key
        info = self.info(slots, actions) if self.events else {}
        values = info[key] if key in info else self.value(slots, actions)
        return {key: values} | {name: info[name] for name in self.events}

    def outcome(self, reference: Reference, slots: Slots) -> dict[str, Array]:
        """What `reference` earns on these slots: the measure under its key, and whatever else it reports."""
        if not is_watched():
            return self._reference_outcome(reference, slots)
        with working(Work(reference.label)):  # names the rows that a slow solver counts
            return self._reference_outcome(reference, slots)

    def _reference_outcome(self, reference: Reference, slots: Slots) -> dict[str, Array]:
        if reference.value is None:
            assert reference.act is not None
            return self.outcome_of(slots, reference.act(slots))
        found = reference.value(slots)
        return dict(found) if isinstance(found, Mapping) else {self.measure.key: found}

    def episode_values(self, reference: Reference, rng: np.random.Generator, first: Slots) -> Array:
        """The measure of `reference` in each slot of the episodes that start at `first`: (episode length, count)."""
        if reference.act and not reference.foresee and not reference.value:
            played = self.episodes(rng, first, reference.act)
            return np.array([self.value(slots, actions) for slots, actions in played])
        met = self._slots_ahead(rng, first)
        if reference.foresee:
            return reference.foresee(met)[0]
        return np.array([self.outcome(reference, slots)[self.measure.key] for slots in met])

    @property
    def has_own_worth(self) -> bool:
        """Whether `worth` differs from the plain measure."""
        return callable(self.worth) and getattr(self.worth, "__func__", None) is not TaskProtocol.worth

    def worth_of(self, outcome: Mapping[str, Array]) -> Array:
        """The `worth` of `outcome`, (count,). An event that a reference does not report counts as absent."""
        values = outcome[self.measure.key]
        if not self.has_own_worth:
            return values
        absent = {name: np.zeros(len(values)) for name in self.events if name not in outcome}
        return self.worth({**outcome, **absent})

    def _worth_of_actions(self, slots: Slots, actions: Array) -> Array:
        return self.worth(self.outcome_of(slots, actions))

    def episode_worths(self, reference: Reference, rng: np.random.Generator, first: Slots) -> Array:
        """As `episode_values` of `reference` from `first`, with each slot's `worth` in place of its measure."""
        if not self.has_own_worth:
            return self.episode_values(reference, rng, first)
        return np.array([self.worth_of(outcome) for outcome in self._episode_outcomes(reference, rng, first)])

    def _episode_outcomes(self, reference: Reference, rng: np.random.Generator, first: Slots) -> list[Slots]:
        if reference.act and not reference.foresee and not reference.value:
            return [self.outcome_of(slots, actions) for slots, actions in self.episodes(rng, first, reference.act)]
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
        """Raise `InputError` if a policy beats a bound beyond rounding.

        Args:
            label: the bound's name, for the message.
            bound: its measure in each slot or episode, (count,).
            others: the policies' measures there, by their names.
        """
        slack = _BOUND_TOLERANCE * (np.abs(bound) + np.abs(bound).mean())
        for name, values in others.items():
            excess = self.measure.sign * (values - bound) - slack
            worst = excess.argmax()
            if excess[worst] > 0.0:
                raise checks.InputError(
                    f"{type(self).__name__}.references declares {label!r} a bound, but {name} beats it: "
                    f"{values[worst]:.6g} against {bound[worst]:.6g}. Mend it, or take is_bound off."
                )
