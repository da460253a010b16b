"""The tutorial's notebook runs on an installed copy, and the site's build refuses a faulty page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def words(text):
    return re.findall(r"[A-Za-z]+", text)


def test_the_notebook_runs_without_a_checkout_and_prints_what_the_page_shows(tmp_path):
    nbformat = pytest.importorskip("nbformat")
    from manual.notebook import as_notebook

    notebook = as_notebook(TUTORIAL)
    notebook.cells.append(nbformat.v4.new_code_cell("print(rsma_env.__file__)"))
    file = tmp_path / "tutorial.ipynb"
    nbformat.write(notebook, file)
    installed = tmp_path / "installed"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", installed, ROOT], check=True)
    execute = [Path(sys.executable).with_name("jupyter-execute"), "--inplace", file]
    subprocess.run(execute, check=True, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(installed)})

    outputs = [output for cell in nbformat.read(file, 4).cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert (tmp_path / "report" / "report.html").exists()
    assert (tmp_path / "my-figure.png").exists()
    printed = "".join(output.get("text", "") for output in outputs)
    assert str(installed) in printed

    # The digits may differ between machines. "…" stands for what the page leaves out.
    shown = re.findall(r"^```text\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.M | re.S)
    assert shown
    for passage in "…".join(shown).split("…"):
        assert " ".join(words(passage)) in " ".join(words(printed))
    assert float(re.search(r"my agent reaches ([\d.]+)%", printed)[1]) > 99.9


def test_a_faulty_page_fails_the_build(tmp_path):
    pytest.importorskip("sphinx")
    copy = tmp_path / "copy"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "site", "runs"))
    faults = {
        "no-such-page": "[a page](no-such-page.md)",
        "no-such-heading": "[a heading](model.md#no-such-heading)",
        "no-such-example": "[a file](../examples/no-such-example.py)",
        "no-such-picture": "![a picture](pictures/no-such-picture.png)",
        "nosuchcommand": r"$\nosuchcommand$",
    }
    (copy / "docs" / "unlisted.md").write_text("\n\n".join(["# Faults", *faults.values()]))
    built = subprocess.run([sys.executable, copy / "scripts" / "build_manual.py"], capture_output=True, text=True)
    assert built.returncode == 1
    for fault in [*faults, "isn't included in any toctree"]:
        assert fault in built.stderr
