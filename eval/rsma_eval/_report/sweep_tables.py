"""A sweep's table and sentences."""

from rsma_eval._report.tables import Table, headline_facts, in_unit, mean_cell, remarks
from rsma_eval._result import SweepData, value_label


def measure_name(sweep: SweepData) -> str:
    return " or ".join(dict.fromkeys(result.measure["name"] for _, result in sweep.points))


def sweep_table(sweep: SweepData) -> Table:
    first, rows = sweep.points[0][1], []
    for policy in sweep.policies:
        found = zip(sweep.results, sweep.rows_of(policy["name"]), strict=True)
        rows.append([policy["name"], *(mean_cell(result, row) if row else "n/a" for result, row in found)])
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


def sweep_remarks(sweep: SweepData) -> list[str]:
    """What holds at only some points names them."""
    places: dict[str, list[str]] = {}
    for value, result in sweep.points:
        for remark in dict.fromkeys(remarks(result)):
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
