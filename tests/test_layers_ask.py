"""A task declares, and the layers above ask: they name no task's id, module or keyword."""

import ast
import re
from pathlib import Path

import pytest

import rsma_env
from rsma_eval._cli.options import LinkOptions, SurfaceOptions

ROOT = Path(__file__).parents[1]
OURS = [env_id for env_id, module in rsma_env.registered_tasks().items() if module == "rsma_env"]
COMMON = {*rsma_env.task_keywords(rsma_env.DEFAULT_ENV_ID), "num_users", "user_gain_db"}
KEYWORDS = {name for env_id in OURS for name in rsma_env.task_keywords(env_id)} - COMMON

EXEMPT = (
    "agents/rsma_agents/_tasks/",  # the tasks' own files
    "agents/rsma_agents/_torch/physics.py",  # it takes the arguments of `score`
    "eval/rsma_eval/_cli/solve.py",  # and this those of `solve`
    "eval/rsma_eval/_cli/solve_surface.py",  # and of `solve_ris`
    "eval/rsma_eval/_bench/",  # each row measures a named task
    "eval/rsma_eval/_paper/",  # the paper is about one task
)
# Plain words that mean something else in one place.
OTHER_MEANINGS = {
    ("eval/rsma_eval/_scoring/players/views.py", "action"),  # of action_space
    ("agents/rsma_agents/_onnx/session.py", "action"),  # the name of a graph's output
    ("agents/rsma_agents/_onnx/tracing/graph.py", "action"),
    ("eval/rsma_eval/_cli/tasks.py", "action"),  # what every task has
    # Flags of `rsma solve`.
    *(
        ("eval/rsma_eval/_cli/options.py", name)
        for name in ["min_rates", *vars(LinkOptions()), *vars(SurfaceOptions())]
    ),
}


def leaks_in_text(text):
    yield from (env_id for env_id in OURS if env_id in text)
    yield from re.findall(r"rsma_(?:env|agents)\._tasks\.(?!formats)\w+", text)
    for name in KEYWORDS:
        is_plain_word = "_" not in name
        as_argument = rf"\b{name}=" if is_plain_word else rf"\b{name}\b"
        if text == name or re.search(rf"{as_argument}|--{name.replace('_', '-')}\b", text):
            yield name


def leaks(source):
    """Docstrings and comments may give examples. A plain word such as "weights" counts as text, or read off a task."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            found.update(leaks_in_text(node.value))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                found.update(leaks_in_text(f"{getattr(node, 'module', '')}.{alias.name}"))
        elif isinstance(node, ast.Attribute) and node.attr in KEYWORDS:
            if "_" in node.attr or ast.unparse(node.value).endswith("task"):
                found.add(node.attr)
        elif isinstance(node, ast.Name) and node.id in KEYWORDS and "_" in node.id:
            found.add(node.id)
        elif isinstance(node, ast.keyword) and node.arg in KEYWORDS and "_" in node.arg:
            found.add(node.arg)
    return found


def test_no_layer_above_names_a_task():
    files = [path for package in ("agents", "eval") for path in (ROOT / package).rglob("*.py")]
    found = set()
    for path in files:
        name = path.relative_to(ROOT).as_posix()
        if not name.startswith(EXEMPT):
            found |= {(name, leak) for leak in leaks(path.read_text(encoding="utf-8"))}
    assert len(files) > 100
    assert not found - OTHER_MEANINGS


@pytest.mark.parametrize(
    "line",
    [
        "known = env_id == 'RSMA-MultiUser-v0'",
        "known = kind.__module__.startswith('rsma_env._tasks.multi_user')",
        "from rsma_agents._tasks import multi_user",
        "known = hasattr(task, 'sort_users')",
        "price = self._task.weights.max()",
        "goal = given.get('objective')",
        "task = make_task(env_id, csit_error=0)",
        "flags = ['--min-rates']",
        "note = f'trained for objective={goal}'",
    ],
)
def test_each_kind_of_leak_is_found(line):
    assert leaks(line)
