"""The estimation error that a feedback delay causes."""

import warnings
from collections.abc import Mapping

from rsma_env import _checks as checks
from rsma_env._channels.fading import Rayleigh, jakes_coefficient
from rsma_env._channels.model import Process


def _warn_if_they_differ(name: str, given: float, own: float | None) -> None:
    if own is not None and own != given:
        warnings.warn(
            f"csit_error has {name}={given:g}, but the channel has {name}={own:g}. The estimate's error uses "
            f"{given:g}, and the channel keeps {own:g}. Give both the same value.",
            stacklevel=3,
        )


def delay_error(delay: Mapping[str, float], process: Process, channel: object) -> float:
    """ε = 1 − J₀(2π f_D τ)², for the `process` that the keyword `channel` gave."""
    checks.known_keys("csit_error key", delay, ("speed_mps", "delay_s", "carrier_hz"))
    own_speed = process.stated("speed_mps")
    own_carrier = process.stated("carrier_hz")
    speed = checks.number("csit_error's speed_mps", delay.get("speed_mps"), 0.0, 1e6)
    seconds = checks.number("csit_error's delay_s", delay.get("delay_s"), 0.0, 1e6)
    carrier = delay.get("carrier_hz", own_carrier or Rayleigh.carrier_hz)
    carrier = checks.number("csit_error's carrier_hz", carrier, 1e3, 1e15)

    is_named = isinstance(channel, Mapping) and "carrier_hz" in channel
    if own_carrier == Rayleigh.carrier_hz and own_speed is None and not is_named:
        own_carrier = None  # a default that nothing uses
    _warn_if_they_differ("carrier_hz", carrier, own_carrier)
    _warn_if_they_differ("speed_mps", speed, own_speed)
    return 1.0 - jakes_coefficient(speed, carrier, seconds) ** 2
