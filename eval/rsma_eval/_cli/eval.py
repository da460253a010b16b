"""`rsma eval`."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rsma_env._checks import InputError
from rsma_eval._cli import values
from rsma_eval._cli.agent_words import agents_of
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.options import EnvOptions, Eval
from rsma_eval._cli.ranges import range_flags
from rsma_eval._printable import Sweep
from rsma_eval._scoring.evaluate import evaluate
from rsma_eval._scoring.sweep import slots_path, sweep


def score(
    agents: list[Any],
    out: Path | None,
    overwrite: bool,
    as_json: bool = False,
    notes: Sequence[str] = (),
    over: Mapping[str, list[Any]] | None = None,
    with_all_tables: bool = False,
    **keywords: Any,
) -> int:
    """Evaluate, write the report if there is a folder for it, and print. `notes` join the result's own."""
    if out:
        from rsma_eval._report.page import claim_report_folder, write_report

        claim_report_folder(out, overwrite)
    with progress_bars() as update:
        hint = "--episodes N shortens this" if keywords.get("baselines") else ""
        keywords["progress"] = partial(update, "evaluating", remark=hint)
        result = sweep(agents, over, **keywords) if over else evaluate(agents, **keywords)
    result.notes.extend([note for note in notes if not any(note in known for known in result.notes)])
    first = result.points[0][1] if isinstance(result, Sweep) else result
    data = first.setting.get("data") or {}
    if data.get("origin"):
        tell = say if as_json else print  # JSON has the standard output to itself
        tell(data["origin"])
    try:
        page = write_report(result, out, overwrite=overwrite) if out else None
    finally:  # a full disk must not cost the figures too
        print(result.to_json().rstrip() if as_json else result.as_text(all_tables=with_all_tables), flush=True)
    if page:
        say(f"\nReport: {page}\nPlot:   {page.with_name('sweep.png' if over else 'rate_vs_snr.png')}")
    return int(result.has_failures)


def _claim_slots(path: Path, over: Mapping[str, list[Any]] | None) -> None:
    paths = [slots_path(path, key, value) for key in over for value in over[key]] if over else [path]
    taken = [one for one in paths if one.expanduser().is_file()]
    if taken:
        raise InputError(f"{taken[0]} exists. Choose another --save-slots, or --overwrite it.")


def _imported_wrap(name: str | None) -> Any:
    if name is None:
        return None
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--wrap takes MODULE:FUNCTION, but {name!r} cannot be imported: {error}.") from None


def _refuse_lists(env: EnvOptions) -> None:
    """After --snr-db the same words are separate points, so they are not read as a range here."""
    for flag, given in range_flags(env).items():
        if flag != "--snr-db" and len(given) > 1 and "=" not in given[0]:
            raise InputError(f"{flag} takes one number or a range LOW:HIGH, got {' '.join(given)!r}.")


def run(options: Eval, words: list[str]) -> int:
    env: Any = options.env_options  # with the task's flags
    snr_points = None
    if env.snr_db and not values.is_range(env.snr_db):
        snr_points = values.numbers("--snr-db", env.snr_db)
        env = replace(env, snr_db=())
    _refuse_lists(env)
    over = None if options.sweep is None else values.sweep_values(options.sweep)
    if sum(word.partition("=")[0] == "--sweep" for word in words) > 1:
        raise InputError("Give --sweep once: a sweep is over one keyword.")
    if options.save_slots and not options.overwrite:
        _claim_slots(options.save_slots, over)
    yielding = {"wrap": _imported_wrap(options.wrap), "search_effort": options.search_effort}  # to a task's keywords
    return score(
        agents_of(options.agents),
        options.out,
        options.overwrite,
        options.json,
        over=over,
        with_all_tables=options.all_tables,
        baselines=[name for word in options.baselines for name in word.split(",")],
        save_slots=options.save_slots,
        env_id=env.env,
        episodes=options.episodes,
        seed=options.seed,
        snr_points=snr_points,
        outage_rate=options.outage_rate,
        all_samples=options.all_samples,
        allow_pickle=options.allow_pickle,
        vecnormalize=options.vecnormalize,
        **yielding | values.env_keywords(env, options.file_options),
    )
