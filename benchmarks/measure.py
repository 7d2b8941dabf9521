"""Time one contestant in a process of its own, so that its peak memory is its own too."""

import functools
import multiprocessing
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Run = Callable[[], Any]
"""The part that is timed. A contestant is a function that prepares one and returns it."""

_BUDGET = 3.0
_MOST_RUNS = 5000


class Measured(NamedTuple):
    """The median time of `runs` runs, the process's peak memory, and what the last run returned."""

    seconds: float
    megabytes: float
    runs: int
    answer: np.ndarray


@functools.cache
def measure(contestant: Callable[..., Run], *arguments: Any) -> Measured:
    """Run a contestant for three seconds, or for up to nine to get five runs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, contestant, arguments).result()


def measure_first(contestant: Callable[..., Run], *arguments: Any) -> Measured:
    """Time the very first call in a fresh process. Keep the median of five such processes."""
    found = []
    for _ in range(5):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(_measure, contestant, arguments, 1).result())
    return sorted(found, key=lambda run: run.seconds)[2]._replace(runs=5)


def _measure(
    contestant: Callable[..., Run], arguments: tuple[Any, ...], most_runs: int = _MOST_RUNS
) -> Measured:
    run = contestant(*arguments)
    seconds: list[float] = []
    spent = 0.0
    while spent < (_BUDGET if len(seconds) >= 5 else 3 * _BUDGET) and len(seconds) < most_runs:
        began = time.perf_counter()
        answer = run()
        seconds.append(time.perf_counter() - began)
        spent += seconds[-1]
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Measured(statistics.median(seconds), peak / 1e6, len(seconds), np.asarray(answer))


def machine() -> dict[str, Any]:
    """Describe the hardware and the software."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = "mtq", "numpy", "scipy", "stormpy", "rebop"
    return {
        "processor": names[0] if names else platform.processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"Python": platform.python_version()}
        | {name: metadata.version(name) for name in packages},
    }
