"""The cheapest set of rates that meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq.design._function import check_function, finite, measured, read_bounds
from mtq.design._threshold import FAR, Status, least_rate

_ROUNDS = 40


@dataclass(frozen=True, repr=False)
class Optimum(Summary):
    """The answer of :func:`least_effort` or :func:`cheapest_pair`.

    Attributes
    ----------
    status : {"met", "never", "always"}
        "never" if no rates within the bounds meet the target, "always" if the cheapest ones do.
    rates : tuple of float, or None
        The best rates, which meet the target. None for "never".
    cost : float or None
        What they cost. None for "never".
    value : float
        The result at `rates`. For "never" it is the best that the bounds allow.
    limit : float
        The target.
    """

    status: Status
    rates: tuple[float, ...] | None
    cost: float | None
    value: float
    limit: float

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("limit", shown(self.limit))]
        if self.rates is None:
            return "Target never met", [*rows, ("best value", shown(self.value))]
        title = "Target always met" if self.status == "always" else "Cheapest design"
        best = [("rates", self.rates), ("cost", self.cost), ("value", self.value)]
        return title, [*((label, shown(x)) for label, x in best), *rows]


def least_effort(
    measure: Callable[[Floats], float],
    limit: float,
    size: int,
    *,
    costs: ArrayLike = 1,
    bounds: tuple[ArrayLike, ArrayLike] = (0, math.inf),
    start: ArrayLike | None = None,
) -> Optimum:
    r"""Minimise :math:`\sum_n c_n x_n` subject to :math:`f(x) \le \text{limit}` (Section 3.1).

    Parameters
    ----------
    measure : callable
        The result f as a function of an array of `size` rates, such as the loss fraction as a
        function of the repair rates. It must be smooth, and fall as any rate grows.
    limit : float
        The most that f may be.
    size : int
        The number of rates.
    costs : float or one per rate, optional
        The positive cost c of one unit of each rate.
    bounds : (low, high), optional
        The rates allowed; each end is a number or one per rate. Optimal rates may lie on a bound.
    start : array, optional
        Search from these rates alone, which is about `size` times faster.

    Returns
    -------
    Optimum

    Notes
    -----
    Spending equally on all rates decides, by :func:`least_rate`, whether the target can be met.
    Sequential quadratic programming then descends from that design and from one that favours each
    rate, and the cheapest end point is kept. It always meets the target. If f is convex it is the
    global optimum, with a relative error near 1e-9 in the cost and 1e-4 of the total in each rate.
    Otherwise it is the best of these local optima.

    Examples
    --------
    >>> best = least_effort(lambda x: 9 / (1 + x[0]) + 0.1 / (1 + x[1]), 3.1, size=2)
    >>> [round(rate, 6) for rate in best.rates]
    [2.0, 0.0]
    """
    check_function("measure", measure)
    limit, size = finite("limit", limit), checks.count("size", size)
    low, high = read_bounds("bounds", bounds, (size,))
    prices = _prices("costs", costs, (size,) if checks.reals("costs", costs).shape else ())
    guess = None if start is None else checks.nonnegative("start", start, (size,))
    room = (high - low) * prices
    seen: dict[bytes, float] = {}

    def rates(spent: Floats) -> Floats:
        return np.where(spent >= room, high, low + spent / prices)

    def value(spent: Floats) -> float:
        if (key := spent.tobytes()) not in seen:
            seen[key] = measured(measure, rates(spent))
        return seen[key]

    def evenly(rate: float) -> Floats:
        return np.minimum(rate * prices.max(), room)

    try:
        even = least_rate(lambda rate: measure(rates(evenly(rate))), limit)
    except ModelError as error:
        error.add_note("This arose while raising all the rates together from their low bounds.")
        raise
    if even.rate is None:
        return Optimum("never", None, None, even.value, limit)
    best, found = evenly(even.rate), even.value
    if even.status == "met":
        favoured = best.sum() * (0.9 * np.eye(size) + 0.1 / size)
        starts = [best, *favoured] if guess is None else [(guess - low) * prices]
        ends = [_descend(value, limit, spent.clip(0, room), room) for spent in starts]
        if ends[0] is None and guess is not None:
            ends = [_descend(value, limit, best, room)]
        for end in ends:
            if end is not None and end.sum() < best.sum() * (1 - 1e-10):
                best, found = end, value(end)
    chosen = rates(best)
    return Optimum(
        even.status, tuple(chosen.tolist()), float(np.sum(prices * chosen)), found, limit
    )


def cheapest_pair(
    measure: Callable[[float, float], float],
    limit: float,
    *,
    uptime_cost: float = 1,
    repair_cost: float = 1,
    failure_bounds: tuple[float, float] = (0, math.inf),
    repair_bounds: tuple[float, float] = (0, math.inf),
) -> Optimum:
    r"""Find the cheapest failure and repair rates that meet a target (end of Section 4.1).

    Minimises :math:`\varrho^{(u)} / \gamma^{(u)} + \varrho^{(d)} \gamma^{(d)}` subject to
    :math:`f(\gamma^{(u)}, \gamma^{(d)}) \le \text{limit}`. This is :func:`least_effort` in the mean
    up-time and the repair rate, with the same method and accuracy.

    Parameters
    ----------
    measure : callable
        ``measure(failure, repair)``. It must rise with the first rate and fall with the second.
    limit : float
        The most that it may be.
    uptime_cost, repair_cost : float, optional
        The positive costs of one unit of mean up-time and of one unit of repair rate.
    failure_bounds, repair_bounds : (float, float), optional
        The rates allowed. An infinite failure rate is evaluated as 1e15.

    Returns
    -------
    Optimum
        Its `rates` are (failure, repair).

    Examples
    --------
    >>> best = cheapest_pair(lambda failure, repair: failure / (failure + repair), 0.1)
    >>> [round(rate, 3) for rate in best.rates], round(best.cost, 6)
    ([0.333, 3.0], 6.0)
    """
    check_function("measure", measure)
    costs = [_prices("uptime_cost", uptime_cost, ()), _prices("repair_cost", repair_cost, ())]
    rarest, most = read_bounds("failure_bounds", failure_bounds)
    checks.require("failure_bounds: high", most, most > 0, "above 0, or the cost is infinite")
    slowest, fastest = read_bounds("repair_bounds", repair_bounds)

    def failure(uptime: float) -> float:
        return float(np.clip(1 / uptime if uptime else math.inf, rarest, most))

    best = least_effort(
        lambda x: measure(failure(x[0] or 1 / FAR), float(x[1])),
        limit,
        2,
        costs=costs,
        bounds=([1 / most, slowest], [1 / rarest if rarest else math.inf, fastest]),
    )
    if best.rates is None:
        return best
    return replace(best, rates=(failure(best.rates[0]), best.rates[1]))


def _prices(field: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    prices = checks.nonnegative(field, value, shape)
    checks.require(field, prices, prices > 0, "above 0; to fix a rate, give it equal bounds")
    return prices


def _descend(
    value: Callable[[Floats], float], limit: float, spent: Floats, room: Floats
) -> Floats | None:
    """Improve the amounts spent until a fresh search gains nothing; None if none is feasible."""
    best = spent if value(spent) <= limit else None
    for _ in range(_ROUNDS):
        if not spent.any():
            return best
        found = _topped_up(value, limit, _local_search(value, limit, spent, room), room)
        if found is None or (best is not None and found.sum() > best.sum() * (1 - 1e-10)):
            return best
        best = spent = found
    raise LimitError(
        f"the search for the cheapest rates did not settle in {_ROUNDS} rounds; "
        "check that the result is a smooth function of the rates, or narrow the bounds"
    )


def _local_search(
    value: Callable[[Floats], float], limit: float, spent: Floats, room: Floats
) -> Floats:
    """Run SLSQP once, in units that make the slopes and curvatures near `spent` about 1."""
    from scipy.optimize import Bounds, minimize

    total = spent.sum()
    weights = np.sqrt(np.where(spent > 0, np.maximum(spent / total, 1e-8), 1e-2))
    unit = total * weights
    slope = abs(value(spent * 0.99) - value(spent)) * 100
    slope = slope if 0 < slope < math.inf else abs(limit) or 1

    def slack(x: Floats) -> float:
        # The inverse sinh keeps the sign, and tames the cliff that a rate near 0 can be.
        return math.asinh(max(-1e100, (limit - value((x * unit).clip(0, room))) / slope))

    x = minimize(
        lambda x: weights @ x,
        spent / unit,
        jac=lambda x: weights.copy(),
        method="SLSQP",
        bounds=Bounds(0, room / unit),
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-11, "eps": 1e-6, "maxiter": 30},
    ).x
    return np.where(x < 1e-10, 0, np.where(x > room / unit - 1e-10, room, x * unit))


def _topped_up(
    value: Callable[[Floats], float], limit: float, spent: Floats, room: Floats
) -> Floats | None:
    """Spend a little more until the target is met, since SLSQP ends on either side of it."""
    for extra in (0, *np.logspace(-12, 2, 15)):
        more = np.minimum(spent * (1 + extra), room)
        if value(more) <= limit:
            return more
    return None
