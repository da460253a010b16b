"""`rsma bench`."""

from rsma_agents._storage import library_versions, to_json
from rsma_eval._bench import in_process, multi_user, processes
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
    "training": in_process.training,
    "startup": processes.startup,
    "scaling": in_process.scaling,
    "memory": processes.memory,
}


def _amount(value: float, unit: str) -> str:
    if unit == "bytes":
        return f"{value / 2**20:.0f} MiB"
    scale, name = next((pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if value >= pair[0]), (1e-9, "ns"))
    return f"{value / scale:.3g} {name}"


def _cells(row: Comparison) -> list[str]:
    ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
    target = (
        ""
        if row.target is None
        else f"{'≥' if row.is_speedup else '≤'} {row.target:g} {'met' if row.met else 'MISSED'}"
    )
    amounts = _amount(row.value, row.unit), _amount(row.beside_value, row.unit)
    return [row.what, amounts[0], row.beside, amounts[1], ratio + ("× quicker" if row.is_speedup else "×"), target]


def run(options: Bench, words: list[str]) -> None:
    names, rows = [name for name in _GROUPS if name in options.only or not options.only], list[Comparison]()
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
