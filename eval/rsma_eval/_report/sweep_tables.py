"""A sweep's table and sentences."""

from rsma_eval._report.columns import mean_cell, percent_cell
from rsma_eval._report.events import Event, events_of, events_over, has_event
from rsma_eval._report.labels import in_reading_order
from rsma_eval._report.sentences import headline_facts, remarks
from rsma_eval._report.tables import Detail, Table, policy_row, seeds_of
from rsma_eval._report.verdicts import verdict
from rsma_eval._result import PolicyEntry, ResultData, Row, SweepData, value_label

_NO_SUCH_EVENT = "not counted"


def measure_name(sweep: SweepData) -> str:
    return " or ".join(dict.fromkeys(result.measure["name"] for _, result in sweep.points))


def in_units(sweep: SweepData, form: str = " in {}") -> str:
    """The swept keyword may change the measure, and with it the unit."""
    units = dict.fromkeys(result.measure["unit"] for _, result in sweep.points)
    return form.format(" or ".join(unit or "no unit" for unit in units)) if any(units) else ""


def _share_cell(event: Event, result: ResultData, row: Row | None) -> str:
    return event.cell(row) if row is None or has_event(result, event) else _NO_SUCH_EVENT


def _verdict_cell(result: ResultData, row: Row | None) -> str:
    found = verdict(result, row) if row else None
    return found.word if found else "n/a"


def _agent_details(sweep: SweepData, name: str) -> list[list[str]]:
    """The means alone would not show how it stands, since their intervals are not paired."""
    found = list(zip(sweep.results, sweep.rows_of(name), strict=True))
    yardsticks = " or ".join(dict.fromkeys(result.policies[0]["name"] for _, result in sweep.points))
    return [
        Detail(["seeds", *(str(seeds_of(result, name)) if row else "0" for result, row in found)]),
        Detail([f"% of {yardsticks}", *(percent_cell(row or {}, "ratio") for _, row in found)]),
        Detail(["against the best simple rule", *(_verdict_cell(result, row) for result, row in found)]),
    ]


def _policy_rows(sweep: SweepData, policy: PolicyEntry) -> list[list[str]]:
    """Its means, and below them each event's shares and an agent's details."""
    name = policy["name"]
    found = list(zip(sweep.results, sweep.rows_of(name), strict=True))
    means = [mean_cell(result, row) if row else "n/a" for result, row in found]
    rows = [policy_row(sweep, policy, [name, *means])]
    for event in events_over(sweep):
        shares = [_share_cell(event, result, row) for result, row in found]
        rows.append(Detail([event.heading, *shares]))
    if policy["kind"] == "agent":
        rows += _agent_details(sweep, name)
    return rows


def sweep_table(sweep: SweepData) -> Table:
    _, first = sweep.points[0]
    title = f"Mean {measure_name(sweep)}{in_units(sweep)} against {sweep.key}, with 95% intervals"
    if not first.measure["more_is_better"]:
        title += " (less is better)"

    headings = [f"{sweep.key} = {value_label(value)}" for value in sweep.values]
    rows = []
    agent_rows = 0
    for policy in in_reading_order(sweep):
        rows += _policy_rows(sweep, policy)
        if policy["kind"] == "agent":
            agent_rows = len(rows)
    return Table(title, ["policy", *headings], rows, agent_rows)


def sweep_headline(sweep: SweepData) -> str:
    """A fact that differs between the points has all its values, as in "num_antennas 2 | 4"."""
    values_of: dict[str, list[str]] = {}
    for _, result in sweep.points:
        for name, value in headline_facts(result).items():
            seen = values_of.setdefault(name, [])
            if str(value) not in seen:
                seen.append(str(value))
    values_of[sweep.key] = [value_label(value) for value in sweep.values]

    _, first = sweep.points[0]
    facts = [f"{name} {' | '.join(values)}" for name, values in values_of.items()]
    return "; ".join([first.setting["env_id"], *facts])


def _event_meanings(events: list[Event], result: ResultData) -> list[str]:
    """What a sweep's events are at one of its points, where their labels do not say so."""
    labels = dict(events_of(result))
    lines = []
    for event in events:
        if labels.get(event.key, event.label) != event.label:
            lines.append(f'Slots "{event.label}" are those {labels[event.key]}.')
    return lines


def sweep_remarks(sweep: SweepData) -> list[str]:
    """What holds at only some points names them."""
    places: dict[str, list[str]] = {}
    events = events_over(sweep)
    for value, result in sweep.points:
        for remark in dict.fromkeys([*remarks(result), *_event_meanings(events, result)]):
            places.setdefault(remark, []).append(value_label(value))

    lines = []
    for remark, values in places.items():
        holds_everywhere = len(values) == len(sweep.points)
        lines.append(remark if holds_everywhere else f"At {sweep.key} = {', '.join(values)}: {remark}")

    results = [result for _, result in sweep.points]
    if len(results[0].setting["snr_points"] or ()) > 1:
        lines.append("Each mean is over all the SNR points. result.json has them apart.")
    if len(results) > 1 and all(result.rows == results[0].rows for result in results):
        lines.append(f"All points give the same figures, so {sweep.key} has no effect with these keywords.")
    return [*lines, *sweep.notes]
