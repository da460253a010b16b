"""What a command says during a long wait. Every time here is made up."""

import logging
import threading
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import rsma_env
from rsma_env import _progress
from rsma_env._kernels.jit import over_rows
from rsma_env._progress import Work, counted, watching, working
from rsma_eval._cli import waiting
from rsma_eval._cli.console import announcing_compilation, progress_bars
from rsma_eval._cli.waiting import Waiting, describe


def lines(clock, seconds):
    return {now: line for now in seconds for line in [clock.due_line(now)] if line}


def test_an_estimate_comes_before_the_first_item_ends():
    fit = Work("fitting", 100, "tries", may_end_early=True, started=0.0)
    assert describe([fit], 10.0) == "fitting: 0 of at most 100 tries"
    episode = Work("playing", 1000, "slots", done=10)  # a ten-thousandth of all, in 3.6 s
    assert describe([fit, episode], 3.6) == "fitting: 0 of at most 100 tries, up to 10 h left"


def test_rows_go_by_the_name_around_them_and_other_threads_do_not_count():
    solver = Work("fast solver", started=0.0)
    rows = Work("", 400, "rows", done=100, started=0.0)
    elsewhere = Work("other", 2, "parts", done=1, thread=-1)
    assert describe([solver, elsewhere], 10.0) == "fast solver: still working, after 10 s"
    assert describe([solver, elsewhere, rows], 10.0) == "fast solver: 100 of 400 rows, about 30 s left"


def test_pauses_double_up_to_a_minute():
    said = lines(Waiting([], shows_bars=False, now=0.0), range(200))
    assert list(said) == [4, 12, 28, 60, 120, 180]
    assert said[180] == "still working, after 3 min"


@pytest.mark.parametrize(("shows_bars", "expected"), [(True, None), (False, "training: 600 of 1,000, about 20 s left")])
def test_a_moving_bar_needs_lines_only_in_a_log(shows_bars, expected):
    clock = Waiting([], shows_bars, now=0.0)
    clock.note_bar("training", 500, 1000, now=0.0)  # resumed
    clock.note_bar("training", 600, 1000, now=5.0)
    assert clock.due_line(5.0) == expected


def test_a_bar_that_stands_still_is_shown_with_what_it_waits_for():
    clock = Waiting([Work("solver", 8, "rows", done=4, started=0.0)], shows_bars=True, now=0.0)
    clock.note_bar("evaluating", 0, 64, now=0.0)
    assert clock.due_line(5.0) == "evaluating: 0 of 64; solver: 4 of 8 rows, about 5 s left"


def test_compiling_is_shown_at_a_steady_pace():
    compiling = Work("compiling kernels: multi user", is_compiling=True)
    said = lines(Waiting([Work("fitting", 9, "tries"), compiling], shows_bars=True, now=0.0), range(17))
    assert list(said) == [4, 8, 12, 16]
    assert said[16] == "still compiling kernels: multi user, after 16 s"


def test_an_estimate_leaves_out_the_time_of_compiling(monkeypatch):
    monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: 41.0))
    with watching() as under_way, working(Work("fitting", 10, "tries", done=1, started=0.0)):
        with working(Work("compiling", is_compiling=True, started=1.0)):
            pass
        assert describe(under_way, 42.0) == "fitting: 1 of 10 tries, about 18 s left"


def test_the_compiler_names_our_kernels_and_no_others(capsys, monkeypatch):
    def compile_one(module):
        def double(x):
            return 2 * x

        double.__module__ = module
        assert numba.njit(double)(1) == 2

    monkeypatch.setattr(logging.getLogger("rsma_env.compiling"), "disabled", False)
    with announcing_compilation(), watching() as under_way:
        for module in "mine", "rsma_env._kernels.dirty_paper.bound", "rsma_env._kernels.dirty_paper.sets":
            compile_one(module)
    assert capsys.readouterr().err == "rsma: compiling kernels: dirty paper\n"
    assert not under_way


def test_a_batch_counts_its_rows_and_gives_each_to_the_loop_once(monkeypatch):
    monkeypatch.setenv("RSMA_THREADS", "1")
    visits = np.zeros(12)
    seen = []

    def loop(rows):
        rows += 1
        seen.append((under_way[0].done, under_way[0].total))

    with watching() as under_way:
        over_rows(loop, (visits,), grain=4)
    assert seen == [(0, 12), (4, 12), (8, 12)]
    assert (visits == 1).all()


def test_a_solver_gives_a_slot_the_same_value_watched_in_a_batch_as_alone():
    task = rsma_env.make_task("RSMA-MultiUser-v0", num_users=3, num_antennas=2)
    slots = task.begin(np.random.default_rng(0), 50)
    solver = task.all_references["best_found"]
    alone = [task.outcome(solver, {name: one[[row]] for name, one in slots.items()})["value"][0] for row in range(50)]
    with watching():
        assert task.outcome(solver, slots)["value"].tolist() == alone


def test_episodes_count_their_slots_and_leave_nothing_behind_when_cut_short():
    task = rsma_env.make_task("RSMA-Battery-v0", episode_length=10**6)
    rng = np.random.default_rng(0)
    with watching() as under_way:
        episodes = task.episodes(rng, task.begin(rng, 1), lambda _: task.random_actions(rng, 1))
        for _ in range(3):
            next(episodes)
        assert [(work.done, work.total) for work in under_way] == [(2, 10**6)]
        episodes.close()
        assert not under_way


def test_a_loop_of_one_item_is_not_counted():
    with watching() as under_way:
        assert [(item, len(under_way)) for item in counted("a", "playing", "slots")] == [("a", 0)]


def test_a_command_prints_the_lines_on_standard_error(capsys, monkeypatch):
    looks = threading.Semaphore(0)
    due_line = Waiting.due_line

    def an_hour_later(self, now):
        line = due_line(self, now + 3600.0)
        looks.release()
        return line

    monkeypatch.setattr(waiting, "_LOOK_S", 0.001)
    monkeypatch.setattr(waiting, "FIRST_PAUSE_S", 0.0)
    monkeypatch.setattr(Waiting, "due_line", an_hour_later)
    with progress_bars():
        for _ in counted([1, 2], "[bold]waiting", "items"):
            while looks.acquire(blocking=False):  # those from before the loop
                pass
            assert looks.acquire(timeout=60)
            assert looks.acquire(timeout=60)
    printed = capsys.readouterr()
    assert "[bold]waiting: 0 of 2 items\n" in printed.err
    assert not printed.out
