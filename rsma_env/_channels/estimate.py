"""What the transmitter knows of a channel: h = ĥ + e, with e ~ CN(0, εσ²)."""

import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.delay import delay_error
from rsma_env._channels.model import Process, Span, complex_normal, from_db, uniform
from rsma_env._channels.samples import ChannelSet
from rsma_env._kernels.draws import blend
from rsma_env._types import Array, Slots

_MIXED_GAINS_DB = 4.0  # Rayleigh fading alone gives 2.5 dB at most

CsitError = Span | Mapping[str, float]  # ε, or the speed and the delay that cause it


def _warn_if_gains_are_mixed(samples: ChannelSet) -> None:
    mean_gains = samples.variance({})
    if not mean_gains.all():
        return
    excess_db = float(np.mean(10.0 * np.log10(mean_gains))) - samples.typical_gain_db
    if excess_db > _MIXED_GAINS_DB:
        warnings.warn(
            f"csit_error is relative to each user's mean gain over the samples, which is {excess_db:.0f} dB "
            "above the typical one here. Most estimates are therefore much worse than it suggests.",
            stacklevel=2,
        )


class Estimator:
    """Adds "estimate", "csit_error" (ε), "variance" (σ²), "error_variance" (εσ²) and "error_gains" (P·εσ²).

    A delay leaves a line of sight known, so σ² is then only the scatter's share of the gain, "uncertain_share".
    `pins` are the entries that the caller of `reset` has fixed.
    """

    def __init__(self, csit_error: CsitError, process: Process, channel: object) -> None:
        self._is_delay = isinstance(csit_error, Mapping)
        self._ageing_share = process.ageing_share
        if isinstance(csit_error, Mapping):
            csit_error = delay_error(csit_error, process, channel)
        self.error_range = checks.span("csit_error", csit_error, 0.0, 1.0)
        low, high = self.error_range
        if low == 0.0 < high:
            raise checks.InputError(f"A csit_error range is log-uniform, so it must start above 0, got {csit_error}.")
        if isinstance(process, ChannelSet) and high > 0.0:
            _warn_if_gains_are_mixed(process)

    def _draw_error(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self.error_range
        if low == high:
            return np.full(count, low)
        return np.exp(uniform(rng, (math.log(low), math.log(high)), count))

    def begin_episode(self, rng: np.random.Generator, slots: Slots, pins: Slots, variance: Array) -> None:
        count = len(slots["snr_db"])
        drawn = self._draw_error(rng, count)  # even if it is pinned, so that the stream stays as it is
        slots["csit_error"] = pins.get("csit_error", drawn)
        if self._ageing_share < 1.0:
            slots["uncertain_share"] = np.full(count, self._ageing_share if self._is_delay else 1.0)
            variance *= slots["uncertain_share"][:, None]
        slots["variance"] = pins.get("variance", variance)
        slots["error_variance"] = slots["csit_error"][:, None] * slots["variance"]
        power = from_db(slots["snr_db"])
        slots["error_gains"] = slots["error_variance"] * power[:, None]

    def begin_slot(
        self, rng: np.random.Generator, slots: Slots, pins: Slots, steady_part: Callable[[Slots], Array]
    ) -> None:
        error = slots["csit_error"]
        shape = slots["channels"].shape
        # Without an error nothing is drawn, which keeps the stream equal to that of perfect knowledge.
        noise = complex_normal(rng, shape) if error.any() else np.zeros(shape, np.complex128)
        if "estimate" not in pins:
            slots["estimate"] = self._estimate(noise, slots, "channels" in pins, steady_part)
            return
        slots["estimate"] = pins["estimate"]
        if "channels" not in pins:  # the truth is then drawn around the estimate: h = ĥ + e, written into `noise`
            blend(noise, pins["estimate"], np.ones(len(error)), slots["error_variance"])
            slots["channels"] = noise

    def _estimate(
        self, noise: Array, slots: Slots, channels_are_given: bool, steady_part: Callable[[Slots], Array]
    ) -> Array:
        """The LMMSE estimate from a noisy pilot, ĥ = (1 − ε)·h + √(ε(1 − ε)σ²)·noise, written into `noise`.

        For Rayleigh fading its error is independent of it.
        """
        error = slots["csit_error"]
        share = slots.get("uncertain_share")
        if share is not None and channels_are_given:
            # Their line of sight is unknown, so an error of the same power is spread over the whole channel.
            error = error * share
            share = None
        blend(noise, slots["channels"], 1.0 - error, slots["error_variance"] * (1.0 - error)[:, None])
        if share is not None and (share < 1.0).any():
            # The blend shrank the line of sight with the scatter, so what it lost is put back.
            lost_share = error * (share < 1.0)
            noise += lost_share[:, None, None] * steady_part(slots)
        return noise
