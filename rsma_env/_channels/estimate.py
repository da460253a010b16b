"""What the transmitter knows of a channel: h = ĥ + e, with e ~ CN(0, εσ²)."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.delay import delay_error
from rsma_env._channels.model import Process, complex_normal, uniform
from rsma_env._channels.samples import ChannelSet
from rsma_env._kernels.draws import blend
from rsma_env._types import Array, Slots

_MIXED_GAINS_DB = 4.0  # Rayleigh fading alone gives 2.5 dB at most


def _warn_if_gains_are_mixed(samples: ChannelSet) -> None:
    if (means := samples.variance({})).all():
        excess_db = float(np.mean(10.0 * np.log10(means))) - samples.typical_gain_db
        if excess_db > _MIXED_GAINS_DB:
            warnings.warn(
                f"csit_error is relative to each user's mean gain over the samples, which is {excess_db:.0f} dB "
                "above the typical one here. Most estimates are therefore much worse than it suggests.",
                stacklevel=2,
            )


class Estimator:
    """Adds "estimate", "csit_error" (ε), "variance" (σ²), "error_variance" (εσ²) and "error_gains" (P·εσ²)."""

    def __init__(self, csit_error: Any, process: Process, channel: Any) -> None:
        self._is_delay, self._ageing_share = isinstance(csit_error, Mapping), process.ageing_share
        if self._is_delay:
            csit_error = delay_error(csit_error, process, channel)
        self.error_range = low, high = checks.span("csit_error", csit_error, 0.0, 1.0)
        if low == 0.0 < high:
            raise checks.InputError(f"A csit_error range is log-uniform, so it must start above 0, got {csit_error}.")
        if isinstance(process, ChannelSet) and high > 0.0:
            _warn_if_gains_are_mixed(process)

    def begin_episode(self, rng: np.random.Generator, slots: Slots, pins: Slots, variance: Array) -> None:
        (low, high), count = self.error_range, len(slots["snr_db"])
        drawn = np.full(count, low) if low == high else np.exp(uniform(rng, (math.log(low), math.log(high)), count))
        slots["csit_error"] = error = pins.get("csit_error", drawn)
        if self._ageing_share < 1.0:
            slots["uncertain_share"] = np.full(count, self._ageing_share if self._is_delay else 1.0)
            variance *= slots["uncertain_share"][:, None]
        slots["variance"] = pins.get("variance", variance)
        slots["error_variance"] = error[:, None] * slots["variance"]
        slots["error_gains"] = slots["error_variance"] * np.exp(slots["snr_db"] * (math.log(10.0) / 10.0))[:, None]

    def begin_slot(
        self, rng: np.random.Generator, slots: Slots, pins: Slots, steady_part: Callable[[Slots], Array]
    ) -> None:
        error, shape = slots["csit_error"], slots["channels"].shape
        # Without an error nothing is drawn, which keeps the stream equal to that of perfect knowledge.
        noise = complex_normal(rng, shape) if error.any() else np.zeros(shape, np.complex128)
        if "estimate" not in pins:
            self._estimate(noise, slots, "channels" in pins, steady_part)
        elif "channels" not in pins:
            blend(noise, pins["estimate"], np.ones(len(error)), slots["error_variance"])
            slots["channels"] = noise
        slots["estimate"] = pins.get("estimate", noise)

    def _estimate(
        self, noise: Array, slots: Slots, channels_are_given: bool, steady_part: Callable[[Slots], Array]
    ) -> None:
        """Turn `noise` into the LMMSE estimate from a noisy pilot. For Rayleigh fading its error is independent."""
        error, share = slots["csit_error"], slots.get("uncertain_share")
        if share is not None and channels_are_given:
            # Their line of sight is unknown, so an error of the same power is spread over the whole channel.
            error, share = error * share, None
        blend(noise, slots["channels"], 1.0 - error, slots["error_variance"] * (1.0 - error)[:, None])
        if share is not None and (delayed := share < 1.0).any():
            # The blend shrank the line of sight with the scatter.
            noise += (error * delayed)[:, None, None] * steady_part(slots)
