"""`rsma bench`."""

from rsma_agents._storage import library_versions, to_json
from rsma_eval._bench import in_process, multi_user, processes, surface, uplink
from rsma_eval._bench.measure import Comparison, hardware, threads
from rsma_eval._cli.console import progress_bars
from rsma_eval._cli.options import Bench
from rsma_eval._report.tables import Table
from rsma_eval._report.terminal import table_text

BENCH_VERSION = 1
_GROUPS = {
    "env": in_process.envs,
    "solvers": in_process.solvers,
    "multi-user-env": multi_user.env,
    "multi-user-solvers": multi_user.solvers,
    "link": multi_user.links,
    "surface": surface.rows,
    "uplink": uplink.env,
    "training": in_process.training,
    "startup": processes.startup,
    "scaling": in_process.scaling,
    "memory": processes.memory,
}


def _amount(value: float, unit: str) -> str:
    if unit == "bytes":
        mebibytes = value / 2**20
        return f"{mebibytes:.0f} MiB" if mebibytes >= 10 else f"{mebibytes:.2g} MiB"
    for scale, name in (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"):
        if value >= scale:
            return f"{value / scale:.3g} {name}"
    return f"{value / 1e-9:.3g} ns"


def _ratio(row: Comparison) -> str:
    number = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
    return f"{number}× quicker" if row.is_speedup else f"{number}×"


def _target(row: Comparison) -> str:
    if row.target is None:
        return ""
    side = "≥" if row.is_speedup else "≤"
    verdict = "met" if row.met else "MISSED"
    return f"{side} {row.target:g} {verdict}"


def _cells(row: Comparison) -> list[str]:
    ours = _amount(row.value, row.unit)
    theirs = _amount(row.beside_value, row.unit)
    return [row.what, ours, row.beside, theirs, _ratio(row), _target(row)]


def run(options: Bench, words: list[str]) -> None:
    names = [name for name in _GROUPS if name in options.only or not options.only]
    rows: list[Comparison] = []
    with threads(1), progress_bars() as update:
        for done, name in enumerate(names):
            update("measuring", done, len(names), name)
            rows += _GROUPS[name]()
        update("measuring", len(names), len(names))

    if options.json:
        plain = [vars(row) | {"ratio": row.ratio, "met": row.met} for row in rows]
        about = {"format": "rsma-bench", "format_version": BENCH_VERSION, "hardware": hardware()}
        print(to_json(about | {"versions": library_versions(), "rows": plain}), end="")
    else:
        header = ["what", "median", "beside", "median", "ratio", "target"]
        print(table_text(Table(f"{hardware()}; one thread unless stated", header, [_cells(row) for row in rows])))
