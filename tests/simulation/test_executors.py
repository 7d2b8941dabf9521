"""A seed gives the same results however the work is split."""

import multiprocessing
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from simulation_cases import loss, one_queue, two_site

import mtq


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        distributed = pytest.importorskip("distributed")
        loopback = {"host": "127.0.0.1", "dashboard_address": None}
        options = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
        with (
            distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **options) as c,
            distributed.Client(c) as client,
        ):
            yield client.get_executor()
    else:
        spawn = multiprocessing.get_context("spawn")
        threads = request.param == "threads"
        with ThreadPoolExecutor(3) if threads else ProcessPoolExecutor(2, spawn) as pool:
            yield pool


@pytest.mark.parametrize(
    ("method", "arrival", "paths"), [("auto", 1e4, 35_000), ("gillespie", 5, 2500)]
)
def test_simulate(executor, method, arrival, paths):
    alone, shared = (
        mtq.simulate(two_site(arrival), [2, 1], paths, 3, method=method, executor=choice)
        for choice in (None, executor)
    )
    assert np.array_equal(alone.population, shared.population)
    assert np.array_equal(alone.state, shared.state)
    np.testing.assert_equal(dict(alone.total), dict(shared.total))


def test_sweep(executor):
    grid = {"premium": [0, 0.5, 0.5, 1]}
    alone, shared = (mtq.sweep(loss, grid, seed=4, executor=choice) for choice in (None, executor))
    pd.testing.assert_frame_equal(pd.DataFrame(alone), pd.DataFrame(shared), check_exact=True)
    assert shared["lost"][1] != shared["lost"][2]


def test_errors_come_back_and_leave_the_executor_usable(executor):
    with pytest.raises(mtq.ModelError, match=r"(?s)premium is 2.*row 1 of the sweep"):
        mtq.sweep(loss, {"premium": [0, 2]}, seed=1, executor=executor)
    rare = one_queue(0, 0, [(0.01, 2**53)])
    with pytest.raises(mtq.LimitError, match="integer overflow"):
        mtq.simulate(rare, 1, 3000, 1, initial=[1], executor=executor)
    assert executor.submit(abs, -1).result() == 1


def test_the_how_to_page_runs(tmp_path):
    pytest.importorskip("distributed")
    page = Path(__file__).parents[2] / "book" / "howto" / "parallel.md"
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert "get_executor" in blocks[-1]
    script = "\n".join(blocks).replace("workers=2", "workers=1")  # starting workers is the cost
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_a_function_from_the_prompt_is_said_to_need_a_file():
    script = """
import multiprocessing, mtq
from concurrent.futures import ProcessPoolExecutor
def typed(x): return x
with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    mtq.sweep(typed, {"x": [1]}, executor=pool)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "must be importable" in run.stderr.splitlines()[-1]
