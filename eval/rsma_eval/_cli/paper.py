"""`rsma paper`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from rsma_agents._storage import write_atomically
from rsma_env import _checks as checks
from rsma_env import solve
from rsma_env._types import Array
from rsma_eval._cli import values
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.options import Paper
from rsma_eval._csv import write_csv
from rsma_eval._paper import maps, rates
from rsma_eval._plotting import rendered, style

_MAPS = {2: (maps.best_t, maps.draw_best_t), 3: (maps.gains, maps.draw_gains)}


def _channel_sets(options: Paper) -> dict[str, Array]:
    default = 8 if options.quick else 100
    count = checks.integer("samples", default if options.samples is None else options.samples, 1, 10**6)
    keywords = values.file_keywords(options.file_options, bool(options.channel))
    if not options.channel:
        return rates.seeded_channels(count, checks.integer("seed", options.seed, 0, checks.MAX_SEED))
    has_twins = len({path.name for path in options.channel}) < len(options.channel)
    sets = {}
    for path in options.channel:
        samples = values.pairs_in(path, keywords)
        print(f"{path}: {samples.origin}")
        samples.warn_if_absurd(sum(rates.SNR_DB) / len(rates.SNR_DB))
        if len(samples) > count:
            say(f"Fig. 1 uses the first {count} of the {len(samples):,} channels in {path}; --samples changes that.")
        sets[str(path) if has_twins else path.name] = samples.rows(slice(count))
    return sets


def _save(stem: Path, header: Sequence[str], rows: Iterable[Iterable[object]], figure: Figure) -> None:
    write_csv(stem.with_suffix(".csv"), header, rows)
    for file_type in "png", "pdf":
        write_atomically(stem.with_suffix(f".{file_type}"), rendered(figure, file_type))


def _refuse_to_overwrite(stems: Iterable[Path]) -> None:
    for stem in stems:
        for suffix in ".csv", ".png", ".pdf":
            path = stem.with_suffix(suffix)
            if path.exists():
                raise checks.InputError(f"{path} exists. Choose another --out, or --overwrite it.")


def _save_map(number: int, stem: Path, resolution: int) -> None:
    compute, draw = _MAPS[number]
    columns = compute(resolution)
    rows = zip(*(grid.ravel().tolist() for grid in columns.values()), strict=True)
    _save(stem, list(columns), rows, draw(columns))


def run(options: Paper, words: list[str]) -> None:
    stems = {number: options.out / f"fig{number}" for number in options.figures}
    if not options.overwrite:
        _refuse_to_overwrite(stems.values())
    channel_sets = _channel_sets(options)
    if 1 in stems:
        solve([[0], [0]], 0, "sca")  # a missing extra should be named before any work
    options.out.mkdir(parents=True, exist_ok=True)

    points = []
    with progress_bars() as update, style():
        for number in _MAPS:
            if number in stems:
                _save_map(number, stems[number], 100 if options.quick else 200)
                update(f"Fig. {number}", 1, 1)
        if 1 in stems:
            total = len(channel_sets) * len(rates.METHODS) * len(rates.SNR_DB)
            for point in rates.measure(channel_sets):
                points.append(point)
                update("Fig. 1", len(points), total, point.method)
            _save(stems[1], rates.Point._fields, points, rates.draw(points))

    unconverged = sum(point.unconverged for point in points)
    if unconverged:
        say(f"{unconverged} solves did not converge, and count with the rate that they reached (see fig1.csv).")
    print(f"Figures and numbers: {options.out}")
