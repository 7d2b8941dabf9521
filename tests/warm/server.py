"""Import the libraries once, and run each kernel or command of the tests in a fork of this process.

Starting Python and importing takes longer than most of them run. The fork server of multiprocessing
does not serve here, because Jupyter starts a kernel by a command line; `client.py` is that command.
"""

import atexit
import gc
import importlib
import io
import marshal
import os
import runpy
import signal
import socket
import sys
import tempfile
import threading
import traceback
from functools import partial
from pathlib import Path

import matplotlib
import nbformat
import numpy as np

REPOSITORY = Path(__file__).resolve().parents[2]
INLINE = "module://matplotlib_inline.backend_inline"
PRELOADED = [
    "ipykernel.kernelapp",
    "ipykernel.debugger",
    "IPython.core.completerlib",
    "IPython.core.debugger",
    "IPython.core.oinspect",
    "IPython.extensions.storemagic",
    "tornado.platform.asyncio",
    "psutil",
    "stack_data",
    "matplotlib.pyplot",
    "scipy.stats",
    "scipy.integrate",
    "pandas",
    "sympy",
    "mtq.compendium._commands.cli",
    "mtq.compendium._commands.run",
    "mtq.compendium._commands.check",
    "mtq.design",
    "mtq.models",
    "mtq.plot._diagram",
    "mtq.compendium._figures.curves",
    "jupyter_book.cli.main",
    "sphinx.application",
    "sphinx.builders.html",
    "sphinx.builders.latex",
    "myst_nb.sphinx_ext",
    "sphinx_book_theme",
    "sphinx_design",
    "sphinxcontrib.bibtex",
    "sphinx.ext.autodoc",
]


def preload():
    """Import the libraries, and have them do the work that they do only on their first use."""
    for name in PRELOADED:
        importlib.import_module(name)
    with matplotlib.rc_context(importlib.import_module("mtq.plot").STYLE):
        figure = matplotlib.figure.Figure()
        figure.subplots().set(title="$x$", yscale="log")
        for kind in ("png", "pdf", "svg"):
            figure.savefig(io.BytesIO(), format=kind)
    for relaxed in (False, True):
        nbformat.validate(nbformat.v4.new_notebook(), relax_add_props=relaxed)
    assert "tqdm" not in sys.modules, "tqdm reads its settings when it is imported"
    gc.freeze()


def start_up_settings(environment):
    """Return what a process reads only as it starts, less the values that the forks have anyway."""
    prefixes = ("PYTHON", "LC_", "LANG", "MPL", "MATPLOTLIB")
    settings = {pair for pair in environment.items() if pair[0].startswith(prefixes)}
    settings -= {("PYTHONUTF8", "1"), ("MPLBACKEND", INLINE)}
    return {(name, value) for name, value in settings if name != "PYTHONPATH"}


def fork_will_do(arguments, folder, environment):
    """Say whether a fork behaves as a new Python would."""
    same_settings = start_up_settings(environment) == start_up_settings(os.environ)
    return arguments[0] in ("-m", "-c") and same_settings


def search_first(folders):
    """Look for modules there. If that leads to another mtq, forget the one that is imported."""
    sys.path[:1] = filter(None, folders)
    home = next(Path(folder) for folder in sys.path if Path(folder, "mtq").is_dir())
    if home != REPOSITORY:
        for name in [name for name in sys.modules if name.partition(".")[0] == "mtq"]:
            del sys.modules[name]


def run(arguments, folder, environment):
    """Do what Python does with these arguments, and return the exit status."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    np.random.seed()  # noqa: NPY002 (or an unseeded draw would be the same in every fork)
    option, target, *rest = arguments
    if target == "ipykernel_launcher":
        matplotlib.rcParams["backend"] = INLINE
    else:
        sys.executable = sys.argv[2]  # so that the kernels of a command are forks too
    sys.argv = [option, *rest]
    search_first([folder, *environment.get("PYTHONPATH", "").split(os.pathsep)])
    try:
        if option == "-m":
            runpy.run_module(target, run_name="__main__", alter_sys=True)
        else:
            exec(target, {"__name__": "__main__"})
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
            return 1
        return stop.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def answer(connection):
    """Run a client's request in a further fork, and return its exit status, or None to decline."""
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    request = marshal.load(connection.makefile("rb"))
    if not fork_will_do(*request):
        return None
    if child := os.fork():
        threading.Thread(target=end_with, args=[connection.fileno()], daemon=True).start()
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    reopen = partial(open, encoding="utf-8", closefd=False)
    sys.stdout = sys.__stdout__ = reopen(1, "w")
    sys.stderr = sys.__stderr__ = reopen(2, "w", buffering=1, errors="backslashreplace")
    status = run(*request)
    atexit._run_exitfuncs()  # a whole shutdown of Python would take longer than most runs
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def end_with(descriptor):
    """Kill this process and its group as soon as the other end of a socket or a pipe is closed."""
    try:
        os.read(descriptor, 1)
    finally:
        os.killpg(0, signal.SIGKILL)


def serve(listener):
    """Answer the clients, until the tests close our standard input."""
    preload()
    if not os.fork():
        end_with(0)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        connection, _ = listener.accept()
        with connection:
            if not os.fork():
                os.setsid()
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                connection.sendall(marshal.dumps(answer(connection)))
                os._exit(0)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
