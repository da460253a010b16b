"""A task whose actions become precoders, which are judged by an objective on a link."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.actions import divide_values
from rsma_env._model.link import IDEAL_LINK, POWER_FIELDS, Link, link_for, watts_of
from rsma_env._model.objective import Objective, checked_terms, value_unless_short
from rsma_env._model.structured import Sent
from rsma_env._protocol.declarations import Chart, Measure, Reward
from rsma_env._protocol.task import Task
from rsma_env._tasks.downlink.actions import SPENDING, SPLIT, Numbers
from rsma_env._types import Array, Slots

LINK_KEYWORDS = ("sic_error", "blocklength", "error_probability", *POWER_FIELDS)


def _link_remarks(goal: Objective) -> list[str]:
    link = goal.link
    remarks = []
    if link.sic_error:
        remarks.append(f"Cancellation leaves {link.sic_error:g} of the common stream's power.")
    if link.blocklength:
        remarks.append(
            f"Rates are the normal approximation for {link.blocklength:,} channel uses and an error probability of "
            f"{link.error_probability:g} in each stream."
        )
    if goal.is_efficiency:
        remarks.append(
            f"At every SNR the budget is {link.power_budget_w:g} W. The amplifier draws what is sent over "
            f"{link.amplifier_efficiency:g}, and the circuits draw {link.circuit_power_w:g} W."
        )
    return remarks


def other_objective_warning(objective: str, flags: Array) -> str:
    """For an agent of that objective. `flags` are the observations' last `_objective_terms`."""
    if ((flags > 0.0) == (objective != "max_min")).all():
        return ""
    return (
        f"This agent was trained for objective={objective!r}, but is playing another, and will do poorly. Train one "
        "with --algorithm gradient and that --objective."
    )


class Downlink(Task):
    """A subclass writes `_send` and `allocation`, and declares its action by `_declare_action`.

    Args:
        objective: "max_min", "sum_rate" or "energy_efficiency", the sum rate over the power that is drawn. That
            adds a last number to the action, the share of the budget that is sent.
        weights: one for each user, not for "max_min". 1 by default.
        min_rates: in bit/s/Hz, a number or one for each user. Not for "max_min".
        sic_error: the share of the common stream's power that is left after its cancellation, from 0 to 1.
        blocklength: the channel uses of each stream. Without it, rates are Shannon's.
        error_probability: of each stream, at most 0.5. It needs a blocklength.
        power_budget_w: for "energy_efficiency", the budget in watts: 1, or what tx_power_dbm says.
        circuit_power_w: for "energy_efficiency", what is drawn whatever is sent.
        amplifier_efficiency: for "energy_efficiency", above 0 and at most 1.
        report_best: run the yardstick for the info.
    """

    any_users = True
    defaults: ClassVar = {"num_users": 4, "num_antennas": 4}
    rewards: ClassVar = {**Task.rewards, "rate": Reward()}
    goal_keywords: ClassVar[tuple[str, ...]] = ("objective", "weights", "min_rates", *LINK_KEYWORDS)
    implied_values: ClassVar = {"weights": 1.0, "min_rates": 0.0, "power_budget_w": IDEAL_LINK.power_budget_w}
    none_keywords: ClassVar[tuple[str, ...]] = ("blocklength",)
    refused_keywords: ClassVar = {"link": "Give its fields as keywords, such as sic_error=0.05."}
    keyword_labels: ClassVar = {
        **Task.keyword_labels,
        "sic_error": "cancellation error ξ",
        "blocklength": "blocklength n (channel uses)",
        "error_probability": "error probability ε",
        "amplifier_efficiency": "amplifier efficiency η",
        "power_budget_w": "power budget (W)",
        "circuit_power_w": "circuit power (W)",
    }

    def __init__(
        self,
        *,
        objective: str = "max_min",
        weights: ArrayLike | None = None,
        min_rates: ArrayLike | None = None,
        sic_error: float = IDEAL_LINK.sic_error,
        blocklength: int | None = None,
        error_probability: float = IDEAL_LINK.error_probability,
        power_budget_w: float | None = None,
        circuit_power_w: float = IDEAL_LINK.circuit_power_w,
        amplifier_efficiency: float = IDEAL_LINK.amplifier_efficiency,
        report_best: bool = False,
        **keywords: Any,
    ) -> None:
        super().__init__(**keywords)
        users = self.source.num_users
        self.objective = objective
        self.weights, self.min_rates = checked_terms(objective, weights, min_rates, users)
        if self.weights.ndim > 1 or self.min_rates.ndim > 1:
            raise checks.InputError(f"weights and min_rates must each be a number, or {users}: one for each user.")

        given = Link(
            sic_error=sic_error,
            blocklength=blocklength,
            error_probability=error_probability,
            circuit_power_w=circuit_power_w,
            amplifier_efficiency=amplifier_efficiency,
        )
        link = link_for(objective, given, power_budget_w, self.source.transmit_dbm)
        self.goal = Objective.repeated(objective, 1, users, self.weights, self.min_rates, link)
        if self.goal.is_efficiency and keywords.get("reward") == "rate":
            raise checks.InputError("The measure of 'energy_efficiency' is no rate. Use reward='value'.")
        self._report_best = checks.flag("report_best", report_best) or self.reward.baseline is not None
        self._declare_goal()

    @cached_property
    def link(self) -> Link:
        """A subclass may have an attribute of this name for its own use, so our code reads `goal.link`."""
        return self.goal.link

    def _declare_goal(self) -> None:
        short = "efficiency" if self.goal.is_efficiency else "rate"
        self.measure = Measure(self.goal.title, self.goal.unit, short=short)
        self.remarks = (*self.remarks, *_link_remarks(self.goal))
        if self.min_rates.any():
            self.events = {"shortfall": "with a shortfall"}
            counting = f"A slot with a shortfall counts with what it delivers, so read the {short} with that share."
            self.remarks = (*self.remarks, counting)
        if self.goal.is_efficiency:
            # These set the budget in watts, or replace what sets it, and all envs of a batch share one link.
            in_watts = {"tx_power_dbm", "noise_power_dbm"}
            if self.source.transmit_dbm is not None:
                in_watts.add("snr_db")
            self.episode_keywords = tuple(name for name in self.episode_keywords if name not in in_watts)
            self.goal_keywords = (*self.goal_keywords, "tx_power_dbm")  # type: ignore[misc]

    def _objective_terms(self) -> Array:
        """For the observation. All are 0 for max-min, since large constant inputs slow learning."""
        relative_weights = self.weights / self.weights.mean() - 1.0
        return np.concatenate([relative_weights, self.min_rates, [self.goal.sum_rate]])

    def _declare_action(self, numbers: Numbers) -> None:
        if self.goal.is_efficiency:
            numbers = numbers.then(SPENDING)
        # What is the protocol's default stays with the class, where a user's subclass may have declared its own.
        if numbers.names != SPLIT.names:
            self.action_names = numbers.names
        if set(numbers.lows + numbers.highs) != {0.0, 1.0}:
            self.action_bounds = numbers.bounds

    @classmethod
    def _keywords_of_subclasses(cls) -> set[str]:
        """These may mean something else there than the link's keywords of the same names."""
        subclasses = [owner for owner in cls.__mro__[: cls.__mro__.index(Downlink)] if "__init__" in vars(owner)]
        return {name for owner in subclasses for name in inspect.signature(vars(owner)["__init__"]).parameters}

    @classmethod
    def keywords_ruled_out(cls, keywords: Mapping[str, Any]) -> Collection[str]:
        ruled_out: list[str] = []
        if keywords.get("objective") in ("max_min", "sum_rate"):
            ruled_out += POWER_FIELDS
        if "blocklength" in keywords and keywords["blocklength"] is None:
            ruled_out.append("error_probability")
        if keywords.get("tx_power_dbm") is not None:
            ruled_out.append("power_budget_w")
        taken_over = cls._keywords_of_subclasses()
        return [*super().keywords_ruled_out(keywords), *(name for name in ruled_out if name not in taken_over)]

    @classmethod
    def keywords_in_place_of(cls, dropped: Mapping[str, Any], keywords: Mapping[str, Any]) -> Mapping[str, Any]:
        """The budget in watts stays what tx_power_dbm made it, when the SNR no longer comes from that."""
        if keywords.get("objective") != "energy_efficiency" or "power_budget_w" in cls._keywords_of_subclasses():
            return {}
        has_budget = keywords.get("power_budget_w") is not None or keywords.get("tx_power_dbm") is not None
        if has_budget or dropped.get("tx_power_dbm") is None:
            return {}
        return {"power_budget_w": watts_of(dropped["tx_power_dbm"])}

    def _send(self, slots: Slots, actions: Array, with_precoders: bool = False) -> Sent:
        raise NotImplementedError

    def _figures(self, slots: Slots, actions: Array) -> dict[str, Array]:
        sent = self._send(slots, actions)
        return self.goal.figures(sent.rates, sent.spent)

    def value(self, slots: Slots, actions: Array) -> Array:
        return self._figures(slots, actions)["value"]

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        return self._figures(slots, actions)

    def worth(self, outcome: Mapping[str, Array]) -> Array:
        if not self.events:
            return outcome["value"].copy()
        return value_unless_short(outcome["value"], outcome["shortfall"])

    def play(self, slots: Slots, actions: Array) -> tuple[Array, dict[str, Array]]:
        info = self.info(slots, actions)
        rewards = self.worth(info)
        if self._report_best:
            best = self.outcome(self.all_references[self.yardsticks[0]], slots)["value"]
            info |= {"best_value": best, "regret": best - info["value"]}
            if self.reward.is_ratio:
                divide_values(rewards.copy(), best, 1.0, rewards)
            elif self.reward.baseline:
                rewards -= best
        return rewards, info

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        slot, action = played[-1]
        users = np.arange(1, self.source.num_users + 1, dtype=np.int64)
        level = f"at {slot['snr_db'][0]:.1f} dB"
        if action is None:
            private = common = np.zeros(len(users))
            title = f"Nothing is sent yet {level}"
        else:
            sent = self.allocation(slot, action)
            private = sent.private_rates[0]
            common = sent.common_shares[0]
            title = f"{self.measure.name.capitalize()} {sent.value[0]:.4f} {level}, t = {sent.t[0]:.3f}"
            if self.goal.is_efficiency:
                title += f", s = {sent.spent[0]:.3f}"
            if sent.shortfall[0]:
                title += f", short by {sent.shortfall[0]:.4f}"
        return Chart(title, "user", "bit/s/Hz", users, {"private rate": private, "common rate": common}, bars=True)
