"""One task's part of the suite: who can play its frozen test set, and what they earn."""

from collections.abc import Iterator

from rsma_agents import Agent, TrainedAgent
from rsma_env import describe_channel, task_keywords
from rsma_env._checks import InputError, show
from rsma_eval._failures import reason_of
from rsma_eval._report.events import event_remarks, events_of
from rsma_eval._report.summary import against_the_rules
from rsma_eval._report.verdicts import verdict
from rsma_eval._report.weak_spots import weak_spots
from rsma_eval._result import PolicyEntry, ResultData, Row
from rsma_eval._scoring.match import Progress, score_policies
from rsma_eval._scoring.players.entering import enter
from rsma_eval._scoring.players.given import Group
from rsma_eval._scoring.players.lineup import line_up
from rsma_eval._scoring.players.training_env import KnownEnv
from rsma_eval._scoring.setting.channels import open_channels, split_data
from rsma_eval._scoring.setting.notes import about_unfinished
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.suite.entrants import named_groups
from rsma_eval._scoring.suite.frozen import fingerprint, frozen_setting, shortened
from rsma_eval._scoring.warning_notes import noting_warnings
from rsma_eval._suite_result import AGENT, RULE, YARDSTICK, LeftOut, TaskEntry

_OF_A_GROUP_OF_SLOTS = ("group", "snr_db", "snr_db_low", "snr_db_high", "strategy")
_NOTES_ON_SUCH_GROUPS = ("Gap closed is n/a in the rows for", "Some rows by SNR")  # the suite has no such rows


def _runs_of(group: Group) -> list[TrainedAgent]:
    return [member for member in group.members if isinstance(member, TrainedAgent)]


def _trained_keywords(agent: Agent) -> dict[str, object]:
    """An ONNX file's own keywords may have been chosen at its export. A pretrained agent is for the defaults."""
    if not isinstance(agent, TrainedAgent):
        return agent.env_keywords
    return {} if agent.is_pretrained else agent.config.env_keywords


def _other_keywords(group: Group, setting: Setting) -> str:
    """Those of its training that differ from the frozen set's. They are compared as saved, so no file is opened."""
    frozen = KnownEnv(setting.env_id, setting.keywords, setting.task)
    known = task_keywords(setting.env_id)
    usual = {"channel": describe_channel(known["channel"].default)}  # as a run saves it, without its own defaults
    phrases = []
    for name, value in _trained_keywords(group.members[0]).items():
        is_physics = name in known and not known[name].is_interface and name not in setting.task.reward_keywords
        is_usual = value is None or repr(value) == repr(usual.get(name))
        if is_physics and not is_usual and not frozen.has(name, value):
            phrases.append(f"{name}={show(value)}")
    return ", ".join(phrases)


# Who plays


def _require_unseen_slots(group: Group, setting: Setting) -> None:
    """A task whose own channels are data plays all of it."""
    if not setting.task.source.samples:
        return
    runs = _runs_of(group)
    data = split_data(open_channels(setting.env_id, [], {}, {}), runs, all_samples=True)
    uses_the_tasks_data = any(not run.config.data and "channel" not in run.env_keywords for run in runs)
    if uses_the_tasks_data or (data and data.overlaps):
        raise InputError("It was trained on the task's own data, which is the test set too. Score it by rsma eval.")


def _leave_out(group: Group, setting: Setting, error: Exception, left_out: list[LeftOut]) -> None:
    reason = reason_of(error)
    other = _other_keywords(group, setting)
    if other:
        reason = (
            f"It was trained with {other}, and cannot play the frozen set ({reason.removesuffix('.')}). "
            "rsma eval scores it in its own setting."
        )
    left_out.append({"name": f"{group.name} on {setting.env_id}", "reason": reason})


def _fitting(groups: list[Group], setting: Setting, left_out: list[LeftOut]) -> Iterator[Group]:
    for group in groups:
        try:
            _require_unseen_slots(group, setting)
            enter(group, group.members[0], setting, is_alone=False)
        except Exception as error:  # a run may not fit in any way
            _leave_out(group, setting, error, left_out)
        else:
            yield group


def _play(groups: list[Group], setting: Setting, progress: Progress | None) -> ResultData:
    """As `evaluate` does, but without the baselines that the suite does not show, which take most of the time."""
    warned: list[str] = []
    with noting_warnings(warned):
        policies = line_up(groups, setting)
    counted_from = {"random", *setting.task.gap_from}  # figures of the other rows depend on these
    needed = [one for one in policies if one.kind != "baseline" or one.is_simple or one.key in counted_from]
    return score_policies(setting, needed, warned, progress, None)


def _play_sound_ones(
    groups: list[Group], setting: Setting, progress: Progress | None, left_out: list[LeftOut]
) -> ResultData | None:
    """If an agent fails on the way, each plays alone to show which. Then the others play again."""
    try:
        return _play(groups, setting, progress)
    except Exception:
        _play([], setting, progress)  # this raises if the fault is the task's own

    sound = []
    for group in groups:
        try:
            _play([group], setting, progress)
            sound.append(group)
        except Exception as error:
            _leave_out(group, setting, error, left_out)
    return _play(sound, setting, progress) if sound else None


# What is kept of the result


def _row(result: ResultData, policy: PolicyEntry, role: str) -> Row:
    figures = {name: value for name, value in result.row(policy["name"]).items() if name not in _OF_A_GROUP_OF_SLOTS}
    labels = {"env_id": result.setting["env_id"], "policy": policy["name"], "role": role, "seeds": policy["seeds"]}
    of_an_agent = {"verdict": "", "trained_with": "", "is_unfinished": False}
    return labels | of_an_agent | figures


def _agent_row(result: ResultData, policy: PolicyEntry, group: Group, setting: Setting) -> Row:
    found = verdict(result, result.row(group.name))
    return _row(result, policy, AGENT) | {
        "verdict": found.word if found else "",
        "trained_with": _other_keywords(group, setting),
        "is_unfinished": any(about_unfinished(_runs_of(group))),
    }


def _best_rule(result: ResultData) -> PolicyEntry:
    rules = [policy for policy in result.policies if policy.get("is_simple")]
    return min(rules, key=lambda policy: result.row(policy["name"])["regret"])


def _verdict_notes(result: ResultData) -> Iterator[str]:
    """What the table's one word, beside its one rule, would hide."""
    if _best_rule(result) is result.policies[0]:
        yield "The yardstick is also the best simple rule."
    for name in (policy["name"] for policy in result.policies if policy["kind"] == "agent"):
        row = result.row(name)
        found = verdict(result, row)
        if found and not found.is_best_rule:
            yield f"{name} {against_the_rules(result, row, found)}."
        for spot in weak_spots(result, name):
            yield f"{name}: {spot}."


def _rows(result: ResultData, groups: list[Group], setting: Setting) -> list[Row]:
    """The agents, the best simple rule unless that is the yardstick, and the yardstick."""
    by_name = {group.name: group for group in groups}
    agents = [policy for policy in result.policies if policy["kind"] == "agent"]
    rows = [_agent_row(result, policy, by_name[policy["name"]], setting) for policy in agents]

    yardstick = result.policies[0]
    best_rule = _best_rule(result)
    if best_rule is not yardstick:
        rows.append(_row(result, best_rule, RULE))
    return [*rows, _row(result, yardstick, YARDSTICK)]


def _entry(result: ResultData, setting: Setting, is_frozen: bool) -> TaskEntry:
    yardstick = result.policies[0]
    notes = [note for note in result.notes if not note.startswith(_NOTES_ON_SUCH_GROUPS)]
    return {
        "env_id": setting.env_id,
        "is_frozen": is_frozen,
        "fingerprint": fingerprint(setting),
        "episodes": setting.episodes,
        "slots": setting.slots,
        "measure": result.measure["name"],
        "unit": result.measure["unit"],
        "more_is_better": result.measure["more_is_better"],
        "yardstick": yardstick["name"],
        "is_bound": yardstick["is_bound"],
        "is_causal": yardstick["is_causal"],
        "events": {event.key: event.label for event in events_of(result)},
        "runs": {policy["name"]: policy["runs"] for policy in result.policies if policy["kind"] == "agent"},
        "notes": [*_verdict_notes(result), *event_remarks(result), *notes],
    }


def score_task(
    env_id: str, agents: list[Agent], episodes: int | None, progress: Progress | None, left_out: list[LeftOut]
) -> tuple[TaskEntry, list[Row]] | None:
    """None if no agent can play. Those that cannot are added to `left_out`."""
    frozen = frozen_setting(env_id)
    setting = shortened(frozen, episodes)
    taken = {"random", *(reference.label for reference in setting.task.all_references.values())}
    groups = list(_fitting(named_groups(agents, taken), setting, left_out))
    result = _play_sound_ones(groups, setting, progress, left_out) if groups else None
    if result is None:
        return None
    return _entry(result, setting, is_frozen=setting is frozen), _rows(result, groups, setting)
