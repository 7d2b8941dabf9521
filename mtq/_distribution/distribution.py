"""The public call for the law of the chain (X, M)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import overload

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats, Times
from mtq._base.errors import ModelError
from mtq._distribution import target
from mtq._distribution.request import Request
from mtq._distribution.result import Distribution
from mtq._distribution.target import Of
from mtq._moments import stragglers
from mtq._network import Initial, Network, State, beginning, require_constant, require_fit

_TOLERANCES = 1e-200, 0.5


@overload
def distribution(
    net: Network,
    t: float | None,
    initial: Initial = ...,
    state: State = ...,
    tol: float = ...,
    *,
    of: Of | None = ...,
) -> Distribution: ...


@overload
def distribution(
    net: Network,
    t: Sequence[float] | Floats,
    initial: Initial = ...,
    state: State = ...,
    tol: float = ...,
    *,
    of: Of | None = ...,
) -> tuple[Distribution, ...]: ...


def distribution(
    net: Network,
    t: Times | None,
    initial: Initial = None,
    state: State = 0,
    tol: float = 1e-10,
    *,
    of: Of | None = None,
) -> Distribution | tuple[Distribution, ...]:
    """Return the joint law of the populations and the environment, at time `t` or in the long run.

    Parameters
    ----------
    net : Network
        The model.
    t : float, list of float, or None
        The time, or None for the stationary law, which a Schedule or an `at` event rules out. A
        list gives a tuple of laws, in that order.
    initial : vector, mapping by queue, or Start, optional
        The population at time 0. The default is empty. A :class:`Start` also sets the clock.
    state : state, probability vector or mapping by state
        The environment at time 0.
    tol : float
        The most probability that may be unaccounted for, from 1e-200 to 0.5.
    of : queue, list of queues or tally, optional
        Give the law of this alone, where a list stands for its sum. That is often far cheaper:
        queues that cannot affect it are dropped, queues and states that it cannot tell apart are
        merged, and customers who do not feel the environment need no chain. Read the result with
        the same `of`. A tally needs a time `t`, and amounts that are multiples of one unit.

    Raises
    ------
    LimitError
        Past 1.5 million points (state, population), 20 million transitions or 2e10 operations.
    ModelError
        If a stationary law is asked for and there are several closed classes.
    UnstableError
        If omega >= 0 and no stationary law is found. Unless customers plainly pile up, this error
        is also a :class:`LimitError`: a missing law looks like one whose tail is too heavy.

    Notes
    -----
    At a time t, ``error`` is a bound on the sum of the absolute errors of all probabilities. It
    allows for rounding as far as `tol` leaves room. Rounding is relative to each probability, so a
    `tol` far below 1e-16 is meaningful: it resolves the far tail.

    In the long run, ``error`` is an estimate of the same sum: the rate at which the chain leaves
    the region, times twice the longest mean time to get from inside it to its likeliest point.

    A stationary law can exist although omega >= 0: the mean may be infinite, or customers may be
    conserved. The result is then the limit from `initial` and `state`. Otherwise they play no part.
    """
    start = beginning(net, initial, state)
    tol = checks.rate("tol", tol)
    if not _TOLERANCES[0] <= tol <= _TOLERANCES[1]:
        raise ModelError(f"tol is {tol:g}; it must be between 1e-200 and 0.5")
    times = None if t is None else checks.times(t)
    chosen = None if of is None else target.read(net, of)
    request = Request(start, chosen)
    if times is None:
        late = "give a time t, late enough for the start to be forgotten"
        require_constant(request.problem.net, "a stationary distribution", late)
        if request.problem.net.tallies:
            raise ModelError(
                f"of is the tally {of!r}, which only grows and so has no stationary law; give a "
                "time t, or get its long-run rate from mtq.stationary"
            )
        require_fit(net, None)
        return Distribution(None, request, None, request.law(None, tol), tol)

    start.require_fit(times)
    queues = range(len(net.queues)) if chosen is None else chosen.queues
    stragglers.require_none(net, times, initial, state, queues)
    spans, rows = np.unique(times, return_inverse=True)
    found = zip(
        start.readings(spans).tolist(), spans.tolist(), request.laws(spans, tol), strict=True
    )
    results = [Distribution(reading, request, span, law, tol) for reading, span, law in found]
    return tuple(results[row] for row in rows) if times.ndim else results[0]
