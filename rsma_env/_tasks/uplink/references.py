"""What the agents of RSMA-Uplink-v0 are set beside."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.uplink import no_cancellation
from rsma_env._kernels.uplink.noma import control_power, order_at_full_power
from rsma_env._model.uplink import (
    Streams,
    best_streams,
    best_t,
    lowest_rates,
    stream_rates_of,
    user_rates_of,
    users_of,
)
from rsma_env._protocol.declarations import Reference
from rsma_env._tasks.uplink.actions import SplitAction, StreamsAction
from rsma_env._types import Array, Slots

Plan = Callable[[Array], Streams]  # from the minors


def _unsplit(shares: Array, order: Array) -> Streams:
    """From each user's share and an order of users. A user's empty second stream follows its first."""
    streams = Streams(np.repeat(shares, 2, axis=1), np.repeat(2 * order, 2, axis=1))
    streams.shares[:, 1::2] = 0.0
    streams.order[:, 1::2] += 1
    return streams


def _noma_at_full_power(minors: Array) -> Streams:
    order = np.empty((len(minors), users_of(minors)), np.int64)
    over_rows(order_at_full_power, (minors, order))
    return _unsplit(np.ones(order.shape), order)


def _noma_with_power_control(minors: Array) -> Streams:
    order = np.empty((len(minors), users_of(minors)), np.int64)
    shares = np.empty(order.shape)
    over_rows(control_power, (minors, shares, order), grain=500)
    return _unsplit(shares, order)


def _without_cancellation(rounds: int, slots: Slots) -> Array:
    minors = slots["minors"]
    rates = np.empty(len(minors))
    over_rows(no_cancellation.lowest_rates, (minors, rates), users_of(minors), rounds, grain=500)
    return rates


def _actions(kind: StreamsAction, plan: Plan, slots: Slots) -> Array:
    return kind.actions(slots["minors"], plan(slots["minors"]))


def _value(plan: Plan, slots: Slots) -> Array:
    stream_rates = stream_rates_of(slots["minors"], plan(slots["minors"]))
    return lowest_rates(user_rates_of(stream_rates), slots["bound"])


def _best_t(slots: Slots) -> Array:
    return best_t(slots["minors"])[:, None]


def _t_of_best_order(slots: Slots) -> Array:
    """0 if the first user is decoded first, and else 1."""
    return (_noma_at_full_power(slots["minors"]).order[:, :1] != 0).astype(np.float64)


def references_for(kind: StreamsAction | SplitAction) -> dict[str, Reference]:
    oracle = partial(Reference, "oracle", is_bound=True, remark="It attains the capacity, which bounds every scheme.")
    noma = partial(Reference, "NOMA", remark="NOMA has its best order, and power control unless it says otherwise.")
    full_power = partial(Reference, "NOMA at full power")
    if isinstance(kind, SplitAction):
        cancelling = {
            "oracle": oracle(_best_t),
            "noma": noma(value=partial(_value, _noma_with_power_control)),
            "noma_full_power": full_power(_t_of_best_order),
        }
    else:
        cancelling = {
            "oracle": oracle(partial(_actions, kind, best_streams)),
            "noma": noma(partial(_actions, kind, _noma_with_power_control)),
            "noma_full_power": full_power(partial(_actions, kind, _noma_at_full_power)),
        }
    return cancelling | {
        "no_cancellation": Reference(
            "no cancellation",
            value=partial(_without_cancellation, no_cancellation.MOST_ROUNDS),
            is_simple=True,
            remark='"No cancellation" has MMSE filters, and power control unless it says otherwise.',
        ),
        "no_cancellation_full_power": Reference(
            "no cancellation at full power", value=partial(_without_cancellation, 0), is_simple=True
        ),
    }
