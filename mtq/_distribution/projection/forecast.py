"""Estimate the work from below, so that a hopeless job is refused before it starts."""

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._base.tails import poisson_above
from mtq._distribution.budget import CALL
from mtq._distribution.problem import Problem
from mtq._distribution.projection.region import Region
from mtq._distribution.structure import multiplies
from mtq._moments import moments
from mtq._network import OUTSIDE, Network, Offspring, changed, clock, envelope, records


def least_work(problem: Problem, t: float, possible: Bools, tol: float, events: float) -> float:
    """Return the work of following the law until `t`, at no more than `events` terms a region.

    Given the path of the environment, those who come one at a time form Poisson counts, or wider
    ones. So the last region holds a Poisson law around each likely state's mean. Batches, and what
    jumps and timed events bring, only add to that, and are left out.
    """
    timing, size = clock(problem.net), len(problem.net.queues)
    work = 0.0 if timing is None else 20 * CALL * timing.changes(t)
    if multiplies(problem.net) or work > 1e9:
        return work
    net, initial = _singly(problem.net), problem.population[:size]
    arrivals, departures, spawns = _rates(envelope(net))
    travel = crossing = 0.0
    if problem.level is None and spawns:
        travel = moments.transient(net, t, initial, problem.law).mean.sum() - initial.sum()
    elif problem.level is None and timing is None:
        travel = initial @ -np.expm1(-t * departures.min(axis=0))
    few = 10 if timing is None else 1e4 + 10 * timing.changes(t)
    if arrivals.max() * t > few or spawns or len(problem.population) > 3:
        means_at_t = moments.transient(net, t, None, problem.law)
        likely = np.flatnonzero(means_at_t.state_probabilities > tol**0.25)
        chances = means_at_t.state_probabilities[likely]
        means = means_at_t.mean_by_state[likely] / chances[:, None]
        totals = [np.full(len(likely), means_at_t.total[name]) for name in net.tallies]
        counts = np.column_stack([means, *totals])
        if problem.level is not None:
            counts = counts * ~problem.counted
        travel = max(travel, float(chances @ counts[:, :size].sum(axis=1)))
        if likely.size and counts.max() < 1e9:
            points = len(_poisson_region(counts, tol / chances[:, None]).points(possible)[0])
            rates = arrivals[likely] + (departures[likely] * means).sum(axis=1)
            crossing = 10 * points * min(rates.max() * t / 2, events) * (timing is None)
    # A region at least the square root of the distance wide has to travel with the customers.
    return work + float(max(100 * min(max(travel, 0), 1e30) ** 1.5, crossing))


def _poisson_region(means: Floats, tail: Floats) -> Region:
    """Return a region that Poisson counts of these means [K, N] leave with more than `tail`."""
    means, depth = np.column_stack([means, means.sum(axis=1)]), -np.log(tail)
    low, high, step = means - np.sqrt(depth * means), means, np.sqrt(2 * depth * means) + depth
    for _ in range(8):
        step = step / 2
        high = high + step * (poisson_above(np.floor(high + step), means) > tail)
    return Region(low.min(axis=0).clip(0).astype(np.int64), high.max(axis=0).astype(np.int64))


def _singly(net: Network) -> Network:
    """Leave out the batches and what jumps and timed events bring, and count nothing twice."""

    def single(queue: int, offspring: Offspring) -> Offspring:
        counts = tuple((z, 1.0) for z, _ in offspring.counts)
        if offspring.most <= 1 and queue != OUTSIDE:
            return offspring._replace(counts=counts)
        image = tuple((n, min(k, 1 + (n == queue))) for n, k in offspring.image)
        return Offspring(image, counts)

    return changed(net, single, bringing=False)


def _rates(net: Network) -> tuple[Floats, Floats, bool]:
    """Return the rates of arrival [I] and of departure [I, N], and whether customers spawn."""
    rates = np.zeros((len(net.states), len(net.queues) + 1))
    for source, offspring, rate, (states, factors), _ in records(net).flows:
        if (source == OUTSIDE) == bool(offspring.queues):
            rates[states, source] += rate * factors
    return rates[:, OUTSIDE], rates[:, :-1], any(x.offspring.most > 1 for x in records(net).flows)
