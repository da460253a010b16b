"""Saved results whose setting names no `counting`. Some of their figures were counted another way.

Their slots are gone, so a report can only withhold such a figure, or say what it is.
"""

import math
from itertools import chain

from rsma_eval._result import ResultData, Row
from rsma_eval._wording import the

_GAP = ("gap_closed", "gap_closed_low", "gap_closed_high")
_PERCENTILES = ("regret_p50", "regret_p90", "regret_p99")
_LAST_BIN = math.sinh(23.718) * 1e-7  # of their histograms, in units of a power of ten
_AGAIN = "Evaluate again to correct that."


def _is_first_counting(result: ResultData) -> bool:
    return "counting" not in result.setting


def _floor(result: ResultData) -> str:
    constants = [policy["name"] for policy in result.policies if policy["key"] == "constant"]
    return str(result.setting.get("gap_from") or constants[0])


def _is_gap_noise(result: ResultData, row: Row) -> bool:
    if not _is_first_counting(result) or row["gap_closed"] is None:
        return False
    least_gap = result.row(_floor(result), row["snr_db"], row["strategy"])["regret_low"]
    return least_gap is not None and least_gap <= 0.0


def as_shown(result: ResultData, row: Row) -> Row:
    """Without a share of a gap that may be 0."""
    return row | dict.fromkeys(_GAP) if _is_gap_noise(result, row) else row


def _is_in_last_bin(number: float) -> bool:
    if not number:
        return False
    decades = math.log10(abs(number) / _LAST_BIN)
    return abs(decades - round(decades)) < 1e-10


def _gap_remarks(result: ResultData) -> list[str]:
    best = result.policies[0]["name"]
    floor = _floor(result)
    lacking = [row for row in result.rows if row["policy"] == best and as_shown(result, row)["gap_closed"] is None]
    if not lacking or floor == best:
        return []

    reason = f"its baseline ({floor}) is not clearly behind {the(best)}."
    if lacking[0]["group"] == "all":
        return [f"Gap closed is n/a: {reason}"]
    return [f"Gap closed is n/a in some rows by SNR or strategy: there {reason}"]


def _cut_off_remarks(result: ResultData) -> list[str]:
    regrets = [row[name] for row in result.rows for name in _PERCENTILES]
    regrets += chain.from_iterable(result.figure_data["regrets"].values())
    values = chain.from_iterable(result.figure_data.get("quantiles", {}).values())

    lines = []
    for name, numbers in ("regret", regrets), (result.measure["short"], values):
        if any(map(_is_in_last_bin, numbers)):
            lines.append(
                f"In this saved result, the outer percentiles of the {name} are cut off, so too close to 0. {_AGAIN}"
            )
    return lines


def _episode_remarks(result: ResultData) -> list[str]:
    setting = result.setting
    played_episodes = setting["episodes"] * len(setting["snr_points"] or [None])
    if not setting.get("has_state") or setting["slots"] == played_episodes:  # an episode of one slot is that slot
        return []

    lines = []
    if result.rows[0]["outage"] is not None:
        lines.append(f"In this saved result, the outage counts episodes by their mean, and not slots. {_AGAIN}")
    if setting.get("events"):
        lines.append(
            "In this saved result, an event's share is too low if the event can be negative: such slots cancelled "
            f"the others of their episode. {_AGAIN}"
        )
    return lines


def first_counting_remarks(result: ResultData) -> list[str]:
    if not _is_first_counting(result):
        return []
    return [*_gap_remarks(result), *_cut_off_remarks(result), *_episode_remarks(result)]
