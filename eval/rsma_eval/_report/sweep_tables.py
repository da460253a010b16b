"""A sweep's table and sentences."""

from rsma_eval._report.events import Event, events_of, events_over, has_event
from rsma_eval._report.tables import Detail, Row, Table, headline_facts, in_unit, mean_cell, remarks, seeds_of
from rsma_eval._result import ResultData, SweepData, value_label

_NO_SUCH_EVENT = "not counted"


def measure_name(sweep: SweepData) -> str:
    return " or ".join(dict.fromkeys(result.measure["name"] for _, result in sweep.points))


def _share_cell(event: Event, result: ResultData, row: Row | None) -> str:
    return event.cell(row) if row is None or has_event(result, event) else _NO_SUCH_EVENT


def _policy_rows(sweep: SweepData, name: str, kind: str) -> list[list[str]]:
    """Its means, and below them each event's shares and how many seeds played."""
    found = list(zip(sweep.results, sweep.rows_of(name), strict=True))
    rows = [[name, *(mean_cell(result, row) if row else "n/a" for result, row in found)]]
    for event in events_over(sweep):
        rows.append(Detail([event.heading, *(_share_cell(event, result, row) for result, row in found)]))
    if kind == "agent":
        rows.append(Detail(["seeds", *(str(seeds_of(result, name) if row else 0) for result, row in found)]))
    return rows


def sweep_table(sweep: SweepData) -> Table:
    first = sweep.points[0][1]
    rows = [row for policy in sweep.policies for row in _policy_rows(sweep, policy["name"], policy["kind"])]
    title = f"Mean {measure_name(sweep)}{in_unit(first)} against {sweep.key}, with 95% intervals"
    title += "" if first.measure["more_is_better"] else " (less is better)"
    return Table(title, ["policy", *(f"{sweep.key} = {value_label(value)}" for value in sweep.values)], rows)


def sweep_headline(sweep: SweepData) -> str:
    facts = [headline_facts(result) for _, result in sweep.points]
    names = dict.fromkeys(name for one in facts for name in one)
    each = {name: list(dict.fromkeys(str(one[name]) for one in facts if name in one)) for name in names}
    each |= {sweep.key: list(map(value_label, sweep.values))}
    return f"{sweep.points[0][1].setting['env_id']}; " + "; ".join(
        f"{name} {' | '.join(one)}" for name, one in each.items()
    )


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
    lines = [
        remark if len(at) == len(sweep.points) else f"At {sweep.key} = {', '.join(at)}: {remark}"
        for remark, at in places.items()
    ]
    results = [result for _, result in sweep.points]
    if len(results[0].setting["snr_points"] or ()) > 1:
        lines.append("Each mean is over all the SNR points. result.json has them apart.")
    if len(results) > 1 and all(result.rows == results[0].rows for result in results):
        lines.append(f"All points give the same figures, so {sweep.key} has no effect with these keywords.")
    return [*lines, *sweep.notes]
