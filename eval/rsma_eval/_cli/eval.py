"""`rsma eval`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rsma_env._checks import InputError
from rsma_eval._cli import values
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.options import Eval
from rsma_eval._scoring.evaluate import evaluate


def score(
    agents: list[Any],
    out: Path | None,
    overwrite: bool,
    as_json: bool = False,
    notes: Sequence[str] = (),
    **keywords: Any,
) -> None:
    """Evaluate, write the report if there is a folder for it, and print. `notes` join the result's own."""
    if out:
        from rsma_eval._report.page import claim_report_folder, write_report

        claim_report_folder(out, overwrite)
    with progress_bars() as update:
        result = evaluate(agents, progress=partial(update, "evaluating"), **keywords)
    result.notes.extend([note for note in notes if not any(note in known for known in result.notes)])
    if origin := (result.setting.get("data") or {}).get("origin"):
        (say if as_json else print)(origin)
    try:
        page = write_report(result, out, overwrite=overwrite) if out else None
    finally:  # a full disk must not cost the figures too
        print(result.to_json().rstrip() if as_json else result, flush=True)
    if page:
        say(f"\nReport: {page}\nPlot:   {page.with_name('rate_vs_snr.png')}")


def run(options: Eval, words: list[str]) -> None:
    env: Any = options.env_options
    snr_points = None
    if env.snr_db and not values.is_range(env.snr_db):
        env, snr_points = replace(env, snr_db=()), values.numbers("--snr-db", env.snr_db)
    for flag, given in {"--weak-user-db": env.weak_user_db, "--csit-error": env.csit_error}.items():
        if len(given) > 1 and "=" not in given[0]:  # after --snr-db, the same words would be separate points
            raise InputError(f"{flag} takes one number or a range LOW:HIGH, got {' '.join(given)!r}.")
    score(
        list(options.agents),
        options.out,
        options.overwrite,
        options.json,
        env_id=env.env,
        episodes=options.episodes,
        seed=options.seed,
        snr_points=snr_points,
        outage_rate=options.outage_rate,
        all_samples=options.all_samples,
        allow_pickle=options.allow_pickle,
        vecnormalize=options.vecnormalize,
        **values.env_keywords(env, options.file_options),
    )
