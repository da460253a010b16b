"""What stands above and below a result's tables."""

from rsma_eval._report.events import event_remarks
from rsma_eval._report.first_counting import first_counting_remarks
from rsma_eval._result import PolicyEntry, ResultData
from rsma_eval._wording import bound_name, opening, the

# For a file of the power split that holds no remarks of its task.
_UNSAVED_REMARK = "Every t is scored with the best split of the common rate, the paper's and NOMA's too."


def _channel_text(channel: dict[str, object]) -> str:
    source = channel.get("model") or channel["file"]
    options = [f"{key}={value}" for key, value in channel.items() if key not in ("model", "file")]
    return " ".join([str(source), *options])


def _snr_text(result: ResultData) -> str:
    """As on the command line: points apart, and a range with a colon."""
    points = result.setting["snr_points"]
    if points:
        return " ".join(f"{level:g}" for level in points)
    return ":".join(f"{level:g}" for level in sorted(set(result.setting["snr_db"])))


def headline_facts(result: ResultData) -> dict[str, object]:
    """Every keyword is shown, since some may have been inherited from a run."""
    setting = result.setting
    facts = {"channel": "rayleigh"} | setting["env_keywords"]
    for name, value in facts.items():
        if isinstance(value, dict) and (name == "channel" or "file" in value):
            facts[name] = _channel_text(value)
    if setting.get("num_users", 2) != 2:
        facts["num_users"] = setting["num_users"]
    facts["num_antennas"] = setting["num_antennas"]
    facts["snr_db"] = _snr_text(result)
    facts["episodes"] = f"{setting['episodes']:,}"
    facts["seed"] = setting["seed"]
    return facts


def headline(result: ResultData) -> str:
    facts = [f"{name} {value}" for name, value in headline_facts(result).items()]
    return "; ".join([result.setting["env_id"], *facts])


def _standing(result: ResultData, policy: PolicyEntry) -> str:
    bound = bound_name(result.measure["more_is_better"])
    where = "in every episode" if result.setting.get("has_state") else "on every slot"
    claim = f"{bound} {where}" if policy["is_bound"] else f"not {bound}"
    sentence = f"{opening(the(policy['name']))} is {claim}."
    if policy["key"] == "constant":
        sentence += " It is all that this task has to compare with: the task declares no yardstick."
    return f"{sentence} {policy.get('remark', '')}".rstrip()


def _task_remarks(result: ResultData) -> list[str]:
    if "remarks" in result.setting:
        return result.setting["remarks"]
    is_power_split = any(policy["key"] == "paper" for policy in result.policies)
    return [_UNSAVED_REMARK] if is_power_split else []


def remarks(result: ResultData) -> list[str]:
    """Which reference is a bound and what the intervals cover, then the result's own notes."""
    lines = [_standing(result, policy) for policy in result.policies if policy["kind"] == "reference"]
    lines += [one["remark"] for one in result.policies if one["kind"] == "baseline" and one.get("remark")]
    lines += _task_remarks(result)
    lines += event_remarks(result)
    lines += first_counting_remarks(result)
    if any(policy["kind"] == "agent" and policy["seeds"] == 1 for policy in result.policies):
        lines.append("With one seed, an interval covers the channels but not the luck of training.")
    return lines + result.notes


def legend(result: ResultData) -> str:
    best = result.policies[0]["name"]
    floor = result.setting.get("gap_from", "best constant")
    gap = f" The gap is that from a baseline ({floor}) to {the(best)}." if floor != best else ""
    units = "episodes" if result.setting.get("has_state") else "slots"
    side = "above" if result.measure["more_is_better"] else "below"
    return f"Ratios are of means.{gap} 99% of the {units} have a ratio {side} the worst percentile."
