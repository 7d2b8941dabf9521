"""Errors and results reach the user whole: from another process, and on any console."""

import io
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

import mtq
from mtq._distribution.projection.occupation import too_stiff
from mtq._linalg.resolvent import not_converged


def fail(error):
    raise error


def test_an_error_from_a_process_pool_arrives_as_itself():
    errors = {mtq.StiffError: too_stiff(5), mtq.NotConvergedError: not_converged("it stalled")}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for kind, error in errors.items():
            with pytest.raises(kind) as caught:
                pool.submit(fail, error).result()
            assert str(caught.value) == str(error)
            assert isinstance(caught.value, mtq.LimitError)


def test_results_print_on_an_ascii_console(monkeypatch):
    model = mtq.Model(["队列"])
    model.arrive(0, 5)
    sample = mtq.simulate(model.build(), 1, seed=1)
    monkeypatch.setattr("sys.stdout", console := io.TextIOWrapper(io.BytesIO(), "ascii"))
    print(sample, model.build(), mtq.transient(model.build(), 1), flush=True)
    assert b" +/- 0.07" in console.buffer.getvalue()
    assert console.buffer.getvalue().count(rb"\u961f\u5217") == 3
