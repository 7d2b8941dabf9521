"""Choose the way to a law."""

import math
from contextlib import suppress

import numpy as np

from mtq._base.errors import LimitError
from mtq._distribution.budget import Budget
from mtq._distribution.independent.modulated import singly
from mtq._distribution.independent.poisson import poisson
from mtq._distribution.independent.tagged import independent
from mtq._distribution.problem import Law, Problem
from mtq._distribution.projection.stationary import stationary
from mtq._distribution.projection.transient import transient
from mtq._moments.stability import stability
from mtq._network import clock


@np.errstate(all="ignore")
def joint_law(problem: Problem, t: float | None, tol: float) -> Law:
    """Return the law of the chain, at time `t` or in the long run."""
    single = len(problem.population) == len(problem.law) == 1  # the law of the sum is the joint law
    if single and clock(problem.net) and (law := _form(problem, t, tol, Budget())):
        return law
    return _chain(problem, t, tol, Budget())


@np.errstate(all="ignore")
def counted_law(problem: Problem, t: float | None, tol: float, budget: Budget | None = None) -> Law:
    """Return the law of the counted sum, on one coordinate and one state.

    With an environment, the Poisson form has no method for stiff rates. It then goes first only if
    it is cheap or the chain is thick.
    """
    budget, coordinates = budget or Budget(), len(problem.population)
    cheap = 1e9 * (coordinates > 1 or clock(problem.net) is not None)
    cheap = math.inf if len(problem.law) == 1 or coordinates > 2 else cheap
    if cheap and (law := _form(problem, t, tol, Budget(min(budget.limit, cheap)))):
        return law
    try:
        law = _chain(problem, t, tol, budget)
    except LimitError:
        if cheap < budget.limit and (law := _form(problem, t, tol, Budget(budget.limit))):
            return law
        raise
    values, which = np.unique(law.population[:, problem.counted].sum(axis=1), return_inverse=True)
    mass = np.bincount(which, law.probability).astype(float)
    return Law(0 * values, values[:, None], mass, values[:0, None], *law[4:])


def _form(problem: Problem, t: float | None, tol: float, budget: Budget) -> Law | None:
    """Return the law of the counted sum by the Poisson form, if that applies and is affordable."""
    net = problem.net
    watched = problem.level is not None and not net.tallies  # only a tally never falls back
    if watched or not independent(net) or not (len(net.states) == 1 or singly(net)):
        return None
    if t is not None or stability(net).stable:
        with suppress(LimitError, np.linalg.LinAlgError):
            return poisson(problem, math.inf if t is None else t, tol, budget)
    return None


def _chain(problem: Problem, t: float | None, tol: float, budget: Budget) -> Law:
    return stationary(problem, tol, budget) if t is None else transient(problem, t, tol, budget)
