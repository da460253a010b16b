"""A real link: imperfect cancellation, short packets and the power that is drawn."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.multi_user.streams import precoder_rates
from rsma_env._types import Array

POWER_FIELDS = ("power_budget_w", "circuit_power_w", "amplifier_efficiency")
_MAX_BLOCKLENGTH = 10**15
_LEAST_ERROR_PROBABILITY = 1e-300
_WATTS = (1e-12, 1e12)
_LEAST_EFFICIENCY = 1e-6
_SAME_WATTS = 0.01  # relative, so that 46 dBm may be called 40 W


@dataclass(frozen=True)
class Link:
    """Imperfect cancellation, short packets and the power that is drawn. The default is the ideal link.

    A private stream's SINR, the rate of any stream at the SINR γ, and the watts drawn to send the share s of the
    budget are::

        SINR_k  = |h_kᴴp_k|² / (1 + Σ_{j≠k} |h_kᴴp_j|² + ξ·|h_kᴴp_c|²)
        rate(γ) = max(0, log₂(1 + γ) − √(V/n)·Q⁻¹(ε)·log₂e),  V = 1 − (1 + γ)⁻²
        drawn   = s·P/η + circuit_power_w

    Only the objective "energy_efficiency" reads the last three fields. Functions take it as `link`, and envs take its
    fields as keywords. See docs/link.md.

    Args:
        sic_error: ξ, from 0 to 1: the share of the common stream's power that is left after its cancellation.
        blocklength: n, the channel uses of each stream. None gives Shannon's rates.
        error_probability: ε of each stream, above 0 and at most 0.5. It needs a blocklength.
        power_budget_w: P in watts.
        circuit_power_w: in watts, drawn whatever is sent. Above 0, or the best would be to send next to nothing.
        amplifier_efficiency: η, above 0 and at most 1.
    """

    sic_error: float = 0.0
    blocklength: int | None = None
    error_probability: float = 1e-5
    power_budget_w: float = 1.0
    circuit_power_w: float = 1.0
    amplifier_efficiency: float = 0.35

    def __post_init__(self) -> None:
        ranges = {
            "sic_error": (0.0, 1.0),
            "error_probability": (_LEAST_ERROR_PROBABILITY, 0.5),
            "power_budget_w": _WATTS,
            "circuit_power_w": _WATTS,
            "amplifier_efficiency": (_LEAST_EFFICIENCY, 1.0),
        }
        for name, (low, high) in ranges.items():
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low, high))
        if self.blocklength is not None:
            object.__setattr__(self, "blocklength", _checked_blocklength(self.blocklength))
        elif "error_probability" in self.changes():
            raise checks.InputError("error_probability needs a blocklength: Shannon's rates have no errors.")

    @classmethod
    def from_keywords(cls, objective: str, *, tx_power_dbm: float | None = None, **keywords: Any) -> "Link":
        """The link that flat keywords or flags describe. One that has no effect on the objective is refused.

        Args:
            objective: as in `solve`.
            tx_power_dbm: the transmit power, if the SNR comes from it. It then gives "energy_efficiency" its budget.
            keywords: the fields. None stands for one that is not given.
        """
        checks.known_keys("keyword of a link", keywords, [one.name for one in fields(cls)])
        given = {name: value for name, value in keywords.items() if value is not None}
        return link_for(objective, cls(**given), given.get("power_budget_w"), tx_power_dbm)

    def changes(self) -> dict[str, float]:
        """The fields that differ from the default, with their values."""
        return {one.name: getattr(self, one.name) for one in fields(self) if getattr(self, one.name) != one.default}

    @cached_property
    def backoff(self) -> float:
        """Q⁻¹(ε)/√n, and 0 without a blocklength."""
        if self.blocklength is None:
            return 0.0
        return abs(NormalDist().inv_cdf(self.error_probability)) / math.sqrt(self.blocklength)

    @property
    def is_lossy(self) -> bool:
        """Whether its rates are below Shannon's."""
        return self.sic_error > 0.0 or self.backoff > 0.0

    def drawn_power_w(self, spent: Array | float) -> Array | float:
        """What the transmitter draws, in watts, when it sends the share `spent` of its budget."""
        return spent * self.power_budget_w / self.amplifier_efficiency + self.circuit_power_w


def _checked_blocklength(value: object) -> int:
    if isinstance(value, float | np.floating) and float(value).is_integer():  # such as 1e3
        value = int(value)
    return checks.integer("blocklength (None for Shannon's rates)", value, 1, _MAX_BLOCKLENGTH)


IDEAL_LINK = Link()


def checked_link(link: object) -> Link:
    if link is None:
        return IDEAL_LINK
    if not isinstance(link, Link):
        raise checks.InputError(f"link must be a rsma_env.Link, such as Link(sic_error=0.05), got {checks.show(link)}.")
    return link


def watts_of(dbm: float) -> float:
    return 10.0 ** ((dbm - 30.0) / 10.0)


def link_for(objective: str, link: Link, power_budget_w: float | None, transmit_dbm: float | None) -> Link:
    """A link from flat keywords or flags: `link` with its budget, which either of the other two may give."""
    if power_budget_w is not None:
        link = replace(link, power_budget_w=power_budget_w)
    if objective != "energy_efficiency":
        for name in link.changes():
            if name in POWER_FIELDS:
                raise checks.InputError(
                    f"{name} has no effect unless the objective is 'energy_efficiency', but it is {objective!r}. "
                    "The rates depend on snr_db, or on tx_power_dbm and noise_power_dbm."
                )
        return link
    if transmit_dbm is None:
        return link

    watts = watts_of(transmit_dbm)
    if power_budget_w is None:
        return replace(link, power_budget_w=checks.number("tx_power_dbm, in watts,", watts, *_WATTS))
    if not math.isclose(link.power_budget_w, watts, rel_tol=_SAME_WATTS):
        raise checks.InputError(
            f"power_budget_w is {link.power_budget_w:g}, but the SNR comes from a transmit power of {transmit_dbm:g} "
            f"dBm, which is {watts:.3g} W. Give the budget as tx_power_dbm alone."
        )
    return link


def stream_rates(channels: Array, precoders: Array, link: Link = IDEAL_LINK) -> Array:
    """The private rates, then the common rate, of flat channels and precoders: (n, users + 1)."""
    rates = np.empty(precoders.shape[:2])
    precoder_rates(np.ascontiguousarray(channels), np.ascontiguousarray(precoders), rates, link.sic_error, link.backoff)
    return rates


def stream_powers(precoders: Array) -> Array:
    """(..., streams)."""
    return (precoders.real**2 + precoders.imag**2).sum(-1)


def spent_share(precoders: Array, snr_db: Array) -> Array:
    """The share of the budget that flat precoders send."""
    return stream_powers(precoders).sum(-1) / 10.0 ** (snr_db / 10.0)
