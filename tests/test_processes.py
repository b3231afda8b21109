"""Work that is shared with helper processes."""

import operator
import os
import sys
import time
from functools import partial

import pytest
from gnuradio.blindmimo import processes


def helped(jobs):
    """The results of a call in which a helper takes part, once one has started."""
    pause, call = partial(time.sleep, 0.02), operator.methodcaller("__call__")
    for _ in range(500):
        if set(processes.shared_map(call, [pause, os.getpid] * 3, 2)) - {None, os.getpid()}:
            return processes.shared_map(call, [pause, *jobs], 2)[1:]
    pytest.fail("no helper took part")


def test_results_come_in_order():
    assert helped([partial(pow, n, 2) for n in range(20)]) == [n * n for n in range(20)]


def test_an_error_in_a_helper_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        helped([partial(divmod, 1, 0)])


def test_a_helper_that_has_died_is_replaced():
    helped([])
    for helper in processes._spares(os.getpid()):
        helper._process.kill()
    assert helped([partial(abs, -1)]) == [1]


@pytest.mark.parametrize("python", ["/no/such/python", "false"])
def test_all_is_done_here_if_no_helper_can_start(monkeypatch, python):
    processes._close_spares()
    monkeypatch.setattr(sys, "executable", python)
    assert processes.shared_map(time.sleep, [0.01] * 5, 3) == [None] * 5
    assert not processes._spares(os.getpid())


def test_a_helper_imports_nothing_from_the_current_folder(monkeypatch, tmp_path):
    processes._close_spares()
    (tmp_path / "random.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    assert helped([partial(abs, -1)]) == [1]
