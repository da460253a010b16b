"""RSMA-MultiUser-v0."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._kernels.actions import divide_values
from rsma_env._kernels.power_split.features import ERROR_FLOOR
from rsma_env._model.allocation import Allocation, stream_rates
from rsma_env._model.batch import Batch
from rsma_env._model.objective import Objective, checked_terms
from rsma_env._model.score import PrecoderAllocation
from rsma_env._model.structured import scaled_precoders, structured_design
from rsma_env._protocol.declarations import Chart, Measure, Reference, Reward
from rsma_env._protocol.task import Task
from rsma_env._tasks.multi_user.references import References
from rsma_env._types import Array, Slots

ACTIONS = ("structured", "split", "precoders")
_NUMBERS = ("loading", "power", "common weight, real", "common weight, imaginary")


def _observation_for(action: str, observation: str | None) -> str:
    return observation or ("csi" if action == "precoders" else "features")


def _strongest_first(slots: Slots) -> Array:
    return np.argsort(-slots["gains"], axis=1, kind="stable")


class MultiUser(Task):
    """Serve 2 to 16 users by one-layer rate splitting, for the max-min rate or a weighted sum rate.

    Action: see the keyword.
    Observation: the gains and the Gram matrix, or the channel and the SNR. Then for each user log₁₀(1 + 100·P·εσ²),
        the weights over their mean less 1, the minimum rates, and 1 for the sum rate. `sort_users` adds a last 0.
    Reward: the objective's "value", or minus the shortfall where there is one; the "ratio" of that to the
        yardstick's value, or "regret", the difference. The last two run the solver in every step.
    Info: value, mmf_rate, sum_rate, shortfall, and with `report_best` best_value and regret.

    Args:
        objective: "max_min" or "sum_rate".
        weights: for "sum_rate", one for each user. 1 by default.
        min_rates: for "sum_rate", in bit/s/Hz: a number, or one for each user.
        csit_error: as in RSMA-ImperfectCSIT-v0. Beams come from the estimate, and rates from the true channel.
        action: "structured" (t and four numbers for each user), "split" (t alone) or "precoders" (their real parts,
            then their imaginary parts, in Box(−1, 1)).
        observation: "features" (the default) or "csi" (the default and the only one for action="precoders").
        sort_users: list the users from the strongest down, in the features and the action. Not with "csi".
        report_best: run the yardstick for the info.
    """

    any_users = True
    defaults: ClassVar = {"num_users": 4, "num_antennas": 4}
    rewards: ClassVar = {**Task.rewards, "rate": Reward()}
    interface_keywords = (*Task.interface_keywords, "action", "sort_users")
    interface_values: ClassVar = {**Task.interface_values, "action": ACTIONS, "sort_users": (False, True)}
    goal_keywords = ("objective", "weights", "min_rates", "csit_error")
    implied_values: ClassVar = {"weights": 1.0, "min_rates": 0.0}
    gap_from = ("constant", "rzf")
    gradient_model = "rsma_agents._tasks.multi_user.model:MultiUserModel"

    def __init__(
        self,
        *,
        objective: str = "max_min",
        weights: Any = None,
        min_rates: Any = None,
        csit_error: Any = 0.0,
        action: str = "structured",
        observation: str | None = None,
        sort_users: bool = False,
        report_best: bool = False,
        **keywords: Any,
    ) -> None:
        self.action = checks.choice("action", action, ACTIONS)
        super().__init__(observation=_observation_for(action, observation), **keywords)
        users = self.source.num_users
        self.objective = objective
        self.weights, self.min_rates = checked_terms(objective, weights, min_rates, users)
        if self.weights.ndim > 1 or self.min_rates.ndim > 1:
            raise checks.InputError(f"weights and min_rates must each be a number, or {users}: one for each user.")
        self.goal = Objective.repeated(objective, 1, users, self.weights, self.min_rates)
        if isinstance(csit_error, Mapping) or checks.span("csit_error", csit_error, 0.0, 1.0)[1] > 0.0:
            self.source.add_estimate(csit_error)
        self.sort_users = checks.flag("sort_users", sort_users) and self.observation == "features"
        if action == "precoders" and self.observation == "features":
            raise checks.InputError("action='precoders' needs observation='csi': the features hide the directions.")
        self.encoder.by_gain = self.sort_users
        self._report_best = checks.flag("report_best", report_best) or self.reward.baseline is not None
        self._describe_action()
        self._describe_goal()
        self.test_slots = self._affordable_slots()
        self._terms = self._goal_terms()

    def _describe_action(self) -> None:
        users = self.source.num_users
        antennas = self.source.num_antennas
        if self.action == "structured":
            self.action_names = ("t", *(f"user {k + 1}'s {name}" for k in range(users) for name in _NUMBERS))
        elif self.action == "precoders":
            streams = (*(f"stream {k + 1}" for k in range(users)), "common stream")
            entries = [f"{stream}, antenna {a + 1}" for stream in streams for a in range(antennas)]
            self.action_names = tuple(f"{entry}, {part}" for part in ("real", "imaginary") for entry in entries)
            self.action_bounds = (-1.0, 1.0)

    def _describe_goal(self) -> None:
        if self.goal.sum_rate:
            name = "weighted sum rate" if (self.weights != 1.0).any() else "sum rate"
            self.solver_arguments = {"objective": self.objective, "weights": self.weights, "min_rates": self.min_rates}
        else:
            name = "max-min-fair rate"
            self.solver_arguments = {"objective": self.objective}
        self.measure = Measure(name, "bit/s/Hz", short="rate")

        if self.min_rates.any():
            self.events = {"shortfall": "with a shortfall"}
            self.remarks = ("A slot with a shortfall counts with what it delivers, so read the rate with that share.",)
        if self.source.has_estimate:
            sharing = "The common rate is shared after the true channel is known. Shares fixed earlier can give less."
            self.remarks = (*self.remarks, sharing)

    def _affordable_slots(self) -> int:
        """The solver's time grows with the cube of the users, and is far longer over the errors of an estimate."""
        slots = min(10_000, 2**21 // self.source.num_users**3)
        if self.source.has_estimate:
            slots //= 10
        return max(slots, 400)

    def _goal_terms(self) -> Array:
        """The end of the observation. It is 0 in the plain task, since large constant inputs slow learning."""
        errors = np.zeros(self.source.num_users)  # `observe` fills them in
        relative_weights = self.weights / self.weights.mean() - 1.0
        terms = np.concatenate([errors, relative_weights, self.min_rates, [self.goal.sum_rate]])
        if self.sort_users:
            return np.append(terms, 0.0)  # so that a model's space tells whether it saw sorted users
        return terms

    def observation_space(self) -> Box:
        bound = max(self.encoder.bound, float(self._terms.max()))
        return Box(-bound, bound, (self.encoder.size + len(self._terms),), np.float32)

    def observe(self, slots: Slots) -> Array:
        users = self.source.num_users
        start = self.encoder.size
        observations = self.encoder.observe(slots, spare=len(self._terms))
        observations[:, start:] = self._terms
        if self.source.has_estimate:
            errors = np.log10(1.0 + slots["error_gains"] / ERROR_FLOOR)
            observations[:, start : start + users] = errors.clip(max=self.encoder.bound)
        if self.sort_users and (self.source.has_estimate or self.goal.sum_rate):
            order = _strongest_first(slots)
            for first in range(start, start + 3 * users, users):  # the errors, the weights and the minima
                part = observations[:, first : first + users]
                part[:] = np.take_along_axis(part, order, axis=1)
        return observations

    @classmethod
    def keywords_ruled_out(cls, keywords: Mapping[str, Any]) -> Collection[str]:
        return ("weights", "min_rates") if keywords.get("objective") == "max_min" else ()

    @classmethod
    def observation_warning(cls, keywords: Mapping[str, Any], observations: Array) -> str:
        if cls is not MultiUser:  # a subclass may observe other things, or set the objective itself
            return ""
        has_features = _observation_for(keywords["action"], keywords["observation"]) == "features"
        flag_column = -2 if has_features and keywords["sort_users"] else -1
        shows_sum_rate = observations[:, flag_column] > 0.0
        if (shows_sum_rate == (keywords["objective"] == "sum_rate")).all():
            return ""
        return (
            f"This agent was trained for objective={keywords['objective']!r}, but is playing another, and will do "
            "poorly. Train one with --algorithm gradient and that --objective."
        )

    def reconstruct(self, observations: Array) -> Slots:
        if self.source.has_estimate or (self.sort_users and self.goal.sum_rate):
            raise checks.InputError("These observations do not hold the whole slot.")
        return self.encoder.reconstruct(observations)

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        if not self.sort_users or self.action != "structured":
            return actions
        places = np.argsort(_strongest_first(slots), axis=1)
        by_place = actions[:, 1:].reshape(len(actions), -1, len(_NUMBERS))
        by_user = np.take_along_axis(by_place, places[..., None], axis=1)
        return np.column_stack([actions[:, 0], by_user.reshape(len(actions), -1)])

    def _sent(self, slots: Slots, actions: Array, with_precoders: bool = False) -> tuple[Array, Array]:
        """The streams' rates, and the precoders."""
        if self.action == "precoders":
            precoders = scaled_precoders(actions, self.source.num_users, slots["snr_db"])
            return stream_rates(slots["channels"], precoders), precoders
        balanced = not self.goal.sum_rate
        return structured_design(slots, self.source.known, actions, balanced, self.sort_users, with_precoders)

    def value(self, slots: Slots, actions: Array) -> Array:
        rates, _ = self._sent(slots, actions)
        return self.goal.figures(rates)["value"]

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        rates, _ = self._sent(slots, actions)
        return self.goal.figures(rates)

    def worth(self, outcome: Mapping[str, Array]) -> Array:
        """A value is never negative, so no shortfall can pay."""
        if not self.events:
            return outcome["value"].copy()
        return np.where(outcome["shortfall"] > 0.0, -outcome["shortfall"], outcome["value"])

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

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        batch = Batch(slots["channels"], slots["snr_db"], True)
        goal = self.goal.take(np.zeros(len(actions), np.int64))
        _, precoders = self._sent(slots, actions, with_precoders=True)
        return PrecoderAllocation(batch, precoders, goal)

    def references(self) -> dict[str, Reference]:
        return References(self.goal, self.source.known).for_action(self.action)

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
            if sent.shortfall[0]:
                title += f", short by {sent.shortfall[0]:.4f}"
        return Chart(title, "user", "bit/s/Hz", users, {"private rate": private, "common rate": common}, bars=True)
