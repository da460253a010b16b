"""What a reference's precoders earn."""

from rsma_env._model.link import spent_share, stream_rates
from rsma_env._model.objective import Objective
from rsma_env._types import Array

Outcome = dict[str, Array]  # the value, and the shortfall if there are minimum rates

IDEAL_LINK_REMARK = (
    "The solver for the ideal link plans for perfect cancellation, Shannon's rates and the whole budget."
)


def outcome_of_rates(goal: Objective, rates: Array, spent: Array | float) -> Outcome:
    figures = goal.figures(rates, spent)
    if goal.minima.any():
        return {"value": figures["value"], "shortfall": figures["shortfall"]}
    return {"value": figures["value"]}


def outcome_of_precoders(goal: Objective, channels: Array, precoders: Array, snr_db: Array) -> Outcome:
    return outcome_of_rates(goal, stream_rates(channels, precoders, goal.link), spent_share(precoders, snr_db))
