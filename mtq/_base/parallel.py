"""Share seeded tasks out over an executor, and show how far they are."""

import numbers
import reprlib
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from mtq._base.errors import ModelError

Seed = int | np.random.SeedSequence | np.random.Generator | None
Report = Callable[[float], None]
"""Is told what fraction of the work is done."""

_Result = TypeVar("_Result")

_QUIET_SECONDS = 2.0
"""A job that ends sooner shows no bar."""
_MOST_PENDING = 1024
"""The most tasks handed to an executor at once, which bounds the memory."""


class _BrokenPoolError(ModelError, BrokenProcessPool):
    """Also the pool's own error, which callers may be catching."""


def root_seed(seed: Seed) -> int:
    """Return the whole number from which every stream of a job is derived."""
    if seed is None or isinstance(seed, np.random.SeedSequence | np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    raise ModelError(
        f"seed is {reprlib.repr(seed)}; give an integer from 0 up, a NumPy Generator, or None"
    )


def stream(seed: int, task: int) -> np.random.Generator:
    """Return the generator of one task. It does not depend on where or when the task runs."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(task,))))


def check_options(executor: object, progress: object) -> None:
    """Refuse an `executor` or a `progress` of the wrong kind."""
    if not isinstance(executor, Executor | None):
        raise ModelError(
            f"executor is of type {type(executor).__name__}; give a concurrent.futures executor "
            "(a Dask client gives one by .get_executor()), or None"
        )
    if not isinstance(progress, bool | np.bool_ | None):
        raise ModelError(f"progress is {reprlib.repr(progress)}; give True, False or None")


@contextmanager
def progress_bar(label: str, progress: bool | None) -> Iterator[Report]:
    """Draw a bar on standard error: at once (True), never (False), or once the job is slow."""
    due = time.monotonic() + (0 if progress else _QUIET_SECONDS)
    bar: Any = None

    def report(done: float) -> None:
        nonlocal bar
        done = min(done, 1)
        if bar is None and (progress or (progress is None and time.monotonic() > due)):
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            bar = tqdm(desc=label, total=1, initial=done, bar_format=layout, miniters=0)
        if bar is not None:
            bar.update(done - bar.n)

    try:
        report(0)
        yield report
    finally:
        if bar is not None:
            bar.close()


def _call(task: Callable[[], _Result], _unique: str) -> _Result:
    """Run a task. Dask would answer a call that it has seen before with the earlier result."""
    return task()


def gather(
    tasks: Sequence[Callable[[], _Result]], executor: Executor, report: Report
) -> Iterator[tuple[int, _Result]]:
    """Yield (position, result) as the tasks end. An error cancels those not yet started."""
    waiting = enumerate(tasks)
    pending: dict[Future[_Result], int] = {}
    ended = 0
    try:
        while ended < len(tasks):
            for position, task in islice(waiting, _MOST_PENDING - len(pending)):
                pending[executor.submit(_call, task, uuid.uuid4().hex)] = position
            for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
                ended += 1
            report(ended / len(tasks))
    except BrokenExecutor as error:
        raise _BrokenPoolError(
            "a worker process ended abruptly. A function that is sent to one must be importable: "
            "define it in a file, not at the prompt or in a notebook, and start the pool under "
            "`if __name__ == '__main__':`. Otherwise the worker may have run out of memory"
        ) from error
    finally:
        for future in pending:
            future.cancel()
