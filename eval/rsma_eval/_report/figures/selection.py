"""Which figures a result gets."""

from collections.abc import Iterator

from rsma_eval._report.events import events_of, events_over
from rsma_eval._report.figures import curves, panels, ranking, sweep
from rsma_eval._report.figures.styles import Drawing
from rsma_eval._result import ResultData, SweepData

_READ_WITH_SHARES = " Each mean counts all slots, so read it with its shares."
_OF_ALL_SLOTS = " The shares are of all slots."


def drawings(result: ResultData) -> Iterator[Drawing]:
    """Call it, and render the figures, inside `_plotting.style()`."""
    data, short = result.figure_data, result.measure["short"]
    agents, target, of_target = data["agents"].values(), data["target"], data.get("of_target", {})
    levels = result.setting["snr_points"] or result.setting["snr_db"]
    has_events = bool(events_of(result))
    caution = _READ_WITH_SHARES if has_events else ""
    shares = _OF_ALL_SLOTS if has_events else ""
    if len(set(levels)) > 1:
        caption = f"{short[0].upper()}{short[1:]} against SNR. The bars are 95% intervals."
        yield Drawing("rate_vs_snr", caption + caution, curves.value_against_snr(result))
    else:
        caption = f"Each policy's {short} at {levels[0]:g} dB. The bars are 95% intervals."
        yield Drawing("rate_vs_snr", caption + caution, ranking.policies_ranked(result))
    if "quantiles" in data:
        over = "the episodes' means" if result.setting["has_state"] else "the slots"
        yield Drawing("cdf", f"The distribution of the {short} over {over}.", curves.value_distribution(result))
    caption = f"The distribution of the regret to the {result.policies[0]['name']}."
    yield Drawing("regret", caption, curves.regret_distribution(result))
    if data["target_t"] and any(agent["t"] for agent in agents):
        caption = f"Each agent's action (its first seed) against that of the {target}."
        yield Drawing("learned_t", caption, panels.learned_actions(result))
    if any(agent["loss_map"] for agent in agents):
        caption = (
            f"Where each agent loses to the {target}. The colours span the cells of 99% of the slots. The outer cells "
            "hold all beyond them. Blank: no such slot."
        )
        yield Drawing("loss_map", caption + shares, panels.loss_map(result))
    where = f" At {levels[0]:g} dB." if len(result.setting["snr_points"] or ()) > 1 else ""
    if "episode" in of_target:
        caption = f"One episode, with the same luck for all: the state before each slot, then the slot's {short}."
        yield Drawing("episode", caption + where + shares, curves.one_episode(result))
    if "policy_maps" in of_target:
        caption = (
            f"What each policy does in the states that the {target} meets. The outer cells hold all beyond them. "
            "Blank: it meets no such state."
        )
        yield Drawing("policies", caption + where, panels.policy_maps(result))
    if any(agent["curves"] for agent in agents):
        caption = "Learning curves on validation channels, one for each seed."
        if has_events:
            caption += " They are of the env that it was trained on, and count any penalty on that env's events."
        yield Drawing("learning_curves", caption, curves.learning_curves(result))


def sweep_drawings(swept: SweepData) -> Iterator[Drawing]:
    caption = f"The mean against {swept.key}. The bands are 95% intervals."
    if events_over(swept):
        caption += _READ_WITH_SHARES
    yield Drawing("sweep", caption, sweep.value_against_key(swept))
