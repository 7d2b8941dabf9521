"""The exact chance that a queue, a sum or a tally is above a level, to a relative tolerance."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mtq._base import checks
from mtq._base.errors import LimitError
from mtq._distribution import target
from mtq._distribution.budget import Budget
from mtq._distribution.lumping import reduced
from mtq._distribution.methods import counted_law
from mtq._distribution.structure import ceiling
from mtq._network import Initial, Network, State, start

_SMALLEST = 1e-290
_ROUNDING = 1e-12
"""The relative error that rounding is taken to leave in a probability."""


class UnderflowError(LimitError):
    """A chance that is too small for floating point."""


class Exceedance(NamedTuple):
    """A probability, which is within `error` of `value`."""

    value: float
    error: float


@np.errstate(all="ignore")
def exceedance(
    net: Network,
    t: float,
    of: target.Of,
    above: float,
    *,
    ever: bool = False,
    initial: Initial = None,
    state: State = 0,
    rtol: float = 1e-6,
    budget: float = 1e9,
) -> Exceedance:
    """Return P(of > above) at time `t`, or `ever` until then, with an error of `rtol` times it.

    The value is 0 only if the event is impossible. LimitError is raised if the answer would take
    more than about `budget` operations, or is too small for floating point, or if a tally's values
    are not the multiples of one unit.
    """
    population, law = start(net, initial, state)
    t, rtol, chosen = checks.rate("t", t), checks.positive("rtol", rtol), target.read(net, of)
    checks.require("above", given := checks.reals("above", above), np.isfinite(given), "finite")
    if above < 0:
        return Exceedance(1.0, 0.0)
    level, units = in_units(net, chosen, float(above))
    problem = reduced(net, population, law, chosen, units)
    if ceiling(problem, t, ever and chosen.tally is None) <= level:
        return Exceedance(0.0, 0.0)
    if ever or chosen.tally is not None:  # a tally never falls
        problem = problem._replace(level=level)
    allowed, rtol = Budget(budget), max(rtol, 4 * _ROUNDING)
    tol = min(rtol * 1e-4, 1e-8)
    while True:
        found = counted_law(problem, t, tol, allowed)
        value = found.passed + float(found.probability[found.population[:, 0] > level].sum())
        if value and (error := found.missing + _ROUNDING * value) <= rtol * value:
            return Exceedance(min(value, 1.0), error)
        if tol <= _SMALLEST:
            most = max(value + found.missing, _SMALLEST)
            raise UnderflowError(f"the chance is at most {most:.1e}, too small for floating point")
        tol = max(min(rtol * value / 2, tol / 10) if value else tol**2, _SMALLEST)


def in_units(
    net: Network, chosen: target.Target, above: float
) -> tuple[int, Callable[[float], int]]:
    """Count in whole units. One amount that passes the level is as good as another."""
    if min(target.amounts(net, chosen), default=0) > above:
        return 0, lambda _: 1
    unit = target.unit(net, chosen)
    level = min(
        math.floor(Fraction(above) / unit * (1 + Fraction(target.SLACK) * (unit.denominator > 1))),
        2**53 - 1,
    )
    return level, lambda amount: min(round(Fraction(amount) / unit), level + 1)
