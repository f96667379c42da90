"""The progress bar."""

import io
import sys
import threading
import time
import types

import pytest
from support import simple

import rfptest
from rfptest.command.main import main
from rfptest.support import progress, threads

X, Y = simple(200)


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal = terminal

    def isatty(self):
        return self.terminal


@pytest.fixture
def screen(monkeypatch):
    """Return a function that puts a screen in place, on which each step is drawn."""

    def drawn(self, count=1, advance=progress.Stage.advance):
        time.sleep(1e-3)
        advance(self, count)

    def start(terminal=True):
        shown = Screen(terminal)
        monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
        monkeypatch.setattr(progress, "_TICK_SECONDS", 1e-3)
        monkeypatch.setattr(progress.Stage, "advance", drawn)
        monkeypatch.setattr(threads, "_STEPS_WORTH_SHOWING", 0)
        monkeypatch.setattr(threads, "_STEPS_PER_THREAD", 1000)
        monkeypatch.setattr(sys, "stderr", shown)
        return shown

    return start


def test_many_tests_are_counted_and_the_bar_is_cleared(screen):
    shown = screen()
    rfptest.importance(X, Y, n_trees=20)
    assert "1/4" in shown.getvalue()
    assert not shown.getvalue().split("\r")[-2].strip()


def test_one_long_test_shows_its_trees_and_keeps_its_result(screen):
    options = {"n_trees": 200, "subsample_size": 100, "rng": 0, "n_jobs": 1}
    expected, shown = rfptest.feature_test(X, Y, 1, **options), screen()
    assert rfptest.feature_test(X, Y, 1, **options).statistic == expected.statistic
    assert "growing trees" in shown.getvalue()


def test_an_analysis_names_its_stages(screen):
    shown = screen()
    rfptest.analyze(X, Y, rng=0)
    assert all(word in shown.getvalue() for word in ("alone", "describing", "cross-validating"))


@pytest.mark.parametrize("command", [False, True])
def test_reading_shows_how_far_it_has_come(command, screen, tmp_path):
    (tmp_path / "t.csv").write_text("y,a\n" + "1.5,2\n" * 20_000)
    shown = screen()
    main(["inspect", str(tmp_path / "t.csv")]) if command else rfptest.read_table(
        tmp_path / "t.csv"
    )
    assert "reading:  5" in shown.getvalue()


@pytest.mark.parametrize("notebook", [False, True])
def test_off_a_terminal_it_shows_only_in_a_notebook(notebook, screen, monkeypatch):
    shell = types.SimpleNamespace(kernel=None) if notebook else None
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    shown = screen(terminal=False)
    rfptest.importance(X, Y, n_trees=20)
    assert ("1/4" in shown.getvalue()) == notebook


def test_it_can_be_turned_off_and_leaves_no_thread(screen):
    before, shown = threading.active_count(), screen()
    rfptest.importance(X, Y, n_trees=20, progress=False)
    assert not shown.getvalue()
    with pytest.raises(ValueError, match="no column"):
        rfptest.feature_test(X, Y, 9)
    assert threading.active_count() <= before


def test_the_clock_runs_through_a_step_that_is_not_counted(screen):
    shown, deadline = screen(), time.monotonic() + 30
    with progress.showing(True):
        while shown.getvalue().count("working") < 3:
            assert time.monotonic() < deadline
            time.sleep(1e-3)


def test_a_short_call_shows_nothing(screen, monkeypatch):
    shown = screen()
    monkeypatch.setattr(progress, "DELAY_SECONDS", 600)
    rfptest.importance(X, Y, n_trees=20)
    assert not shown.getvalue()
