"""From the moments of a start to those at later times, or to their integrals."""

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError
from mtq._linalg import Transfers
from mtq._moments.equations import Equations
from mtq._moments.evolve import evolve
from mtq._moments.initial import InitialMoments
from mtq._moments.solution import Solution
from mtq._moments.stability import stability
from mtq._moments.variance import Origin
from mtq._network import instant_after

_QUICK_ABSCISSA = 2000
"""Up to this many unknowns, an error message can afford to give the rate of growth."""


def distinct(times: Floats) -> tuple[Floats, Ints]:
    """Return the increasing times, and where each of those given stands among them."""
    if not times.ndim:
        return times[None], np.array(0)
    return np.unique(times, return_inverse=True)


def solve(
    equations: Equations,
    initial: InitialMoments,
    times: Floats,
    extra: Transfers | None = None,
    first: int = 0,
) -> Solution:
    """Solve on the unknowns that the start can reach, and keep those numbered from `first`."""
    spans, rows = distinct(times)
    start = initial.start
    equations.check_values(len(spans), start.population, start.law)
    q = equations.matrix(extra)
    x = initial.vector(q.size)
    kept = q.reachable(x)
    values, error = evolve(equations, q, kept, x, spans, extra)
    _check_finite(equations, values, spans)
    if extra:
        low, high = np.searchsorted(kept, [first, first + len(equations.state)])
        values, kept = values[:, low:high], kept[low:high] - first
    return Solution(
        phases=start.phases,
        order=equations.order,
        monomials=equations.basis.monomials,
        state=equations.state[kept],
        monomial=equations.monomial[kept],
        values=values,
        error=error + initial.error,
        rows=rows,
        t=start.readings(times),
        now=instant_after(start.net, float(spans[-1])),
        origin=Origin(equations.order, initial, spans),
    )


def integrated(equations: Equations, start: InitialMoments, times: Floats) -> Solution:
    """Solve for the integrals of the unknowns; see `moments.integral`."""
    size, rows = len(equations.state), start.places
    if equations.clock is None:
        source = Transfers(np.array([size]), np.ones(1), np.zeros(1), 0 * rows, rows, start.values)
        start = start._replace(places=np.array([size]), values=np.ones(1))
        return solve(equations, start, times, source)
    every, ones = np.arange(size), np.ones(size)
    sums = Transfers(every, ones, 0 * ones, every, size + every, ones)
    return solve(equations, start, times, sums, first=size)


def _check_finite(equations: Equations, values: Floats, times: Floats) -> None:
    finite = np.isfinite(values.sum(axis=1))
    if finite.all():
        return
    growth = ""
    if len(equations.state) <= _QUICK_ABSCISSA and equations.clock is None:
        abscissa = stability(equations.net, equations.order).abscissa
        growth = f" (they grow like exp({abscissa:.6g} t))" if abscissa > 0 else ""
    lower = " or a lower order" if equations.order > 1 else ""
    raise LimitError(
        f"the moments of order {equations.order} overflow floating point by "
        f"t = {times[~finite][0] or times[-1]:g}{growth}; scale the arrivals down, or ask for an "
        f"earlier time{lower}"
    )
