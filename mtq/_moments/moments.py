"""Transient, integrated, stationary and periodic moments."""

import numpy as np
from numpy.typing import ArrayLike

from mtq import _linalg
from mtq._base import checks
from mtq._base.checks import Floats, Ints, frozen
from mtq._base.errors import LimitError, ModelError
from mtq._linalg import Events
from mtq._moments import long_run
from mtq._moments.equations import Equations
from mtq._moments.evolve import evolve, within_cycle
from mtq._moments.results import Integral, Solution, Stationary, Transient
from mtq._moments.stability import last_cycle, require_stable, stability
from mtq._moments.start import Start, begin
from mtq._moments.variance import Origin
from mtq._network import Initial, Network, State, clock, require_constant


@np.errstate(all="ignore")
def transient(
    net: Network,
    t: ArrayLike,
    initial: Initial | Transient | Stationary = None,
    state: State = 0,
    order: int = 1,
) -> Transient:
    r"""Return the exact moments at time `t`, and the tallies over :math:`[0, t]`.

    At order 1 this solves Proposition 2. The network need not be stable, nor its environment
    irreducible.

    Parameters
    ----------
    net : Network
        The model.
    t : float or list of float
        A time, or times in any order. A list gives every result a leading time axis.
    initial : vector, mapping by queue, or an earlier result, optional
        The population at time 0. The default is empty.

        Given a result of at least this order, for the same queues and states, go on for `t` more
        from its latest time. The clock runs on, so the new result's ``t`` is the sum, and so do the
        tallies that both networks have. From a stationary result, both start at 0.
    state : state, probability vector or mapping by state
        The environment at time 0.
    order : int
        The highest order of joint moment wanted: 2 for variances.
    """
    times = checks.times(t)
    equations, start = begin(net, order, True, initial, state)
    return Transient(_solve(equations, start, times))


@np.errstate(all="ignore")
def integral(
    net: Network, t: ArrayLike, initial: Initial | Transient | Stationary = None, state: State = 0
) -> Integral:
    r"""Return :math:`\int_0^t \bar M(s)\,ds` (Lemma 2). The arguments are :func:`transient`'s.

    If :math:`x' = Qx`, its integral solves :math:`y' = Qy + x(0)` from 0. That takes one more
    unknown, where the lemma doubles their number; only a network that depends on the time needs
    that. From an earlier result, the integral covers the further `t` alone.
    """
    times = checks.times(t)
    equations, start = begin(net, 1, False, initial, state)
    size, rows = len(equations.state), start.places
    if equations.clock is None:
        source = Events(np.array([size]), np.ones(1), np.zeros(1), 0 * rows, rows, start.values)
        start = start._replace(places=np.array([size]), values=np.ones(1))
        return Integral(_solve(equations, start, times, source))
    every, ones = np.arange(size), np.ones(size)
    sums = Events(every, ones, 0 * ones, every, size + every, ones)
    return Integral(_solve(equations, start, times, sums, first=size))


@np.errstate(all="ignore")
def stationary(net: Network, order: int = 1) -> Stationary:
    """Return the exact stationary moments up to `order`, and the long-run rate of each tally.

    A spare queue, which no customer can reach and which feeds none that they can, is empty.

    Raises
    ------
    UnstableError
        If the abscissa of this order is not negative (see :func:`stability`).
    ModelError
        If the environment has several closed classes, so that the long run depends on the start,
        or if the network depends on the time (see :func:`periodic`).
    """
    require_constant(net, "mtq.stationary")
    equations = Equations(net, order, tallies=True)
    x, error = long_run.solve(equations, renumber=True)
    kept = x.nonzero()[0]
    return Stationary(_solution(equations, kept, x[None, kept], error, None, np.array(0)))


@np.errstate(all="ignore")
def periodic(net: Network, t: ArrayLike, order: int = 1) -> Transient:
    """Return the exact moments of the long-run cycle, at the times `t` within it.

    The cycle lasts the least common period of the schedules and of the repeated `at` events. It
    starts just after a multiple of that period, once all that happens only once is past. The
    tallies count from then, so ``t=period`` gives them for one whole cycle.

    Raises
    ------
    UnstableError
        If the moments of this order grow from one cycle to the next (see :func:`stability`).
    ModelError
        If nothing repeats, the periods never line up, or a time is past the period.
    """
    times, timing = checks.times(t), clock(net)
    if timing is None or not timing.repeats:
        raise ModelError(
            "mtq.periodic needs a Schedule with a period, or an `at` event with `every`; call "
            + ("mtq.stationary for the long run" if timing is None else "mtq.transient instead")
        )
    period = timing.period
    checks.require("t", times, times <= period * (1 + 2e-15), f"within the period, {period:g}")
    equations = Equations(net, order, tallies=True)
    population, law = long_run.recurrent(net)
    require_stable(net, equations.order)
    equations.skip_unoccupied(population, law)
    q = equations.matrix()
    kept = q.reachable(equations.start(population, law))
    _linalg.check_values(times.size, len(kept))
    stages, degree = equations.stages(q, kept), equations.degrees()[kept]
    first, cycle = last_cycle(timing, stages)
    x, error = long_run.balance(stages.change(stages.product(cycle)), degree, equations.order)
    distinct, rows = _distinct(times)
    values = within_cycle(
        timing, stages, first, first + distinct, x[:, None], 0 * distinct.argsort()
    )
    unsure = np.zeros(len(net.queues) + len(net.tallies), dtype=bool)
    start = Start(population, law, kept, x, unsure, first, error)
    origin = Origin(net, equations.order, start, distinct, cyclic=True)
    _check_finite(equations, values, distinct)
    return Transient(_solution(equations, kept, values, error + stages.error, times, rows, origin))


@np.errstate(all="ignore")
def autocovariance(net: Network, lags: ArrayLike) -> Floats:
    r"""Return the stationary :math:`\operatorname{Cov}(M_n(0), M_k(\text{lag}))`, [lags, N, N].

    A single lag gives [N, N], and a negative one the transpose. It needs what
    ``stationary(net, order=2)`` needs. Like a covariance, it is accurate relative to the product
    of the two standard deviations, so a correlation that has all but died out is rounding.
    """
    given = checks.reals("lags", lags)
    checks.require("lags", given, np.isfinite(given), "finite")
    if given.ndim > 1 or not given.size:
        raise ModelError(f"lags has shape {given.shape}; give one lag or a non-empty list of them")
    require_constant(net, "mtq.autocovariance")
    settled, size = stationary(net, order=2), len(net.queues)
    spans, rows = _distinct(np.abs(given))
    _linalg.check_values(given.size, size * size)
    equations, mean, variance = Equations(net, 1, tallies=False), settled.mean, settled.variance
    q, result = equations.matrix(), np.zeros((len(spans), size, size))
    for n in np.flatnonzero(mean).tolist():
        # Weighted by M_n(0), the later population follows the equations of the means.
        pairs = [(min(n, k), max(n, k)) for k in range(size)]
        x = settled._solution.by_state([(n,), *pairs])
        x[:, 1 + n] = 2 * x[:, 1 + n] + x[:, 0]
        kept = q.reachable(x.ravel())
        values, error = evolve(equations, q, kept, x.ravel(), None, spans)
        if (error * mean**2 > 1e-4 * variance).any():
            raise LimitError(
                "a variance is so small beside its mean squared that the autocovariance would "
                "have fewer than 4 digits right; scale the arrivals down, or use mtq.simulate"
            )
        sums = np.array([np.bincount(equations.monomial[kept], v, size + 1) for v in values])
        result[:, n] = sums[:, 1:] - mean[n] * mean
    result = result[rows]
    return frozen(np.where(given[..., None, None] < 0, result.swapaxes(-1, -2), result))


def _distinct(times: Floats) -> tuple[Floats, Ints]:
    """Return the increasing times, and where each of those given stands among them."""
    if not times.ndim:
        return times[None], np.array(0)
    return np.unique(times, return_inverse=True)


def _solve(
    equations: Equations, start: Start, times: Floats, extra: Events | None = None, first: int = 0
) -> Solution:
    """Solve on the unknowns that the start can reach, and keep those numbered from `first`."""
    distinct, rows = _distinct(times)
    equations.check_values(len(distinct), start.population, start.law)
    q = equations.matrix(extra)
    x = start.vector(q.size)
    kept = q.reachable(x)
    values, error = evolve(equations, q, kept, x, start.time, distinct, extra)
    _check_finite(equations, values, distinct)
    origin = Origin(equations.net, equations.order, start, distinct)
    if extra:
        low, high = np.searchsorted(kept, [first, first + len(equations.state)])
        values, kept = values[:, low:high], kept[low:high] - first
    t = np.asarray(times + start.time) if start.time else times
    return _solution(equations, kept, values, error + start.error, t, rows, origin)


def _check_finite(equations: Equations, values: Floats, times: Floats) -> None:
    finite = np.isfinite(values.sum(axis=1))
    if not finite.all():
        # The growth rate is given if it is what overflows, and is quick to find.
        quick = len(equations.state) <= 2000 and equations.clock is None
        abscissa = stability(equations.net, equations.order).abscissa if quick else 0
        raise LimitError(
            f"the moments of order {equations.order} overflow floating point by "
            f"t = {times[~finite][0] or times[-1]:g}"
            f"{f' (they grow like exp({abscissa:.6g} t))' * (abscissa > 0)}; scale the arrivals "
            f"down, or ask for an earlier time{' or a lower order' * (equations.order > 1)}"
        )


def _solution(
    equations: Equations,
    kept: Ints,
    values: Floats,
    error: float,
    t: Floats | None,
    rows: Ints,
    origin: Origin | None = None,
) -> Solution:
    net, position = equations.net, equations.basis.position
    places = equations.state[kept], equations.monomial[kept]
    names = net.queues, net.states, net.tallies
    return Solution(*names, equations.order, position, *places, values, error, t, rows, origin)
