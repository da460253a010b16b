"""The kernels on numba's public API alone, on a numba whose private names have changed, and with no compiler."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pytest

import rsma_env
from rsma_env._kernels import jit, shortcuts

KERNELS = Path(jit.__file__).parent
LEAN, SEALED, SHORT = "lean_compiler", "sealed_cache", "short_loops"
WITHOUT_SHORTCUTS = "import sys\n" + "".join(
    f"sys.modules['rsma_env._kernels.shortcuts.{name}'] = None\n" for name in (LEAN, SEALED, SHORT)
)

# Each task on ordinary, parallel and all-zero users, where the closed forms pass through inf and NaN.
FIGURES = """
import json, numpy as np, rsma_env

def figures(env_ids, with_references):
    found = {}
    for env_id in env_ids:
        task, rng = rsma_env.make_task(env_id, episode_length=2), np.random.default_rng(0)
        channels = task.begin(rng, 4)["channels"]
        channels[1, 1], channels[2, 0], channels[3] = 0.5j * channels[1, 0], 0, 0
        slots, actions = task.begin(rng, 4, {"channels": channels}), task.random_actions(rng, 4)
        found[env_id] = task.play(slots, actions)[0].tolist()
        found[env_id + " observed"] = task.observe(task.advance(rng, slots, actions)).tolist()
        if with_references:
            found[env_id + " sent"] = task.allocation(slots, actions).user_rates.tolist()
            for key, one in task.all_references.items():
                if key not in ("optimum", "fixed_share", "sample_average"):  # minutes without a compiler
                    found[f"{env_id} {key}"] = task.episode_values(one, np.random.default_rng(1), slots).tolist()
    return found
"""


def python(code, **environment):
    command = [sys.executable, "-P", "-W", "error", "-c", code]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=1800)
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_same_figures(prelude, env_ids, with_references, **environment):
    here = {}
    exec(FIGURES, here)
    expected = here["figures"](env_ids, with_references)
    code = f"{prelude}{FIGURES}\nprint(json.dumps(figures({env_ids}, {with_references})))"
    found = json.loads(python(code, **environment))
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-6, err_msg=name)


def our_ids():
    return [env_id for env_id in rsma_env.registered_tasks() if env_id.startswith("RSMA-")]


def test_the_power_split_needs_no_compiler():
    assert_same_figures("", ["RSMA-PowerSplit-v0"], True, NUMBA_DISABLE_JIT="1")


@pytest.mark.slow
def test_no_task_needs_a_compiler():
    assert_same_figures("", our_ids(), True, NUMBA_DISABLE_JIT="1")


@pytest.mark.slow
def test_every_task_runs_on_the_public_api(tmp_path):
    assert_same_figures(WITHOUT_SHORTCUTS, our_ids(), True, NUMBA_CACHE_DIR=str(tmp_path))


def test_the_oracle_runs_when_private_names_are_gone(tmp_path):
    code = (
        "import numba, rsma_env\n"
        "numba.njit(lambda: 0)()  # so that numba's own modules have the names, as they would have the new ones\n"
        "del numba.core.caching.FunctionCache, numba.core.compiler_machinery.PassManager\n"
        "print(rsma_env.oracle([[1, 0], [0, 1]], 10).mmf_rate)"
    )
    assert float(python(code, NUMBA_CACHE_DIR=str(tmp_path))) == pytest.approx(np.log2(6))


def changed(*arguments, new_argument):
    raise AssertionError("called in spite of its new signature")


CHANGES = [
    (LEAN, "numba.__version__", "0.999.0"),
    (LEAN, "numba.core.compiler.Compiler", None),
    (LEAN, "numba.core.compiler.Compiler.define_pipelines", changed),
    (LEAN, "numba.core.compiler_machinery.PassManager.finalize", None),
    (LEAN, "numba.core.dispatcher._DispatcherBase.get_call_template", changed),
    (LEAN, "numba.core.dispatcher.Dispatcher.compile", changed),
    (LEAN, "numba.core.options.DefaultOptions._nrt", None),
    (LEAN, "numba.core.options.DefaultOptions.no_cfunc_wrapper", None),
    (SEALED, "numba.core.caching.FunctionCache", None),
    (SEALED, "numba.core.caching.Cache.load_overload", changed),
    (SEALED, "numba.core.caching.IndexDataCacheFile.save", changed),
    (SEALED, "numba.core.serialize.dumps", None),
]


@pytest.mark.parametrize(("shortcut", "name", "replacement"), CHANGES)
def test_a_shortcut_is_dropped_when_a_name_is_missing_or_changed(shortcut, name, replacement, monkeypatch):
    if not shortcuts.if_usable(shortcut):
        pytest.skip("this numba runs without it already")
    monkeypatch.delitem(sys.modules, f"{shortcuts.__name__}.{shortcut}")
    if "DefaultOptions" in name:  # the target has its own copy of the options
        options = numba.core.cpu.CPUTargetOptions
        option = name.rpartition(".")[2]
        monkeypatch.delattr(next(owner for owner in options.__mro__ if option in vars(owner)), option)
    elif replacement is None:
        monkeypatch.delattr(name)
    else:
        monkeypatch.setattr(name, replacement)
    assert shortcuts.if_usable(shortcut) is None


def test_the_tested_numba_has_all_shortcuts():
    if not numba.__version__.startswith("0.68."):
        pytest.skip("another numba")
    assert shortcuts.if_usable(LEAN)
    assert shortcuts.if_usable(SEALED)
    assert shortcuts.if_usable(SHORT)


def test_private_names_are_used_in_one_place():
    private = re.compile(r"numba\.(core|np|cpython|misc|extending)|from numba |llvmlite|_nrt|pipeline_class")
    sources = [path for path in KERNELS.parent.rglob("*.py") if path.parent.name != "shortcuts"]
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == []


@cache
def imported_kernel_files(path):
    nodes = [node for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, ast.ImportFrom)]
    modules = [node.module.split(".")[2:] for node in nodes if node.module.startswith("rsma_env._kernels.")]
    return {KERNELS.joinpath(*parts).with_suffix(".py") for parts in modules}


def test_a_kernels_fingerprint_covers_every_file_that_it_imports():
    for source in KERNELS.rglob("*.py"):
        if source.parent.name == "shortcuts" or source.name == "jit.py":
            continue
        covered = jit._sources(source)
        for path in (path for path in covered if path.name != "jit.py" and path.parent.name != "shortcuts"):
            assert imported_kernel_files(path) <= set(covered), source


@pytest.mark.slow
@pytest.mark.parametrize("prelude", ["", WITHOUT_SHORTCUTS], ids=["shortcuts", "public"])
def test_a_change_to_a_callee_is_never_served_from_the_cache(prelude, tmp_path):
    shutil.copytree(KERNELS.parent, tmp_path / "rsma_env", ignore=shutil.ignore_patterns("__pycache__"))
    code = prelude + (
        "import rsma_env; from rsma_env._kernels.power_split.rates import split_rates\n"
        "print(rsma_env.mmf_rate([[1, 0], [0, 1]], 1, 10), len(split_rates.stats.cache_hits))"
    )

    def rate_and_hits():
        return [float(word) for word in python(code, PYTHONPATH=str(tmp_path), NUMBA_CACHE_DIR="").split()]

    assert rate_and_hits() == pytest.approx([np.log2(6), 0])
    assert rate_and_hits() == pytest.approx([np.log2(6), 1])
    callee = tmp_path / "rsma_env/_kernels/rates.py"
    callee.write_text(callee.read_text("utf-8").replace("0.5 * capacity(merit)", "capacity(merit)"), "utf-8")
    assert rate_and_hits() == pytest.approx([2 * np.log2(6), 0])
