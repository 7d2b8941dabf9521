"""The mean time until a queue, a sum or a tally first passes a level.

It is the time that the truncated chain spends below the level. If the passage is rare, those
equations are singular to rounding. So we cut the way into excursions from a likely point. Each is
short, and the mean is the length of one over its chance of ending in the passage: the regenerative
method (Shahabuddin 1994 samples the same ratio). The region grows until it is hardly ever left.

References
----------
Shahabuddin (1994). Importance sampling for the simulation of highly reliable Markovian systems.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._base.errors import LimitError, ModelError
from mtq._distribution.budget import Budget
from mtq._distribution.problem import Problem
from mtq._distribution.projection.chain import TruncatedChain
from mtq._distribution.projection.occupation import OccupationTimes, excursion
from mtq._distribution.projection.region import Region
from mtq._distribution.structure import possible
from mtq._distribution.support import ceiling
from mtq._distribution.target import Of
from mtq._linalg.graph import search
from mtq._network import Initial, Network, State, clock, eventual, require_constant, require_fit
from mtq._rare.question import passage

_RTOL = 1e-10
"""The share of the mean that leaving the region may cost, by our estimate."""
_RAREST = 1e-280
"""With a smaller chance per excursion, the mean is past floating point."""
_MOST_SUSPECTS = 20
"""So many points are examined for whether the passage can come from them."""


class _NeverError(ModelError):
    """The passage may never come."""


@np.errstate(all="ignore")
def mean_time(
    net: Network, of: Of, above: float = 0, initial: Initial = None, state: State = 0
) -> float:
    """Return the mean time until a queue, a sum of queues or a tally is first above a level.

    With a tally of losses this is the mean time to data loss. The relative error is below 1e-8,
    however long the time. The arguments are those of :func:`chance`.

    Raises
    ------
    ModelError
        If the level may never be passed, so that the mean is infinite, or if a Schedule or an `at`
        event still bears on it.
    LimitError
        If the chain below the level is past the limits of :func:`distribution`.

    Examples
    --------
    >>> import mtq
    >>> disks = mtq.Model(["sound", "failed"])
    >>> _ = disks.move("sound", "failed", 0.01), disks.move("failed", "sound", 50)
    >>> round(mtq.mean_time(disks.build(), "failed", above=1, initial={"sound": 2}), 6)
    250150.0
    """
    asked = passage(net, of, above, initial, state)
    if asked.above < 0:
        return 0.0
    require_fit(net, None)
    problem, level = asked.counting
    problem = problem.for_a_chain()
    if problem.population @ problem.counted > level:
        return 0.0
    timing = clock(problem.net)
    if timing is not None and timing.now is not None and not (timing.repeats or timing.settled):
        problem = problem._replace(net=eventual(problem.net))
    way_out = "call mtq.chance with ever=True for the chance by a given time"
    require_constant(problem.net, "mtq.mean_time", way_out)
    event = f"{asked.name} is above {asked.above:.15g}"
    try:
        return _mean(problem._replace(level=level))
    except _NeverError as never:
        raise ModelError(
            f"it may never happen that {event}: {never}, so the mean time is infinite; {way_out}"
        ) from None
    except LimitError as error:
        reason = str(error).partition(";")[0].replace("the distribution", "its chain")
        raise LimitError(
            f"the mean time until {event} is out of reach, or infinite: {reason}; {way_out}"
        ) from None


def _mean(problem: Problem) -> float:
    if _cannot_pass(problem):
        raise _NeverError("no events lead there from the start")
    table, budget, states = possible(problem), Budget(), np.flatnonzero(problem.law)
    region, spare = Region.around(problem.population[None], 2), 1e-30
    while True:
        chain = TruncatedChain(problem, region, table, budget, spare)
        start = np.zeros(chain.size)
        start[chain.find(states, np.tile(problem.population, (len(states), 1)))] = problem.law[
            states
        ]
        times, longest = _occupation(chain, start, _reached(chain, start))
        mean = float(times[: chain.listed].sum())
        # A path that leaves the region is taken to need twice the longest mean time inside it.
        error = float(chain.flux(times).sum()) * 2 * longest / mean
        if error <= _RTOL:
            return mean
        spare = min(spare, _RTOL / 100 / longest)
        region = chain.grown(region, times, min(error, 1), _RTOL)


def _cannot_pass(problem: Problem) -> bool:
    assert problem.level is not None
    return ceiling(problem, None, ever=True, enough=problem.level) <= problem.level


def _reached(chain: TruncatedChain, start: Floats) -> Bools:
    """Mark the points that the start can reach. Refuse if the passage cannot come from one."""
    points = np.arange(chain.size + 1)
    reached = np.isin(points, search(chain.inflow.T.tocsr(), np.flatnonzero(start)))
    can_pass = np.isin(points, search(chain.inflow, np.array([chain.listed])))
    can_leave = np.isin(points, search(chain.inflow, np.array([chain.size])))
    suspects = np.flatnonzero((reached & ~can_pass)[: chain.listed])
    trapped = suspects[~can_leave[suspects]]
    one_per_state = suspects[np.unique(chain.state[suspects], return_index=True)[1]]
    for k in [*trapped[:1], *one_per_state[:_MOST_SUSPECTS]]:
        problem = chain.problem
        law = np.eye(1, len(problem.law), chain.state[k])[0]
        if not can_leave[k] or _cannot_pass(
            problem._replace(population=chain.population[k], law=law)
        ):
            where = f" in state {problem.net.states[chain.state[k]]!r}" if len(law) > 1 else ""
            raise _NeverError(f"the network can reach a point{where} from which it cannot")
    return reached[:-1]


class _Excursion(NamedTuple):
    """The `times` at each point, and the chances of ending at the anchor and elsewhere."""

    times: Floats
    returns: float
    ends: float


def _occupation(chain: TruncatedChain, start: Floats, reached: Bools) -> tuple[Floats, float]:
    """Return the mean time at each point before the passage or the sink, and the longest wait."""
    stop = ~reached
    stop[chain.listed] = True
    solver, anchor, _ = excursion(chain, int(start.argmax()), stop, stiff=True)
    at_anchor = np.eye(1, chain.size, anchor)[0]
    cycle = _excursion(solver, anchor, at_anchor)
    if cycle.ends < _RAREST:
        raise LimitError("it is past floating point")
    first = _excursion(solver, anchor, start * (1 - at_anchor))
    from_anchor = cycle.times / cycle.ends
    longest = solver.longest(~stop & (np.arange(chain.size) < chain.listed))
    times = first.times + (start[anchor] + first.returns) * from_anchor
    return times, longest + float(from_anchor[: chain.listed].sum())


def _excursion(solver: OccupationTimes, anchor: int, source: Floats) -> _Excursion:
    """Solve for the times, and refine them until even the chance of ending has all its digits."""
    chain = solver.chain
    ending = (chain.target == chain.listed) | (chain.target == chain.size)
    times, resolved = solver.rough(source), 1.0
    while True:
        times = solver.positive(source, times, resolved / chain.size / chain.fastest)
        flow = chain.rate * times[chain.source]
        ends = float(flow[ending].sum())
        if ends >= resolved / 10 or resolved <= _RAREST or not source.any():
            return _Excursion(times, float(flow[chain.target == anchor].sum()), ends)
        resolved = max(ends, resolved * 1e-30, _RAREST)
