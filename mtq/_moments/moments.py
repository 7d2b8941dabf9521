"""Transient, integrated, stationary and periodic moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mtq import _linalg
from mtq._base import checks
from mtq._base.checks import Floats, Times, frozen
from mtq._base.errors import LimitError, ModelError
from mtq._moments import long_run, stragglers
from mtq._moments.equations import Equations
from mtq._moments.evolve import evolve
from mtq._moments.initial import InitialMoments, begin
from mtq._moments.results import Integral, Stationary, Transient
from mtq._moments.solution import VARIANCE_DIGITS, Solution
from mtq._moments.solve import distinct, integrated, solve
from mtq._moments.stability import require_stable
from mtq._network import (
    Beginning,
    Clock,
    Initial,
    Network,
    State,
    clock,
    eventual,
    instant_after,
    records,
    require_constant,
    require_fit,
    since,
    with_phases,
)
from mtq._network.instants import SAME_TIME


@np.errstate(all="ignore")
def transient(
    net: Network,
    t: Times,
    initial: Initial | Transient | Stationary = None,
    state: State = 0,
    order: int = 1,
) -> Transient:
    r"""Return the exact moments at time `t`, and the tallies over :math:`[0, t]`.

    At order 1 this solves Proposition 2, as Lemma 1 does. The network need not be stable, nor its
    environment irreducible.

    Parameters
    ----------
    net : Network
        The model.
    t : float or list of float
        A time, or times in any order. A list gives every result a leading time axis.
    initial : vector, mapping by queue, Start, or an earlier result, optional
        The population at time 0. The default is empty. A :class:`Start` also sets the clock.

        Given a result of at least this order, for the same queues and states, go on for `t` more
        from its latest time. The clock runs on, so the new result's ``t`` is the sum, and so do the
        tallies that both networks have. From a stationary result, both start at 0.
    state : state, probability vector or mapping by state
        The environment at time 0.
    order : int
        The highest order of joint moment wanted: 2 for variances.
    """
    times = checks.times(t)
    equations, start = begin(net, order, True, initial, state, times)
    solution = solve(equations, start, times)
    return Transient(stragglers.marked(solution, net, times, initial, state))


@np.errstate(all="ignore")
def integral(
    net: Network, t: Times, initial: Initial | Transient | Stationary = None, state: State = 0
) -> Integral:
    r"""Return :math:`\int_0^t \bar M(s)\,ds` (Lemma 2). The arguments are :func:`transient`'s.

    If :math:`x' = Qx`, its integral solves :math:`y' = Qy + x(0)` from 0. That takes one more
    unknown, where the lemma doubles their number; only a network that depends on the time needs
    that. From an earlier result, the integral covers the further `t` alone.
    """
    times = checks.times(t)
    equations, start = begin(net, 1, False, initial, state, times)
    return Integral(integrated(equations, start, times))


@np.errstate(all="ignore")
def stationary(net: Network, order: int = 1) -> Stationary:
    """Return the exact stationary moments up to `order`, and the long-run rate of each tally.

    A spare queue, which no customer can reach and which feeds none that they can, is empty.
    Growth in a state where the queue is always empty does no harm, although omega counts it.

    Raises
    ------
    UnstableError
        If moments of this order do not settle where customers can be (see :func:`stability`).
    ModelError
        If the environment has several closed classes, so that the long run depends on the start,
        or if the network depends on the time (see :func:`periodic`).
    """
    require_constant(net, "mtq.stationary")
    require_fit(net, None)
    phases = with_phases(net)
    equations = Equations(phases.net, order, tallies=True)
    x, error = long_run.stationary(equations, renumber=True)
    kept = x.nonzero()[0]
    unknowns = equations.basis.monomials, equations.state[kept], equations.monomial[kept]
    solution = Solution(phases, equations.order, *unknowns, x[None, kept], error, rows=np.array(0))
    return Stationary(solution)


@np.errstate(all="ignore")
def periodic(net: Network, t: Times, order: int = 1) -> Transient:
    """Return the exact moments of the long-run cycle, at the times `t` within it.

    The cycle lasts the least common period of the schedules and of the repeated `at` events. It
    starts just after a multiple of that period, once all that happens only once is past. The
    tallies count from then, so ``t=period`` gives them for one whole cycle.

    Raises
    ------
    UnstableError
        If the moments of this order grow from one cycle to the next (see :func:`stability`).
    ModelError
        If nothing repeats, the periods never line up, a time is past the period, or the jumps that
        go on for ever leave several closed classes.
    """
    times, timing = checks.times(t), clock(net)
    if timing is None or not timing.repeats:
        raise ModelError(
            "mtq.periodic needs a Schedule with a period, or an `at` event with `every`; call "
            + ("mtq.stationary for the long run" if timing is None else "mtq.transient instead")
        )
    period = timing.period
    checks.require("t", times, times <= period * (1 + SAME_TIME), f"within the period, {period:g}")
    phases = with_phases(net)
    require_fit(net, None)
    require_stable(phases.net, checks.count("order", order))
    repeating = eventual(phases.net)
    cycle_begins = Clock(records(repeating), None).at_a_cycle().begin
    phases = phases._replace(net=since(repeating, cycle_begins))
    equations = Equations(phases.net, order, tallies=True)
    x, error = long_run.periodic(equations)

    empty, law = long_run.recurrent(phases.net)
    start = Beginning(phases, empty, law)
    unsure = np.zeros(len(empty) + len(net.tallies), dtype=bool)
    first = InitialMoments(start, x.nonzero()[0], x[x != 0], unsure, error, cyclic=True)

    def after(spans: Floats) -> Solution:
        solution = solve(equations, first, spans)
        return replace(solution, t=spans, now=instant_after(net, float(spans.max())))

    if not stragglers.tails(net):
        return Transient(after(times))
    # A queue may have drained since the cycle before, so judge the same times of the next one.
    later, at_0 = times + Clock(records(repeating), None).period, Transient(after(np.array(0.0)))
    require_fit(eventual(net), later)
    return Transient(stragglers.marked(after(times), eventual(net), later, at_0, 0))


@np.errstate(all="ignore")
def autocovariance(net: Network, lags: Times) -> Floats:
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
    require_fit(net, None)
    phases = with_phases(net)
    settled = stationary(phases.net, order=2)._solution
    size, hidden = len(net.queues), len(phases.owner)
    moments = Stationary(replace(settled, phases=phases))
    mean, variance = moments.mean, moments.variance
    spans, rows = distinct(np.abs(given))
    _linalg.check_values(given.size, size * size)
    equations = Equations(phases.net, 1, tallies=False)
    q, result = equations.matrix(), np.zeros((len(spans), size, size))
    for n in np.flatnonzero(mean).tolist():
        # Weighted by M_n(0), the later population follows the equations of the means.
        parts = np.flatnonzero(phases.owner == n).tolist()
        x = np.sum([_weighted_by(settled, part) for part in parts], axis=0).ravel()
        kept = q.reachable(x)
        values, error = evolve(equations, q, kept, x, spans)
        if (error * mean**2 > 10.0**-VARIANCE_DIGITS * variance).any():
            raise LimitError(
                "a variance is so small beside its mean squared that the autocovariance would "
                "have fewer than 4 digits right; scale the arrivals down, or use mtq.simulate"
            )
        sums = np.array([np.bincount(equations.monomial[kept], v, hidden + 1) for v in values])
        result[:, n] = phases.summed(sums[:, 1:]) - mean[n] * mean
    result = result[rows]
    return frozen(np.where(given[..., None, None] < 0, result.swapaxes(-1, -2), result))


def _weighted_by(settled: Solution, n: int) -> Floats:
    """Return E[M_n 1{X = i}] and then each E[M_n M_k 1{X = i}], as [I, 1 + N]."""
    pairs = [(min(n, k), max(n, k)) for k in range(len(settled.queues))]
    x = settled.by_state([(n,), *pairs])
    x[:, 1 + n] = 2 * x[:, 1 + n] + x[:, 0]
    return x
