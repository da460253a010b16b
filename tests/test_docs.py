"""The README's and the docs' snippets run, and their links lead somewhere."""

import re
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from stable_baselines3 import PPO

import rsma_agents
import surface_files
from channel_files import FORMATS, write_hdf5
from reference import rayleigh
from rsma_agents._training.recipe import changed_recipe
from rsma_eval._cli.main import _parse
from small_runs import SMALL, SMALL_FLAGS

pytestmark = pytest.mark.usefixtures("quick_fits")

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def quick_snippets(page):
    """Of the tutorial, those before it trains. tests/slow/test_manual_targets.py runs them all."""
    snippets = blocks(page, "python")
    if page.name == "tutorial.md":
        return list(takewhile(lambda snippet: ".train(" not in snippet, snippets))
    return snippets


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rsma ")]


def pages_with(content):
    return pytest.mark.parametrize("page", [page for page in PAGES if content(page)], ids=lambda page: page.name)


@pytest.fixture
def example_files(tmp_path, monkeypatch):
    """Stand-ins, in the layouts that the docs describe."""
    monkeypatch.chdir(tmp_path)
    h = rayleigh(0, 24)
    scipy.io.savemat("channels.mat", {"channel": h.T})
    scipy.io.savemat("intel5300.mat", {"csi": 30 * h.reshape(3, 8, 4), "other": h})
    scipy.io.savemat("isac_cell.mat", {"H_total": np.array([h.reshape(-1, 4)[:n] for n in (8, 16)], object)})
    scipy.io.savemat("miso_2cell.mat", {"channel": h.reshape(1, 12, 4, 2)})
    np.save("deepmimo.npy", 1e-5 * h.reshape(12, 1, 4, 2))
    write_hdf5(Path("sionna.h5"), h_freq=h.reshape(3, 2, 1, 1, 4, 1, 4))
    FORMATS["cells.mat"][0](Path("cells.mat"), h)
    FORMATS["v4.mat"][0](Path("users.mat"), h)
    FORMATS["deepmimo.mat"][0](Path("deepmimo.mat"), h)
    FORMATS["long.csv"][0](Path("long.csv"), h)
    surface_files.save("surface.mat", surface_files.links(count=10))
    np.savetxt("plain.csv", h.reshape(24, 4), delimiter=",")


@pages_with(lambda page: blocks(page, "python"))
def test_python_snippets_run(page, example_files, monkeypatch):
    monkeypatch.setattr(
        PPO,
        "learn",
        lambda self, steps, *args, learn=PPO.learn, **options: learn(self, min(steps, 2048), *args, **options),
    )
    namespace = {"__name__": __name__}
    for snippet in quick_snippets(page):
        exec(compile(snippet, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_recipes_parse_and_links_resolve(page):
    for name, *words in commands(page):
        _parse(name, words)
    for recipe in blocks(page, "toml"):
        changed_recipe(rsma_agents.shipped_recipe("RSMA-PowerSplit-v0"), "ppo", tomllib.loads(recipe))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in anchors(target)


@pytest.mark.slow
@pages_with(commands)
def test_commands_run(page, example_files, rsma):
    if page.name == "evaluation.md":
        for seed, folder in enumerate(["runs/first", "runs/five/seed-1", "runs/five/seed-2"]):
            rsma_agents.train(folder, seed=seed, recipe=SMALL)
    if page.name == "idea-to-figure.md":
        exec(blocks(page, "python")[0], {})
    shorter = {
        "train": [*SMALL_FLAGS, "batch_size=64"],
        "paper": ["--samples", "1", "--overwrite"],
        "bench": ["--only", "env"],
    }
    for name, *words in commands(page):
        flags = ["--episodes", "500", "--steps", "2048"] if "gradient" in words else shorter.get(name, [])
        flags = [*flags, "--steps", "4096"] if "--extend" in words else flags
        assert rsma(name, *words, *flags).out
