"""Execute notebooks with papermill, on this very Python, and leave no kernel behind."""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbval.plugin import coalesce_streams
from papermill.engines import papermill_engines

from mtq.compendium._execution import record
from mtq.compendium._execution.monitor import Monitor, markers
from mtq.compendium._execution.record import Record
from mtq.compendium._files import places
from mtq.compendium._files.cells import FOLDED, code_cells, tags
from mtq.compendium._files.ledger import uninterrupted
from mtq.compendium._parameters import injection

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

KERNELSPEC = {"display_name": "Python 3", "language": "python", "name": "python3"}
ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


@dataclass(frozen=True)
class Run:
    """An executed notebook, with what it recorded."""

    content: Any
    record: Record
    seconds: float
    error: str = ""
    """One line on why it stopped early; empty if it did not."""
    traceback: str = ""


class Kernels:
    """Runs notebooks, each in a fresh kernel, as many at a time as there are cores."""

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool = pool
        self._managers: list[Any] = []
        self._stopped = threading.Event()

    def each(
        self, job: Callable[[_Item], _Result], items: Sequence[_Item]
    ) -> Iterator[tuple[_Item, _Result]]:
        """Yield each item with the result of `job`, as they finish."""
        futures = {self._pool.submit(job, item): item for item in items}
        return ((futures[future], future.result()) for future in as_completed(futures))

    def execute(
        self,
        content: Any,
        folder: Path,
        values: Mapping[str, Any] = {},
        *,
        export: bool = False,
        alone: bool = False,
    ) -> Run:
        """Execute a notebook's content in `folder`, with `values` for its parameters.

        A rerun is made with `export`: it saves its figures as files. Run `alone`, it may use
        every core.
        """
        start = time.monotonic()
        content = nbformat.from_dict(content)
        if values:
            injection.inject(content, values)
        # On Windows, a kernel that is being killed may still hold its log open.
        with tempfile.TemporaryDirectory(prefix="mtq-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            environment = {
                **places.environment(),
                **({record.WATCH: " ".join(values)} if export else {}),
                **({} if alone else ONE_THREAD),
                "IPYTHONDIR": str(scratch / "ipython"),  # not the user's start-up files
                "TQDM_DISABLE": "1",  # a bar would be output that only a slow machine gives
                "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            }
            executed = _prepared(content, checking=not export)
            error, traceback = self._drive(executed, scratch, environment, folder)
        recorded = Record()
        for cell in code_cells(executed):
            recorded.take(cell.outputs)
        if values and export and not error:
            error = next(injection.overwrites(executed, record.plain(values), recorded.held), "")
        _take_outputs(content, executed, keep_skipped=not (export or values))
        return Run(content, recorded, time.monotonic() - start, error, traceback)

    def _drive(
        self, content: Any, scratch: Path, environment: dict[str, str], folder: Path
    ) -> tuple[str, str]:
        """Fill in a notebook's outputs. Return why it stopped early, and the traceback."""
        monitor, log = Monitor(content), scratch / "kernel.log"
        with log.open("wb") as stream:
            launch = {"env": environment, "cwd": str(folder), "stdout": stream, "stderr": stream}
            try:
                papermill_engines.execute_notebook_with_engine(
                    None,
                    content,
                    kernel_name="python3",
                    progress_bar=False,
                    start_timeout=300,
                    kernel_manager_class=self._manager_class(scratch, launch, monitor),
                    shutdown_kernel="immediate",
                    record_timing=False,
                    on_cell_execute=monitor.started,
                    on_cell_executed=monitor.finished,
                )
            except (DeadKernelError, RuntimeError, OSError) as error:
                return monitor.death(error, log.read_text("utf-8", "replace"))
        return monitor.failure()

    def _manager_class(self, scratch: Path, launch: dict[str, Any], monitor: Monitor) -> type:
        kernels = self
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        command += ["--HistoryManager.enabled=False", f"--ext={record.__name__}"]

        class Manager(AsyncKernelManager):
            """Ignores the installed kernels, where a user's own `python3` may shadow ours."""

            kernel_spec = KernelSpec(argv=command, language="python")

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                self.connection_file = str(scratch / "kernel.json")
                if os.name == "posix" and len(bytes(scratch)) < 90:  # a socket's path is short
                    self.transport, self.ip = "ipc", str(scratch / "ipc")  # no race for ports
                await super().start_kernel(**launch)
                monitor.process = getattr(self.provisioner, "process", None)
                kernels._managers.append(self)
                if kernels._stopped.is_set():
                    _kill(self)

        return Manager

    def stop(self) -> None:
        """Drop the waiting jobs, kill the running kernels, and wait until they are gone."""
        self._stopped.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        for manager in self._managers:
            _kill(manager)
        self._pool.shutdown()


def _kill(manager: Any) -> None:
    process = getattr(manager.provisioner, "process", None)
    if process and process.poll() is None:
        with suppress(ProcessLookupError):
            if os.name == "posix":
                os.killpg(process.pid, signal.SIGKILL)  # a kernel leads its own group
            else:
                process.kill()


@contextmanager
def kernels() -> Iterator[Kernels]:
    """Provide kernels that are all gone when the block ends, however it ends."""
    # A kernel that had to build the font cache would say so, and fail the check.
    import matplotlib.font_manager  # noqa: F401

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    running = Kernels(ThreadPoolExecutor(min(cores or 1, 16)))
    try:
        yield running
    finally:
        with uninterrupted():
            running.stop()


def _prepared(stored: Any, checking: bool) -> Any:
    """Copy a notebook for papermill, with its cells' markers as the tags that papermill obeys."""
    content = nbformat.from_dict(stored)
    content.metadata.papermill = {}
    for cell in code_cells(content):
        asked = markers(cell, checking)
        obeyed = ["skip-execution"] * asked.skipped + ["raises-exception"] * asked.may_raise
        cell.metadata.tags = [*dict.fromkeys([*cell.metadata.get("tags", []), *obeyed])]
    return content


def _take_outputs(content: Any, executed: Any, keep_skipped: bool) -> None:
    """Take over a run's outputs, less the times, paths and versions that change with every run."""
    content.metadata.pop("papermill", None)
    content.metadata.kernelspec = nbformat.from_dict(KERNELSPEC)
    content.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    if "widgets" in executed.metadata:
        content.metadata.widgets = executed.metadata.widgets
    for cell in content.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
    for cell, ran in zip(code_cells(content), code_cells(executed), strict=True):
        if tags(cell) & FOLDED:  # JupyterLab folds what the book folds
            cell.metadata["jupyter"] = {**cell.metadata.get("jupyter", {}), "source_hidden": True}
        if not (keep_skipped and markers(ran).skipped):
            cell.outputs, cell.execution_count = coalesce_streams(ran.outputs), ran.execution_count
            for error in (output for output in cell.outputs if output.output_type == "error"):
                error.traceback = [f"{error.ename}: {error.evalue}"]


def serialised(content: Any) -> bytes:
    """Return a notebook as Jupyter would save it."""
    return (nbformat.writes(content) + "\n").encode()
