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
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
from deliberate_faults import BY_NAME, FAULTS, inject

import mtq
from mtq.compendium import Chapter, _chapter
from mtq.compendium._execution import source
from mtq.compendium._verdicts import overlay
from mtq.compendium._verdicts.claims import stored_claims

PATIENCE = 10
"""The seconds of processor time after which a statement counts as crashed under a fault."""
PRELOADED = ["mtq.compendium._execution.source", "mtq.design", "mtq.plot._diagram", "sympy"]
PRELOADED += ["matplotlib.pyplot", "IPython.display", "scipy.stats", "unittest.mock"]
FIRST = {
    "model": ["solvers: every A is the identity"],
    "stability": [FAULTS[0].name, "distribution: all rates / 20"],
    "rerouting": [FAULTS[0].name, "builders: detours ignored"],
    "storage_network": [FAULTS[0].name, "builders: failure and repair swapped"],
    "fast_environment": ["solvers: every A is the identity"],
}
"""The faults to try first on a chapter. This only saves time."""
POSSIBLE = "forkserver" in multiprocessing.get_all_start_methods() and hasattr(signal, "SIGVTALRM")
WHY_NOT = "the faults need a fork server and a timer of processor time, which Windows lacks"


def agreeing(claims):
    """Return the names of the verdicts that agree with the paper."""
    return {(claim.section, claim.what) for claim in claims if claim.agrees}


def flips(notebook, verdicts=None):
    """Map each stored verdict that agrees, or each of `verdicts`, to a fault that turns it."""
    found = dict.fromkeys(sorted(verdicts or agreeing(stored_claims(notebook.read()))))
    for fault in dict.fromkeys([*FIRST.get(notebook.name, []), *(x.name for x in FAULTS)]):
        if waiting := {key for key in found if not found[key]}:
            found |= dict.fromkeys(turned(notebook, fault, waiting), fault)
    return found


def turned(notebook, fault, verdicts, one_will_do=False):
    """Return those of some verdicts that go against the paper under the fault of this name."""
    claims = apart(_run, _code(notebook), notebook.path.parent, fault, verdicts, one_will_do)
    return {(claim.section, claim.what) for claim in claims} & verdicts - agreeing(claims)


def apart(*job):
    """Call a function in a process of its own."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(*job).result()


def _code(notebook):
    cells = [cell for cell in notebook.read().cells if cell.cell_type == "code"]
    return "\n".join(c.source for c in cells if "solution" not in c.metadata.get("tags", []))


def _run(code, folder, fault, verdicts, one_will_do):
    """Run a chapter under a fault, or none, until it has given the verdicts. Return its claims."""
    gc.freeze()
    os.chdir(folder)
    os.environ.update(MPLBACKEND="agg", TQDM_DISABLE="1")
    import matplotlib

    matplotlib.use("agg")
    warnings.simplefilter("ignore")
    inject(BY_NAME.get(fault))
    for name in ["extension", "figure", "slider"]:
        setattr(Chapter, name, MagicMock())
    mtq.plot.diagram = overlay.overlay = _chapter.show = MagicMock()
    overlay.grid = lambda _: np.zeros(0)  # the verdict is on the published points alone
    variables = {"__name__": "__main__", "_survived": lambda names: _survived(variables, names)}
    claims = []
    with contextlib.redirect_stdout(io.StringIO()):
        for statement in _guarded(ast.parse(code).body):
            tree = ast.fix_missing_locations(ast.Module([statement], []))
            exec(compile(tree, "chapter", "exec", optimize=1), variables)
            claims = variables["chapter"]._record.claims if "chapter" in variables else []
            given = {(claim.section, claim.what) for claim in claims} & verdicts
            if given == verdicts or (one_will_do and given - agreeing(claims)):
                break
    return claims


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
