"""RSMA-ImperfectCSIT-v0."""

import math
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.delay import delay_error
from rsma_env._channels.model import complex_normal, uniform
from rsma_env._channels.source import pinned_numbers
from rsma_env._kernels.draws import blend
from rsma_env._kernels.geometry import MAX_GAIN
from rsma_env._kernels.hindsight import best_hindsight_splits
from rsma_env._kernels.interface import ERROR_FLOOR, settle_rounding, write_error_features
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.mismatch import best_expected_splits, couple, mismatched_rates
from rsma_env._model.batch import geometry_of
from rsma_env._tasks.power_split import closed_form_t
from rsma_env._tasks.task import Reference, Task, closed_form_rewards
from rsma_env._types import Array, Slots

ERROR_DRAWS = 512
_MIXED_GAINS_DB = 4.0  # Rayleigh fading alone gives 2.5 dB at most


@cache
def _error_draws() -> Array:
    """Sobol points, fixed so that the reference is a function of the observation alone."""
    from scipy.stats import qmc

    normals = qmc.MultivariateNormalQMC(np.zeros(8), rng=np.random.default_rng(0)).random(ERROR_DRAWS)
    return np.ascontiguousarray(normals * 0.5**0.5).view(np.complex128).reshape(ERROR_DRAWS, 2, 2)


def _best_given_estimate(slots: Slots) -> Array:
    t, has_plane = np.empty(len(slots["geometry"])), slots["estimate"].shape[-1] > 1
    rows = (slots["geometry"], slots["error_gains"], t)
    over_rows(best_expected_splits, rows, _error_draws(), has_plane, grain=200)
    return t[:, None]


def _hindsight(slots: Slots) -> tuple[Array, Array]:
    t, rates = np.empty((2, len(slots["geometry"])))
    over_rows(best_hindsight_splits, (slots["geometry"], slots["couplings"], t, rates))
    return t, rates


def _error_range(csit_error: Any) -> tuple[float, float]:
    low, high = checks.span("csit_error", csit_error, 0.0, 1.0)
    if low == 0.0 < high:
        raise checks.InputError(f"A csit_error range is log-uniform, so it must start above 0, got {csit_error}.")
    return low, high


class ImperfectCsit(Task):
    """Split the power when beams and water-filling come from an estimate: h = ĥ + e, with e ~ CN(0, εσ²).

    Action: t, in Box(0, 1).
    Observation: that of the power-split task for the estimate, then log₁₀(P·εσ² + 0.01) for each user.
    Reward: the MMF rate on the true channel ("rate"); "ratio" or "regret" to the best t given the true channel;
        "closed_form_gain" or "closed_form_ratio" to the closed form's t for the estimate, on the same channel.
    Info: mmf_rate, closed_form_rate, and with `report_best` oracle_rate, oracle_t and regret.

    Args:
        csit_error: ε in [0, 1]; a (low, high) range, log-uniform for each episode; or a feedback delay as
            {"speed_mps": ..., "delay_s": ...}, for ε = 1 − J₀(2π f_D τ)² of the part that ages, so not of a line of
            sight. The carrier is the channel's, unless the dict has a "carrier_hz".
        report_best: put the upper bound in the info. By default it is, except under the closed-form rewards.
    """

    references: ClassVar = {
        "oracle": Reference("best t given the true channel", lambda s: _hindsight(s)[0][:, None], True, False),
        "best_given_estimate": Reference("best t given the estimate", _best_given_estimate),
        "closed_form": Reference("closed form on the estimate", closed_form_t),
    }
    yardsticks = ("oracle", "best_given_estimate", "closed_form")
    rewards: ClassVar = closed_form_rewards("oracle_rate")
    reset_options = (*Task.reset_options, "estimate", "csit_error", "variance")
    episode_keywords = (*Task.episode_keywords, "csit_error")
    known_channels = "estimate"
    extra_observations = 2

    def __init__(
        self, *, csit_error: Any = (10**-2.5, 10**-0.5), report_best: bool | None = None, **keywords: Any
    ) -> None:
        super().__init__(**keywords)
        self._is_delay = isinstance(csit_error, Mapping)
        if self._is_delay:
            csit_error = delay_error(csit_error, self.source.process, keywords.get("channel"))
        self._error_range = _error_range(csit_error)
        self._warn_if_gains_are_mixed()
        if report_best is None:
            report_best = self.reward.baseline != "closed_form_rate"
        self._report_best = checks.flag("report_best", report_best) or self.reward.baseline == "oracle_rate"

    def _warn_if_gains_are_mixed(self) -> None:
        samples = self.source.samples
        if samples and self._error_range[1] > 0.0 and (means := samples.variance({})).all():
            excess_db = float(np.mean(10.0 * np.log10(means))) - samples.typical_gain_db
            if excess_db > _MIXED_GAINS_DB:
                warnings.warn(
                    f"csit_error is relative to each user's mean gain over the samples, which is {excess_db:.0f} dB "
                    "above the typical one here. Most estimates are therefore much worse than it suggests.",
                    stacklevel=2,
                )

    def _pins(self, options: Mapping[str, Any], count: int) -> Slots:
        pins = super()._pins(options, count)
        if "estimate" in options:
            pins["estimate"] = self.source.pinned_channels("estimate", options["estimate"], count)
        if "csit_error" in options:
            pins["csit_error"] = pinned_numbers("csit_error", options["csit_error"], count, 0.0, 1.0)
        if "variance" in options:
            pins["variance"] = pinned_numbers("variance", options["variance"], count, 0.0, MAX_GAIN, each=(2,))
        return pins

    def _begin_episode(self, rng: np.random.Generator, slots: Slots, pins: Slots) -> None:
        (low, high), count = self._error_range, len(slots["snr_db"])
        drawn = np.full(count, low) if low == high else np.exp(uniform(rng, (math.log(low), math.log(high)), count))
        slots["csit_error"] = error = pins.get("csit_error", drawn)
        variance, ageing_share = self.source.variance(slots), self.source.process.ageing_share
        if ageing_share < 1.0:
            slots["uncertain_share"] = np.full(count, ageing_share if self._is_delay else 1.0)
            variance *= slots["uncertain_share"][:, None]
        slots["variance"] = pins.get("variance", variance)
        slots["error_variance"] = error[:, None] * slots["variance"]
        slots["error_gains"] = slots["error_variance"] * np.exp(slots["snr_db"] * (math.log(10.0) / 10.0))[:, None]

    def _begin_slot(self, rng: np.random.Generator, slots: Slots, pins: Slots) -> None:
        error, variance, shape = slots["csit_error"], slots["error_variance"], slots["channels"].shape
        # Without an error nothing is drawn, which keeps the stream equal to the power-split task's.
        noise = complex_normal(rng, shape) if error.any() else np.zeros(shape, np.complex128)
        if "estimate" not in pins:
            self._estimate(noise, slots, "channels" in pins)
        elif "channels" not in pins:
            blend(noise, pins["estimate"], np.ones(len(error)), variance)
            slots["channels"] = noise
        slots["estimate"] = pins.get("estimate", noise)
        if pins:
            geometry_of(slots["channels"], slots["snr_db"])  # refuses a true channel that would overflow
        super()._begin_slot(rng, slots, pins)
        slots["couplings"] = np.empty((shape[0], 2, 3))
        couple(slots["channels"], slots["estimate"], slots["geometry"], slots["snr_db"], slots["couplings"])

    def _estimate(self, noise: Array, slots: Slots, channels_are_given: bool) -> None:
        """Turn `noise` into the LMMSE estimate from a noisy pilot. For Rayleigh fading its error is independent."""
        error, share = slots["csit_error"], slots.get("uncertain_share")
        if share is not None and channels_are_given:
            # Their line of sight is unknown, so an error of the same power is spread over the whole channel.
            error, share = error * share, None
        blend(noise, slots["channels"], 1.0 - error, slots["error_variance"] * (1.0 - error)[:, None])
        if share is not None and (delayed := share < 1.0).any():
            # The blend shrank the line of sight with the scatter.
            noise += (error * delayed)[:, None, None] * self.source.steady_part(slots)

    def observe(self, slots: Slots) -> Array:
        observations = super().observe(slots)
        write_error_features(slots["geometry"], slots["error_gains"], observations, self._encoder.orders_by_strength)
        return observations

    def reconstruct(self, observations: Array) -> Slots:
        error_gains = np.maximum(10.0 ** observations[:, -2:].astype(np.float64) - ERROR_FLOOR, 0.0)
        return super().reconstruct(observations) | {"error_gains": error_gains}

    def rates(self, slots: Slots, actions: Array) -> Array:
        rates = np.empty(len(actions))
        mismatched_rates(slots["geometry"], slots["couplings"], actions.ravel(), rates)
        return rates

    def _score(self, slots: Slots, actions: Array) -> dict[str, Array]:
        rates = self.rates(slots, actions)
        info = {"mmf_rate": rates, "closed_form_rate": self.rates(slots, closed_form_t(slots))}
        if self._report_best:
            t, bound = _hindsight(slots)
            settle_rounding(rates, bound)
            info |= {"oracle_rate": bound, "oracle_t": t, "regret": bound - rates}
        return info
