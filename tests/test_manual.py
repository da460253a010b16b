"""The checks behind `make docs` that need no Sphinx: they pass on the manual, and fail where they should."""

import re
from pathlib import Path

import pytest

from manual.offline import outside_loads
from manual.reference import listing_faults

DOCS = Path(__file__).parents[1] / "docs"
API = (DOCS / "api.md").read_text(encoding="utf-8")


def test_the_reference_lists_each_public_name_once():
    assert listing_faults(API) == []


@pytest.mark.parametrize(
    ("replacement", "faults"),
    [
        ("", ["rsma_env.capacity is listed 0 times"]),
        ("`rsma_env.capacity`, `rsma_env.capacity`, ", ["rsma_env.capacity is listed 2 times"]),
        ("`rsma_env.capacity`, `rsma_env.gone`, ", ["rsma_env.gone is not public"]),
    ],
)
def test_a_wrong_list_of_names_is_found(replacement, faults):
    assert listing_faults(API.replace("`rsma_env.capacity`, ", replacement)) == faults


def test_the_front_page_has_a_row_for_each_page():
    rows = re.findall(r"^\| \[[^]]+\]\(([\w-]+\.md)\)", (DOCS / "index.md").read_text(encoding="utf-8"), re.M)
    assert sorted([*rows, "index.md"]) == sorted(page.name for page in DOCS.glob("*.md"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("page.html", '<script src="https://host.example/a.js"></script>'),
        ("page.html", '<link rel="stylesheet" href="//host.example/a.css">'),
        ("page.html", '<img srcset="own.png 1x, https://host.example/a.png 2x">'),
        ("page.html", '<p style="background: url(https://host.example/a.png)">'),
        ("page.html", "<style>@import 'https://host.example/a.css';</style>"),
        ("page.html", '<script>import("https://host.example/a.js")</script>'),
        ("page.html", '<img src="missing.png">'),
        ("page.html", '<img src="../beside.png">'),
        ("picture.svg", '<svg><image xlink:href="https://host.example/a.png"/></svg>'),
        ("style.css", '@font-face { src: url("https://host.example/a.woff2") }'),
        ("script.js", "fetch('https://host.example/index.json')"),
    ],
)
def test_a_load_from_outside_the_site_is_found(tmp_path, name, text):
    site = tmp_path / "site"
    site.mkdir()
    (tmp_path / "beside.png").touch()
    (site / "own.png").touch()
    (site / "sound.html").write_text('<a href="https://host.example">a link</a> <img src="own.png?v=1">')
    (site / name).write_text(text)
    [fault] = outside_loads(site)
    assert fault.startswith(f"{name} loads ")
