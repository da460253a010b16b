"""Builds the manual as a site in site/: `make docs`. Any warning fails the build."""

import shutil
import sys

from sphinx.cmd.build import build_main

from manual.offline import outside_loads
from manual.staging import ROOT, stage

WORK = ROOT / "build" / "manual"
SITE = ROOT / "site"


def main() -> None:
    # A partial build would not repeat the warnings of the pages that it skips.
    for folder in WORK, SITE:
        if folder.exists():
            shutil.rmtree(folder)
    stage(WORK / "docs")

    folders = ["--conf-dir", ROOT / "scripts" / "manual", "--doctree-dir", WORK / "doctrees", WORK / "docs", SITE]
    if build_main(["--quiet", "--fail-on-warning", *map(str, folders)]):
        sys.exit("The manual has the faults above. The pages in build/manual/docs are made from those in docs.")
    faults = outside_loads(SITE)
    if faults:
        sys.exit("\n".join(["The site must load nothing but its own files:", *faults]))
    print(f"The manual is at {(SITE / 'index.html').as_uri()}")


if __name__ == "__main__":
    main()
