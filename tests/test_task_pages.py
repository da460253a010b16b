"""Every task has a page in one form, and what that page states is true of the env."""

import math
import re
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import rsma_env

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
HEADINGS = ["Action", "Observation", "Reward", "Keywords", "Yardstick", "The shipped agent"]
OUR_IDS = [env_id for env_id in rsma_env.registered_tasks() if env_id.startswith("RSMA-")]

pytestmark = pytest.mark.parametrize("env_id", OUR_IDS)


@cache
def env_of(env_id):
    return gym.make(env_id).unwrapped


@cache
def page_of(env_id):
    (page,) = [page for page in DOCS.glob("*.md") if f"\n| Id | `{env_id}` |\n" in page.read_text(encoding="utf-8")]
    return page


def sections(page):
    """By heading. What comes before the first is under ""."""
    opening, *parts = re.split(r"^## (.*)\n", page.read_text(encoding="utf-8"), flags=re.M)
    return {"": opening} | dict(zip(parts[::2], parts[1::2], strict=True))


def first_table(text):
    """Its rows below the header, as lists of cells."""
    table = re.search(r"^\|---.*\n((?:\|.*\n)+)", text, re.M)
    lines = table[1].splitlines() if table else []
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def code_in(cell):
    return re.findall(r"`(.*?)`", cell)


def value_of(text):
    return eval(text.replace("−", "-"), {"π": math.pi, "inf": math.inf, "Box": lambda *arguments: arguments})


def stated_ranges(section):
    """The lowest and the highest value at each index, from rows such as "1, 5" or "0–3" with "0 to 1"."""
    entries = []
    for indices, span, *_ in first_table(section):
        ends = [value_of(end) for end in re.split(" to | or ", span.replace("∞", "inf"))]
        for part in indices.split(", "):
            numbers = [int(number) for number in part.split("–")]
            entries += [(index, *ends) for index in range(numbers[0], numbers[-1] + 1)]
    indices, low, high = np.transpose(sorted(entries))
    assert list(indices) == list(range(len(indices)))
    return low, high


def stated_defaults(page):
    defaults = {}
    for names, values, _ in first_table(sections(page)["Keywords"]):
        defaults.update(zip(code_in(names), map(value_of, code_in(values)), strict=True))
    return defaults


def true_default(env, name):
    value = getattr(env, name)
    is_one_point = isinstance(value, tuple) and value[0] == value[1]
    return value[0] if is_one_point else value


def test_the_page_has_the_form(env_id):
    page = page_of(env_id)
    opening, *_ = sections(page).values()
    assert list(sections(page))[1 : 1 + len(HEADINGS)] == HEADINGS
    assert re.search(rf"!\[.+\]\(pictures/{page.stem}\.png\)\n\n\| Id .*```python", opening, re.S)
    assert (DOCS / "pictures" / f"{page.stem}.png").stat().st_size < 30_000


def test_the_facts_are_the_envs(env_id):
    env = env_of(env_id)
    facts = dict(first_table(sections(page_of(env_id))[""]))
    for name, space in {"Action space": env.action_space, "Observation space": env.observation_space}.items():
        low, high, shape = value_of(code_in(facts[name])[0])
        assert shape == space.shape
        assert (low, high) == pytest.approx((space.low.min(), space.high.max()))
    assert facts["Episode"].split()[0] == str(env.episode_length)

    yardstick = env.task.all_references[env.task.yardsticks[0]]
    assert facts["Yardstick"].startswith(f"the {yardstick.label}: {'a' if yardstick.is_bound else 'no'} bound")


def test_the_action_table_has_the_boxs_ranges(env_id):
    space = env_of(env_id).action_space
    low, high = stated_ranges(sections(page_of(env_id))["Action"])
    assert low == pytest.approx(space.low)
    assert high == pytest.approx(space.high)


def test_observations_lie_in_the_stated_ranges(env_id):
    task = env_of(env_id).task
    rng = np.random.default_rng(0)
    played = task.episodes(rng, task.begin(rng, 100), lambda _: np.full((100, task.action_size), 0.1))
    observations = np.concatenate([task.observe(slots) for slots, _ in played])
    low, high = stated_ranges(sections(page_of(env_id))["Observation"])
    assert len(low) == observations.shape[1]
    assert (low <= observations).all()
    assert (observations <= high).all()


def test_every_keyword_stands_with_its_default(env_id):
    env = env_of(env_id)
    truth = {name: true_default(env, name) for name in rsma_env.task_keywords(env_id)}
    shared = {name: value for name, value in stated_defaults(DOCS / "environments.md").items() if name in truth}
    assert shared | stated_defaults(page_of(env_id)) == truth


def test_every_reference_is_named(env_id):
    section = sections(page_of(env_id))["Yardstick"]
    labels = [reference.label for reference in env_of(env_id).task.all_references.values()]
    assert [label for label in labels if label not in " ".join(section.split())] == []


def test_the_headline_is_the_readmes(env_id):
    page = page_of(env_id)
    (headline,) = re.findall(r"\*\*([\d.]+%)\*\*", sections(page)["The shipped agent"])
    lines = (ROOT / "README.md").read_text(encoding="utf-8").splitlines()
    (row,) = [line for line in lines if line.startswith(f"| [`{env_id}`](docs/{page.name})")]
    assert re.search(r"[\d.]+%", row.split("|")[-2])[0] == headline
