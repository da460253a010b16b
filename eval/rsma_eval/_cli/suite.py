"""`rsma suite`."""

from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.options import Suite
from rsma_eval._cli.task_flags import let_local_modules_import
from rsma_eval._scoring.suite.all_tasks import suite


def run(options: Suite, words: list[str]) -> int:
    let_local_modules_import(options.env)
    out = options.out.expanduser() if options.out else None
    if out:
        from rsma_eval._report.page import claim_report_folder, write_report

        claim_report_folder(out, options.overwrite)
    with progress_bars() as update:
        found = suite(options.agents, env_id=options.env, episodes=options.episodes, progress=update)

    try:
        page = write_report(found, out, overwrite=options.overwrite) if out else None
    finally:  # a full disk must not cost the figures too
        print(found.to_json().rstrip() if options.json else found, flush=True)
    if page:
        say(f"\nReport: {page}\nPlot:   {page.with_name('suite.png')}")
    elif not options.json:
        say("\n--out FOLDER writes the table and the figure.")
    return int(found.has_failures)
