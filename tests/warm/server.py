"""Import the libraries once, and run each kernel or command of the tests in a fork of this process.

Starting Python and importing takes longer than most of them run. The fork server of multiprocessing
does not serve here, because Jupyter starts a kernel by a command line; `client.py` is that command.
"""

import atexit
import gc
import importlib
import inspect
import io
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import traceback
from contextlib import suppress
from functools import partial
from pathlib import Path

import matplotlib
import nbformat
import numpy as np

REPOSITORY = Path(__file__).resolve().parents[2]
INLINE = "module://matplotlib_inline.backend_inline"
POLL_SECONDS = 0.01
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
    gc.set_threshold(50_000)  # as in conftest.py
    for name in PRELOADED:
        importlib.import_module(name)
    with matplotlib.rc_context(importlib.import_module("mtq.plot").STYLE):
        figure = matplotlib.figure.Figure()
        figure.subplots().set(title="$x$", yscale="log")
        for kind in ("png", "pdf", "svg"):
            figure.savefig(io.BytesIO(), format=kind)
    for relaxed in (False, True):
        nbformat.validate(nbformat.v4.new_notebook(), relax_add_props=relaxed)
    matplotlib.rcsetup.validate_backend(INLINE)
    inspect.getmodule(compile("", "cell", "exec"))  # as for a traceback: it resolves every path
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


def become(request, streams):
    """Run a client's request on its streams, in this fork, and end with the status."""
    os.setpgid(0, 0)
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


def start(client):
    """Return the process id of a fork that serves the client, or None to decline."""
    streams = []
    try:
        _, streams, _, _ = socket.recv_fds(client, 1, 3)
        with client.makefile("rb") as sent:
            request = marshal.load(sent)
        if not fork_will_do(*request):
            return None
        if fork := os.fork():
            with suppress(OSError):
                os.setpgid(fork, fork)  # here too, so that it has its group before any `kill`
            return fork
        try:
            become(request, streams)
        finally:
            os._exit(1)
    except (EOFError, OSError):  # the client was killed as it spoke
        return None
    finally:
        for stream in streams:
            os.close(stream)


def reply(client, status):
    with client, suppress(OSError):
        client.sendall(marshal.dumps(status))


def kill(fork):
    with suppress(ProcessLookupError):
        os.killpg(fork, signal.SIGKILL)


def serve(listener):
    """Answer the clients, until the tests close our standard input."""
    preload()
    forks = {}
    while True:
        # Once it has asked, a client is silent, so its socket is ready only if it has gone.
        ready, _, _ = select.select([sys.stdin, listener, *forks], [], [], POLL_SECONDS)
        for client, fork in list(forks.items()):
            abandoned = client in ready or sys.stdin in ready
            if abandoned:
                kill(fork)
            ended, status = os.waitpid(fork, 0 if abandoned else os.WNOHANG)
            if ended:
                kill(forks.pop(client))  # whatever it has left behind
                reply(client, os.waitstatus_to_exitcode(status))
        if sys.stdin in ready:
            return
        if listener in ready:
            client, _ = listener.accept()
            if fork := start(client):
                forks[client] = fork
            else:
                reply(client, None)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
