"""RSMA-ImperfectCSIT-v0."""

from functools import cache
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.estimate import CsitError
from rsma_env._kernels.actions import settle_rounding
from rsma_env._kernels.imperfect_csit.bound import best_hindsight_splits
from rsma_env._kernels.imperfect_csit.expected import best_expected_splits
from rsma_env._kernels.imperfect_csit.rates import couple, mismatched_rates
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.power_split.features import ERROR_FLOOR, write_error_features
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.objective import Objective
from rsma_env._model.power_split import allocate, strategies_of_splits
from rsma_env._model.score import PrecoderAllocation
from rsma_env._protocol.declarations import Reference
from rsma_env._tasks.max_min_pair import MaxMinPair, closed_form_rewards, closed_form_t
from rsma_env._types import Array, Slots

ERROR_DRAWS = 512  # more bring the best t given the estimate nearer to its optimum, and its time grows with them
_ERROR_FEATURES = 2  # one for each user, at the end of the observation


@cache
def _error_draws() -> Array:
    """CN(0, 1), shaped (2 users, draws, 2 coordinates in the plane of the estimates).

    They are fixed Sobol points, so that the reference is a function of the observation alone.
    """
    from scipy.stats import qmc

    sobol = qmc.MultivariateNormalQMC(np.zeros(8), rng=np.random.default_rng(0))
    real_and_imaginary = np.ascontiguousarray(sobol.random(ERROR_DRAWS) * 0.5**0.5)
    draws = real_and_imaginary.view(np.complex128).reshape(ERROR_DRAWS, 2, 2)
    return np.ascontiguousarray(draws.swapaxes(0, 1))


def _best_given_estimate(slots: Slots) -> Array:
    t = np.empty(len(slots["geometry"]))
    has_plane = slots["estimate"].shape[-1] > 1
    rows = (slots["geometry"], slots["error_gains"], t)
    over_rows(best_expected_splits, rows, _error_draws(), has_plane, grain=200)
    return t[:, None]


def _hindsight(slots: Slots) -> tuple[Array, Array]:
    """The best t given the true channel, and its rate."""
    t = np.empty(len(slots["geometry"]))
    rates = np.empty(len(t))
    over_rows(best_hindsight_splits, (slots["geometry"], slots["couplings"], t, rates))
    return t, rates


def _best_given_channel(slots: Slots) -> Array:
    t, _ = _hindsight(slots)
    return t[:, None]


class ImperfectCsit(MaxMinPair):
    """Split the power between the private streams and the common stream, knowing only an estimate of the channel.

    The beams and the water-filling come from the estimate ĥ, where h = ĥ + e, with e ~ CN(0, εσ²).

    Action: t, in Box(0, 1).
    Observation: that of the power-split task for the estimate, then log₁₀(P·εσ² + 0.01) for each user.
    Reward: the MMF rate on the true channel ("rate"); "ratio" or "regret" to the best t given the true channel;
        "closed_form_gain" or "closed_form_ratio" to the closed form's t for the estimate, on the same channel.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: mmf_rate, closed_form_rate, and with `report_best` oracle_rate, oracle_t and regret.

    Args:
        csit_error: ε in [0, 1]; a (low, high) range, log-uniform for each episode; or a feedback delay as
            {"speed_mps": ..., "delay_s": ...}, for ε = 1 − J₀(2π f_D τ)² of the part that ages, so not of a line of
            sight. The carrier is the channel's, unless the dict has a "carrier_hz".
        report_best: put the upper bound in the info. By default it is, except under the closed-form rewards.
    """

    rewards: ClassVar = closed_form_rewards("oracle_rate")
    episode_keywords = (*MaxMinPair.episode_keywords, "csit_error")
    remarks = ("The common rate is shared after the true channel is known. Shares fixed earlier can give less.",)

    def __init__(
        self, *, csit_error: CsitError = (10**-2.5, 10**-0.5), report_best: bool | None = None, **keywords: Any
    ) -> None:
        super().__init__(**keywords)
        self.source.add_estimate(csit_error)
        if report_best is None:
            report_best = self.reward.baseline != "closed_form_rate"
        reward_needs_best = self.reward.baseline == "oracle_rate"
        self._report_best = checks.flag("report_best", report_best) or reward_needs_best

    def draw(self, rng: np.random.Generator, slots: Slots) -> Slots:
        """What each user truly receives from each beam. No action changes that, so it is worked out once a slot."""
        couplings = np.empty((len(slots["snr_db"]), 2, 3))
        couple(slots["channels"], slots["estimate"], slots["geometry"], slots["snr_db"], couplings)
        return {"couplings": couplings}

    def observation_space(self) -> Box:
        return Box(-self.encoder.bound, self.encoder.bound, (self.encoder.size + _ERROR_FEATURES,), np.float32)

    def observe(self, slots: Slots) -> Array:
        observations = self.encoder.observe(slots, spare=_ERROR_FEATURES)
        strong_user_first = self.observation == "features"
        write_error_features(slots["geometry"], slots["error_gains"], observations, strong_user_first)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        logarithms = observations[:, -_ERROR_FEATURES:].astype(np.float64)
        error_gains = np.maximum(10.0**logarithms - ERROR_FLOOR, 0.0)
        return super().reconstruct(observations) | {"error_gains": error_gains}

    def value(self, slots: Slots, actions: Array) -> Array:
        rates = np.empty(len(actions))
        mismatched_rates(slots["geometry"], slots["couplings"], actions.ravel(), rates)
        return rates

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        """Precoders that are made for the estimate, and sent over the true channel."""
        precoders = allocate(slots["estimate"], actions[:, 0], slots["snr_db"]).precoders
        goal = Objective.repeated("max_min", len(actions), 2)
        sent = PrecoderAllocation(Batch(slots["channels"], slots["snr_db"]), precoders, goal)
        sent.t = actions[:, 0].copy()
        return sent

    def group(self, slots: Slots, actions: Array) -> Array:
        """What the transmitter means to send."""
        return strategies_of_splits(slots["estimate"], slots["snr_db"], slots["geometry"], actions.ravel())

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        rates = self.value(slots, actions)
        info = {"mmf_rate": rates, "closed_form_rate": self.value(slots, closed_form_t(slots))}
        if self._report_best:
            t, bound = _hindsight(slots)
            settle_rounding(rates, bound)
            info |= {"oracle_rate": bound, "oracle_t": t, "regret": bound - rates}
        return info

    def references(self) -> dict[str, Reference]:
        return {
            "oracle": Reference(
                "best t given the true channel", _best_given_channel, is_bound=True, is_causal=False, is_yardstick=True
            ),
            "best_given_estimate": Reference("best t given the estimate", _best_given_estimate, is_yardstick=True),
            "closed_form": Reference("closed form on the estimate", closed_form_t, is_yardstick=True, is_simple=True),
        }
