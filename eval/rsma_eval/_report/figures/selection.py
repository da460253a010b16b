"""Which figures a result gets."""

from collections.abc import Iterator

from rsma_eval._report.events import events_of, events_over
from rsma_eval._report.figures import curves, panels, ranking, sweep
from rsma_eval._report.figures.styles import Drawing
from rsma_eval._result import ResultData, SweepData
from rsma_eval._wording import the

_READ_WITH_SHARES = " Each mean counts all slots, so read it with its shares."
_OF_ALL_SLOTS = " The shares are of all slots."


def _snr_levels(result: ResultData) -> list[float]:
    return result.setting["snr_points"] or result.setting["snr_db"]


def _means(result: ResultData) -> Drawing:
    short = result.measure["short"]
    levels = _snr_levels(result)
    if len(set(levels)) > 1:
        caption = f"{short[0].upper()}{short[1:]} against SNR."
        figure = curves.value_against_snr(result)
    else:
        caption = f"Each policy's {short} at {levels[0]:g} dB."
        figure = ranking.policies_ranked(result)

    caption += " The bars are 95% intervals."
    if events_of(result):
        caption += _READ_WITH_SHARES
    return Drawing("rate_vs_snr", caption, figure)


def _distributions(result: ResultData) -> Iterator[Drawing]:
    if "quantiles" in result.figure_data:
        over = "the episodes' means" if result.setting["has_state"] else "the slots"
        caption = f"The distribution of the {result.measure['short']} over {over}."
        yield Drawing("cdf", caption, curves.value_distribution(result))
    caption = f"The distribution of the regret to {the(result.policies[0]['name'])}."
    yield Drawing("regret", caption, curves.regret_distribution(result))


def _behaviour(result: ResultData) -> Iterator[Drawing]:
    """What the agents do beside the target. The first two are for tasks without state, the others for those with."""
    data = result.figure_data
    agents = data["agents"].values()
    target = the(data["target"])
    of_target = data.get("of_target", {})
    shares = _OF_ALL_SLOTS if events_of(result) else ""
    has_points = len(result.setting["snr_points"] or ()) > 1
    where = f" At {_snr_levels(result)[0]:g} dB." if has_points else ""

    if data["target_t"] and any(agent["t"] for agent in agents):
        caption = f"Each agent's action (its first seed) against that of {target}."
        yield Drawing("learned_t", caption, panels.learned_actions(result))
    if any(agent["loss_map"] for agent in agents):
        caption = (
            f"Where each agent loses to {target}. The colours span the cells of 99% of the slots. The outer cells "
            "hold all beyond them. Blank: no such slot."
        )
        yield Drawing("loss_map", caption + shares, panels.loss_map(result))
    if "episode" in of_target:
        short = result.measure["short"]
        caption = f"One episode, with the same luck for all: the state before each slot, then the slot's {short}."
        yield Drawing("episode", caption + where + shares, curves.one_episode(result))
    if "policy_maps" in of_target:
        caption = (
            f"What each policy does in the states that {target} meets. The outer cells hold all beyond them. "
            "Blank: it meets no such state."
        )
        yield Drawing("policies", caption + where, panels.policy_maps(result))


def _learning(result: ResultData) -> Drawing:
    caption = "Learning curves on validation channels, one for each seed."
    if events_of(result):
        caption += " They are of the env that it was trained on, and count any penalty on that env's events."
    return Drawing("learning_curves", caption, curves.learning_curves(result))


def drawings(result: ResultData) -> Iterator[Drawing]:
    """Call it, and render the figures, inside `_plotting.style()`."""
    yield _means(result)
    yield from _distributions(result)
    yield from _behaviour(result)
    if any(agent["curves"] for agent in result.figure_data["agents"].values()):
        yield _learning(result)


def sweep_drawings(swept: SweepData) -> Iterator[Drawing]:
    caption = f"The mean against {swept.key}. The bands are 95% intervals."
    if events_over(swept):
        caption += _READ_WITH_SHARES
    yield Drawing("sweep", caption, sweep.value_against_key(swept))
