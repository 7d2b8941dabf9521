"""Find the deliberate fault that flips each agreeing verdict: python tests/faults/flips.py NAME"""

import ast
import contextlib
import gc
import io
import multiprocessing
import os
import signal
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
from deliberate_faults import BY_NAME, FAULTS, inject

import mtq
from mtq.compendium import Chapter, _chapter
from mtq.compendium._execution import source
from mtq.compendium._verdicts import overlay

PATIENCE = 10
"""The seconds of processor time after which a statement counts as crashed under a fault."""
PRELOADED = [
    "mtq.compendium._execution.source",
    "matplotlib.pyplot",
    "IPython.display",
    "scipy.stats",
]
PRELOADED += ["sympy"]
POSSIBLE = "forkserver" in multiprocessing.get_all_start_methods() and hasattr(signal, "SIGVTALRM")
WHY_NOT = "the faults need a fork server and a timer of processor time, which Windows lacks"


def flips(notebook):
    """Map each agreeing verdict to the first fault under which it disagrees, or to None."""
    if not _judges(ast.parse(code := _code(notebook))):
        return {}
    claims, called = apart(_run, code, notebook.path.parent, None)
    found = {(claim.section, claim.what): None for claim in claims if claim.agrees}
    for fault in FAULTS:
        if None in found.values() and called.intersection(fault.targets):
            for key in disagreeing(notebook, fault.name) & found.keys():
                found[key] = found[key] or fault.name
    return found


@cache
def disagreeing(notebook, fault):
    """Return the verdicts that a chapter gives against the paper under the fault of this name."""
    claims, _ = apart(_run, _code(notebook), notebook.path.parent, fault)
    agreeing = {(claim.section, claim.what) for claim in claims if claim.agrees}
    return {(claim.section, claim.what) for claim in claims} - agreeing


def apart(*job):
    """Call a function in a process of its own."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(*job).result()


def _code(notebook):
    cells = [cell for cell in notebook.read().cells if cell.cell_type == "code"]
    return "\n".join(c.source for c in cells if "solution" not in c.metadata.get("tags", []))


def _run(code, folder, fault):
    """Run a chapter under a fault, or none. Return its claims and the targets that it called."""
    gc.freeze()
    os.chdir(folder)
    os.environ.update(MPLBACKEND="agg", TQDM_DISABLE="1")
    import matplotlib

    matplotlib.use("agg")
    warnings.simplefilter("ignore")
    called = inject(BY_NAME.get(fault))
    for name in ["extension", "figure", "slider"]:
        setattr(Chapter, name, MagicMock())
    mtq.plot.diagram = overlay.overlay = _chapter.show = MagicMock()
    overlay.grid = lambda _: np.zeros(0)  # the verdict is on the published points alone
    variables = {"__name__": "__main__", "_survived": lambda names: _survived(variables, names)}
    tree = ast.parse(code)
    if fault is not None:
        tree.body = _guarded(tree.body)
    with contextlib.redirect_stdout(io.StringIO()):
        exec(compile(ast.fix_missing_locations(tree), "chapter", "exec", optimize=1), variables)
    (chapter,) = [value for value in variables.values() if isinstance(value, Chapter)]
    return chapter._record.claims, called


def _judges(node):
    return any(
        getattr(part, "attr", "") in ("claim", "trend", "published") for part in ast.walk(node)
    )


def _guarded(statements):
    """Let each statement fail alone, so that it does not hide the verdicts after it."""
    guarded = []
    for statement in statements:
        if isinstance(statement, ast.If | ast.For | ast.With) and _judges(statement):
            statement.body = _guarded(statement.body)
        (guard,) = ast.parse(f"with _survived({sorted(_written(statement))}): pass").body
        guard.body = [statement]
        guarded.append(guard)
    return guarded


def _written(node):
    """Return the variables that a statement sets or fills."""
    if isinstance(node, ast.FunctionDef | ast.Lambda | ast.comprehension):
        return set()
    filled = getattr(node, "attr", "") in ("append", "extend", "update")
    if filled or isinstance(getattr(node, "ctx", None), ast.Store):
        while isinstance(node, ast.Attribute | ast.Subscript):
            node = node.value
        if isinstance(node, ast.Name):
            return {node.id}
    return set().union(*map(_written, ast.iter_child_nodes(node)))


@contextlib.contextmanager
def _survived(variables, names):
    """Forget what a crashed statement was to set, as a stale value could fake a flip."""

    def give_up(*_):
        raise TimeoutError

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        yield
    except Exception:
        for name in names:
            variables.pop(name, None)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


if __name__ == "__main__":
    if not POSSIBLE:
        sys.exit(f"Skipped: {WHY_NOT}")
    stuck = 0
    for notebook in source.notebooks(Path(__file__).parents[2], sys.argv[1:]):
        print(notebook.name, flush=True)
        for (_, what), fault in flips(notebook).items():
            print(f"  {fault or 'NO FAULT FLIPS IT':<40} {what}", flush=True)
            stuck += not fault
    sys.exit(bool(stuck))
