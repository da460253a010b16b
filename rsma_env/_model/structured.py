"""Precoders for any number of users from an agent's numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.structured.beams import structured_rates
from rsma_env._kernels.structured.gram import measure_gram
from rsma_env._kernels.structured.outcomes import best_shares
from rsma_env._model.batch import refuse_gains
from rsma_env._model.link import stream_rates
from rsma_env._model.objective import Objective, value_unless_short
from rsma_env._model.spending import best_spending, reduced_snr_db
from rsma_env._types import Array, Slots

_SPENDING_GRID = 12  # points. With minimum rates or short packets the efficiency can have several peaks


class Sent(NamedTuple):
    """What actions lead to."""

    rates: Array  # of the streams on the true channels, (count, users + 1)
    precoders: Array  # (count, users + 1, antennas), with no antennas unless they were asked for
    spent: Array | float = 1.0  # the share of the budget


def gram_of(channels: Array, snr_db: Array) -> Slots:
    """The "gains", "scales" and "gram" of flat complex128 channels, as `measure_gram` defines them."""
    count, users, _ = channels.shape
    gains = np.empty((count, users))
    scales = np.empty((count, users), np.complex128)
    gram = np.empty((count, users * users), np.complex128)
    if not measure_gram(channels, snr_db, gains, scales, gram):
        refuse_gains(channels)
    return {"gains": gains, "scales": scales, "gram": gram}


def _with_budget_cut(slots: Slots, spent: Array) -> Slots:
    """The slots as they would be if the share `spent` were the whole budget."""
    cut = {name: slots[name] * spent[:, None] for name in ("gains", "error_gains") if name in slots}
    return slots | cut | {"snr_db": reduced_snr_db(slots["snr_db"], spent)}


@dataclass(frozen=True)
class StructuredBeams:
    """The structured action map. For the energy efficiency, an action's last number is the share that is sent.

    Args:
        objective: one row, for all slots. It decides the design at the centre of the box: the users are evened out
            for max-min, and get equal powers otherwise.
        known: the entry of the slots that the beams come from.
        by_gain: the action lists the users from the strongest down.
        equal_powers: equal powers at the centre for max-min too.
    """

    objective: Objective
    known: str = "channels"
    by_gain: bool = False
    equal_powers: bool = False

    def send(self, slots: Slots, actions: Array, with_precoders: bool = False) -> Sent:
        if not self.objective.is_efficiency:
            return Sent(*self._at_full_power(slots, actions, with_precoders))
        spent = actions[:, -1]
        return Sent(*self._at_full_power(_with_budget_cut(slots, spent), actions[:, :-1], with_precoders), spent)

    def _at_full_power(self, slots: Slots, actions: Array, with_precoders: bool) -> tuple[Array, Array]:
        count, users, antennas = slots["channels"].shape
        rates = np.empty((count, users + 1))
        precoders = np.empty((count, users + 1, antennas if with_precoders else 0), np.complex128)
        errors = slots["error_gains"] if "error_gains" in slots else np.zeros((count, users))
        is_balanced = not (self.objective.sum_rate or self.equal_powers)
        link = self.objective.link
        structured_rates(
            slots[self.known],
            slots["channels"],
            slots["snr_db"],
            slots["gains"],
            errors,
            slots["scales"],
            slots["gram"],
            np.ascontiguousarray(actions),
            rates,
            precoders,
            is_balanced,
            self.by_gain,
            link.sic_error,
            link.backoff,
        )
        return rates, precoders

    def best_split(self, slots: Slots, judged_on: str) -> Array:
        """The best action of t alone, or of t and the share that is sent, on the channels `slots[judged_on]`."""
        if not self.objective.is_efficiency:
            return self._best_t(slots, judged_on)

        def actions_for(spent: Array) -> Array:
            return np.column_stack([self._best_t(_with_budget_cut(slots, spent), judged_on), spent])

        def merit_of(spent: Array) -> Array:
            sent = self.send(slots | {"channels": slots[judged_on]}, actions_for(spent))
            figures = self.objective.figures(sent.rates, spent)
            return value_unless_short(figures["value"], figures["shortfall"])

        count = len(slots["snr_db"])
        return actions_for(best_spending(merit_of, count, self.objective.least_spending, _SPENDING_GRID))

    def _best_t(self, slots: Slots, judged_on: str) -> Array:
        count, users, _ = slots["channels"].shape
        _, halves = self._at_full_power(slots, np.full((count, 1), 0.5), with_precoders=True)
        received = 2.0 * np.abs(slots[judged_on].conj() @ halves.swapaxes(1, 2)) ** 2
        private = received[..., :-1]
        is_own = np.eye(users)
        own = (private * is_own).sum(-1)
        interference = (private * (1.0 - is_own)).sum(-1)
        heard = np.stack([own, interference, received[..., -1]], axis=-1)

        goal = self.objective
        terms = (goal.weights[0], goal.minima[0], goal.sum_rate, goal.link.sic_error, goal.link.backoff)
        t = np.empty(count)
        over_rows(best_shares, (heard, t), *terms, grain=200)
        return t[:, None]


def scaled_precoders(actions: Array, users: int, snr_db: Array) -> Array:
    """From all real parts, then all imaginary parts. An action of zeros sends nothing."""
    peaks = np.abs(actions).max(1, keepdims=True)
    parts = actions / np.where(peaks > 0.0, peaks, 1.0)
    parts *= 10.0 ** (snr_db[:, None] / 20.0) / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1.0)
    real, imaginary = np.split(parts, 2, axis=1)
    return (real + 1j * imaginary).reshape(len(actions), users + 1, -1)


@dataclass(frozen=True)
class RawBeams:
    """The action map of raw precoders. For the energy efficiency, an action's last number is the share that is sent."""

    objective: Objective

    def send(self, slots: Slots, actions: Array, with_precoders: bool = True) -> Sent:
        channels = slots["channels"]
        snr_db = slots["snr_db"]
        spent: Array | float = 1.0
        if self.objective.is_efficiency:
            spent = actions[:, -1]
            snr_db = reduced_snr_db(snr_db, actions[:, -1])
            actions = actions[:, :-1]
        precoders = scaled_precoders(actions, channels.shape[1], snr_db)
        return Sent(stream_rates(channels, precoders, self.objective.link), precoders, spent)
