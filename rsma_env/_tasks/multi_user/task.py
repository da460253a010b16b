"""RSMA-MultiUser-v0."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.estimate import CsitError
from rsma_env._kernels.power_split.features import ERROR_FLOOR
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.score import PrecoderAllocation
from rsma_env._model.structured import RawBeams, Sent, StructuredBeams
from rsma_env._protocol.declarations import Reference
from rsma_env._tasks.downlink.actions import SPLIT, USER_NUMBERS, raw_numbers, structured_numbers
from rsma_env._tasks.downlink.task import Downlink, other_objective_warning
from rsma_env._tasks.multi_user.references import References
from rsma_env._types import Array, Slots

ACTIONS = ("structured", "split", "precoders")


def _observation_for(action: str, observation: str | None) -> str:
    return observation or ("csi" if action == "precoders" else "features")


def _strongest_first(slots: Slots) -> Array:
    return np.argsort(-slots["gains"], axis=1, kind="stable")


class MultiUser(Downlink):
    """Serve 2 to 16 users by one-layer rate splitting, for the max-min rate, a weighted sum rate or the efficiency.

    Action: t and four numbers for each user, in Box(0, 1). The keywords `action` and `objective` change it.
    Observation: the gains and the Gram matrix, or the channel and the SNR. Then for each user log₁₀(1 + 100·P·εσ²),
        the weights over their mean less 1, the minimum rates, and 0 for max-min or else 1. `sort_users` adds a last 0.
    Reward: the objective's "value", or minus the shortfall where there is one; the "ratio" of that to the
        yardstick's value, or "regret", the difference. The last two run the solver in every step.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: value, mmf_rate, sum_rate, shortfall; for the efficiency drawn_power_w; with `report_best` best_value and
        regret.

    Args:
        csit_error: as in RSMA-ImperfectCSIT-v0. Beams come from the estimate, and rates from the true channel.
        action: "structured" (t and four numbers for each user), "split" (t alone) or "precoders" (their real parts,
            then their imaginary parts, in Box(−1, 1)).
        observation: "features" (the default) or "csi" (the default and the only one for action="precoders").
        sort_users: list the users from the strongest down, in the features and the action. Not with "csi".
    """

    interface_keywords = (*Downlink.interface_keywords, "action", "sort_users")
    interface_values: ClassVar = {**Downlink.interface_values, "action": ACTIONS, "sort_users": (False, True)}
    goal_keywords = (*Downlink.goal_keywords, "csit_error")
    gap_from = ("constant", "rzf")
    gradient_model = "rsma_agents._tasks.multi_user.model:MultiUserModel"

    def __init__(
        self,
        *,
        csit_error: CsitError = 0.0,
        action: str = "structured",
        observation: str | None = None,
        sort_users: bool = False,
        **keywords: Any,
    ) -> None:
        self.action = checks.choice("action", action, ACTIONS)
        super().__init__(observation=_observation_for(action, observation), **keywords)
        if isinstance(csit_error, Mapping) or checks.span("csit_error", csit_error, 0.0, 1.0)[1] > 0.0:
            self.source.add_estimate(csit_error)
            sharing = "The common rate is shared after the true channel is known. Shares fixed earlier can give less."
            self.remarks = (*self.remarks, sharing)
        self.sort_users = checks.flag("sort_users", sort_users) and self.observation == "features"
        if action == "precoders" and self.observation == "features":
            raise checks.InputError("action='precoders' needs observation='csi': the features hide the directions.")
        self.encoder.by_gain = self.sort_users

        self._beams = self._action_map()
        self.solver_arguments = self._solver_arguments()
        self.test_slots = self._affordable_slots()
        self._terms = self._goal_terms()

    def _action_map(self) -> RawBeams | StructuredBeams:
        users = self.source.num_users
        if self.action == "precoders":
            self._declare_action(raw_numbers(users, self.source.num_antennas))
            return RawBeams(self.goal)
        self._declare_action(SPLIT if self.action == "split" else structured_numbers(users))
        return StructuredBeams(self.goal, self.source.known, self.sort_users)

    def _solver_arguments(self) -> dict[str, Any]:
        arguments: dict[str, Any] = {"objective": self.objective}
        if self.goal.sum_rate:
            arguments |= {"weights": self.weights, "min_rates": self.min_rates}
        if self.goal.link.changes():
            arguments["link"] = self.goal.link
        return arguments

    def _affordable_slots(self) -> int:
        """The solver's time grows with the cube of the users, and is far longer over the errors of an estimate."""
        slots = min(10_000, 2**21 // self.source.num_users**3)
        if self.source.has_estimate:
            slots //= 10
        return max(slots, 400)

    def _goal_terms(self) -> Array:
        """The end of the observation. It is 0 in the plain task, since large constant inputs slow learning."""
        errors = np.zeros(self.source.num_users)  # `observe` fills them in
        terms = np.concatenate([errors, self._objective_terms()])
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
    def observation_warning(cls, keywords: Mapping[str, Any], observations: Array) -> str:
        if cls is not MultiUser:  # a subclass may observe other things, or set the objective itself
            return ""
        has_features = _observation_for(keywords["action"], keywords["observation"]) == "features"
        flag_column = -2 if has_features and keywords["sort_users"] else -1
        return other_objective_warning(keywords["objective"], observations[:, flag_column])

    def reconstruct(self, observations: Array) -> Slots:
        if self.source.has_estimate or (self.sort_users and self.goal.sum_rate):
            raise checks.InputError("These observations do not hold the whole slot.")
        return self.encoder.reconstruct(observations)

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        if not self.sort_users or self.action != "structured":
            return actions
        places = np.argsort(_strongest_first(slots), axis=1)
        of_users = slice(1, 1 + len(USER_NUMBERS) * self.source.num_users)
        by_place = actions[:, of_users].reshape(len(actions), -1, len(USER_NUMBERS))
        ordered = actions.copy()
        ordered[:, of_users] = np.take_along_axis(by_place, places[..., None], axis=1).reshape(len(actions), -1)
        return ordered

    def _send(self, slots: Slots, actions: Array, with_precoders: bool = False) -> Sent:
        return self._beams.send(slots, actions, with_precoders)

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        batch = Batch(slots["channels"], slots["snr_db"], True)
        sent = self._send(slots, actions, with_precoders=True)
        return PrecoderAllocation(batch, sent.precoders, self.goal.for_all(len(actions)))

    def references(self) -> dict[str, Reference]:
        return References(self.goal, self.source.known).for_action(self.action)
