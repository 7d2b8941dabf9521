r"""The law of a sum over independent customers, with no chain of populations at all.

Let p(s) be the chance that a customer who comes at time s is counted at t (see `fates`). Those who
were there at the start, or are added at set times, give binomial counts. Those who come alone give
a Poisson count, of mean :math:`\int \lambda p`. Batches give a compound Poisson count: the batches
of which exactly k are counted are a Poisson number, of mean
:math:`\int \lambda(s) P(\mathrm{Bin}(B, p(s)) = k)\,ds`. That integral is taken by Gauss's rule,
whose error has a bound, as the integrand is the law of a chain of B customers.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mtq._base.checks import Bools, Floats, Ints
from mtq._distribution import counts
from mtq._distribution.budget import CALL, MAX_ENTRIES, MAX_POINTS, Budget, too_large
from mtq._distribution.independent import modulated
from mtq._distribution.independent.tagged import Past, Stage, exponentials, streams
from mtq._distribution.problem import Law, Problem
from mtq._distribution.projection.outcomes import members
from mtq._linalg.metzler import EPS
from mtq._network import Network, Offspring

_SLIGHT = 1e-8
"""Tables are cheap, so they are cut at this fraction of what the tolerance allows."""
_NODES = np.array([2, 3, 4, 6, 8, 12, 16, 24, 32, 48])


class Group(NamedTuple):
    """With `probability[j]`, `size[j]` customers join `coordinate`; the sizes lack `lost`.

    Each of them also adds `sure` to a tally that is counted.
    """

    coordinate: int
    size: Ints
    probability: Floats
    lost: float
    sure: int = 0


class Sum:
    """The law of a sum of independent counts: `first + j` has `probability[j]`, within `error`."""

    def __init__(self, budget: Budget) -> None:
        self.first, self.probability, self.error = 0, np.ones(1), 0.0
        self._budget = budget

    def add(self, table: counts.Pmf, cut: float, times: int = 1) -> None:
        """Add `times` a count, whose table has one row, and drop up to `cut` of the result."""
        first, kernel = self._trimmed(int(table.first[0]), table.probability[0], cut / 2)
        old, length = self.probability, len(self.probability) + times * (len(kernel) - 1)
        if length > MAX_POINTS:
            raise too_large(f"more than {MAX_POINTS:,} points")
        self._budget.add(
            len(kernel) * (len(old) / 3 if times == 1 else len(old) + CALL) + 20 * CALL
        )
        if times == 1:
            new = np.convolve(old, kernel)
        else:
            new = np.zeros(length)
            for j, weight in enumerate(kernel):
                new[j * times : j * times + len(old)] += weight * old
        self.first, self.probability = self._trimmed(self.first + times * first, new, cut / 2)
        self.error += float(table.lost[0])

    def law(self, tol: float) -> Law:
        """Return the law, on one coordinate and one state."""
        held = np.flatnonzero(self.probability > 0)
        if self.first + len(self.probability) > 2**53:
            raise too_large("more populations than 64-bit integers can number")
        values = self.first + held[:, None]
        rounding = min(4 * EPS * (len(held) + 20), tol / 4) * (len(held) > 1)
        mass = self.probability[held]
        return Law(0 * held, values, mass, values[:0], self.error, self.error + rounding)

    def _trimmed(self, first: int, mass: Floats, cut: float) -> tuple[int, Floats]:
        low, high = (
            int(np.searchsorted(np.cumsum(x), cut / 2, "right")) for x in (mass, mass[::-1])
        )
        self.error += float(mass[:low].sum() + mass[len(mass) - high :].sum())
        return first + low, mass[low : len(mass) - high]


def poisson(problem: Problem, t: float, tol: float, budget: Budget) -> Law:
    """Return the law of the counted sum, for independent customers. See also `modulated`."""
    past, total = Past(problem, t, tol / 10, budget), Sum(budget)
    total.error += past.lost
    cut = max(_SLIGHT * tol, 1e-295)
    if len(problem.law) > 1:
        total.add(modulated.arrivals(problem, t, past, tol / 10, budget), cut)
    else:
        means, error = _means(problem.net, past, tol / 20, budget)
        total.error += 2 * error
        for k in sorted(means, reverse=True):
            total.add(counts.poisson(means[k], cut / len(means)), cut / len(means), k)
    _add_placed(total, problem, past, tol / 4, budget)
    return total.law(tol)


def _add_placed(total: Sum, problem: Problem, past: Past, cut: float, budget: Budget) -> None:
    """Add those who were there at time 0 and those added at set times, losing at most `cut`."""
    placed = [pair for stage in past.stages for pair in stage.added]
    if past.first is not None:
        image = tuple((n, k) for n, k in enumerate(problem.population.tolist()) if k)
        placed.append((Offspring(image), past.first))
    cut /= 3 * max(sum(len(x.image) + len(x.counts) + len(x.laws) for x, _ in placed), 1)
    listed = cache(lambda offspring: _groups(problem.net, offspring, cut))
    for offspring, chances in placed:
        for group in listed(offspring):
            total.add(_thinned(group, chances[None], cut, budget), cut)


def _groups(net: Network, offspring: Offspring, cut: float) -> list[Group]:
    """Split what an event brings into independent groups, each of which lacks at most `cut`."""
    found = [Group(n, np.array([k]), np.ones(1), 0.0) for n, k in members(net, offspring)]
    for size, (fate,) in offspring.laws:
        sure = sum(int(k) for _, k in fate.counts)
        found.append(Group(fate.queue, *counts.sizes(size, cut), sure))
    return found


def _thinned(group: Group, chances: Floats, cut: float, budget: Budget) -> counts.Pmf:
    """Tabulate how much of a group is counted, for each of several `chances`."""
    (p, q), rows = chances[:, group.coordinate].T, len(chances)
    budget.add(rows * _cost(group, cut) + 30 * CALL * (1 + (~_small(group, cut)).sum()))
    if len(group.size) == 1 and not group.sure:
        first, table, lost = counts.binomial(group.size[0], p, q, cut)
        return counts.Pmf(first, table * group.probability[0], lost + group.lost)
    width = int(group.size[-1]) * (1 + group.sure) + 1
    if rows * width > MAX_ENTRIES:
        raise too_large(f"more than {MAX_ENTRIES:,} sizes of a batch")
    table, lost = np.zeros((rows, width)), np.full(rows, group.lost)
    if (small := _small(group, cut)).any():
        k = np.arange(group.size[small][-1] + 1)
        mass = np.bincount(group.size[small], group.probability[small], 2 * len(k))
        ways = _ways(len(k)) * mass[k + k[:, None]]
        table[:, : len(k)] = p[:, None] ** k * (q[:, None] ** k @ ways)
    for size, weight in zip(group.size[~small], group.probability[~small], strict=True):
        first, part, lacking = counts.binomial(size, p, q, cut)
        row, column = np.nonzero(part)
        table[row, first[row] + column + size * group.sure] += weight * part[row, column]
        lost += weight * lacking
    return counts.Pmf(np.zeros(rows, dtype=np.int64), table, lost)


def _small(group: Group, cut: float) -> Bools:
    """Mark the sizes thinned by a product of matrices, in which underflow loses far below `cut`."""
    return (group.size <= math.log2(cut) + 950) & (not group.sure) & (len(group.size) > 1)


def _cost(group: Group, cut: float) -> float:
    """Return the work of thinning a group once."""
    small = _small(group, cut)
    size, large = float(group.size[small].max(initial=0)), group.size[~small]
    bands = np.minimum(large, np.sqrt(-2 * math.log(cut) * large)) + 1
    return size * (60 + size / 10) + 60 * float(bands.sum())


@lru_cache(4)
def _ways(size: int) -> Floats:
    """Return C(j + k, k) where j + k < size, and 0 elsewhere."""
    ways = np.zeros((size, size))
    ways[0] = 1
    for j in range(1, size):
        ways[j, : size - j] = np.cumsum(ways[j - 1, : size - j])
    return ways


def _means(net: Network, past: Past, cut: float, budget: Budget) -> tuple[dict[int, float], float]:
    """Return the mean number of arrivals of which k > 0 are counted, and the sum of the errors."""
    stages = [stage for stage in past.stages if stage.span]
    arrivals: dict[Offspring, Floats] = {}
    for offspring, _, _, rate, schedule in streams(net) if stages else []:
        levels = np.array([stage.levels[schedule] for stage in stages])
        arrivals[offspring] = arrivals.get(offspring, 0) + rate.sum() * levels
    alike: dict[tuple[int, float], list[int]] = {}
    for k, stage in enumerate(stages):
        alike.setdefault((id(stage.moves), stage.span), []).append(k)
    chances, spans = np.array([x.chances for x in stages]), np.array([x.span for x in stages])
    means: dict[int, float] = {}
    error = 0.0
    for offspring, rates in arrivals.items():
        sure = members(net, offspring)
        if not offspring.laws and [k for _, k in sure] == [1]:
            for some in alike.values():
                integral = past.step(stages[some[0]])[1][sure[0][0]]
                means[1] = means.get(1, 0) + float(rates[some] @ chances[some, :, 0] @ integral)
        elif (sure or offspring.laws) and (expected := float(rates @ spans)):
            share = min(cut / len(arrivals) / expected, 1e-3) / 3
            parts = _groups(net, offspring, share / (len(sure) + len(offspring.laws)))
            error += expected * share * any(stage.moves.any() for stage in stages)
            stretches = [(stages[some[0]], chances[some], rates[some]) for some in alike.values()]
            for nodes, weights in _quadrature(stretches, parts, share, budget):
                first, table, lost = _together(parts, nodes, share / len(parts), budget)
                error += float(weights @ lost)
                row, column = np.nonzero(table)
                low = max(int(first.min()), 0)
                if (counted := first[row] + column - low).max() > MAX_POINTS:
                    raise too_large(f"more than {MAX_POINTS:,} points")
                sums = np.bincount(counted, weights[row] * table[row, column])
                for k in np.flatnonzero(sums).tolist():
                    means[low + k] = means.get(low + k, 0) + sums[k]
    return {k: mean for k, mean in means.items() if k and mean}, error


def _together(parts: list[Group], chances: Floats, cut: float, budget: Budget) -> counts.Pmf:
    """Tabulate how many are counted of several groups that come at once."""
    first, table, lost = _thinned(parts[0], chances, cut, budget)
    for part in parts[1:]:
        other = _thinned(part, chances, cut, budget)
        width = table.shape[1]
        budget.add(other.probability.shape[1] * (3 * table.size + CALL))
        both = np.zeros((len(table), width + other.probability.shape[1] - 1))
        for j, column in enumerate(other.probability.T):
            both[:, j : j + width] += column[:, None] * table
        first, table, lost = first + other.first, both, lost + other.lost
    return counts.Pmf(first, table, lost)


def _quadrature(
    stretches: list[tuple[Stage, Floats, Floats]], parts: list[Group], error: float, budget: Budget
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the chances at nodes in time, and their weights, for an integral to a relative `error`.

    A stretch is a stage, with the chances and arrival rates of all those that are like it. If B
    customers each move at a rate of at most r, the derivative of order n of their law is at most
    (2 r B)^n in the sum of its absolute values. That goes into the remainder of Gauss's rule.
    """
    m = _NODES
    crowd = sum(  # a bound on the norm of B of order 2 m
        x.size[-1] * ((x.size / x.size[-1]) ** (2.0 * m[:, None]) @ x.probability) ** (0.5 / m)
        for x in parts
        if x.size[-1]
    )
    constant = 4 * special.gammaln(m + 1) - 3 * special.gammaln(2 * m + 1) - np.log(2 * m + 1)
    reach = np.exp((math.log(error) - constant) / (2 * m)) / (2 * crowd)
    width = sum(min(int(x.size[-1]), 100 * len(x.size) ** 2) + 1 for x in parts)
    plans = []
    for stage, chances, _ in stretches:
        panels = np.maximum(np.ceil(-stage.moves.diagonal().min() * stage.span / reach), 1)
        best = int((panels * m).argmin())
        plans.append((int(m[best]), int(panels[best]), len(chances)))
    cost = sum(_cost(part, error) for part in parts)
    budget.foresee(sum(count * (cost * size * rows + 3 * CALL) for size, count, rows in plans))
    nodes, weights, waiting = [], [], 0
    for (stage, ends, rates), (size, count, _) in zip(stretches, plans, strict=True):
        places, shares = _gauss(size)
        step = stage.span / count
        within = exponentials(stage.moves, step * np.append(places, 1), budget)[0]
        for _ in range(count):
            budget.add(3 * CALL + within.size * len(ends))
            *inside, ends = within[:, None] @ ends
            for chances, share in zip(inside, shares, strict=True):
                nodes.append(chances)
                weights.append(step * share * rates)
                if (waiting := waiting + len(rates)) * width > 500_000:
                    yield np.concatenate(nodes), np.concatenate(weights)
                    nodes, weights, waiting = [], [], 0
    if nodes:
        yield np.concatenate(nodes), np.concatenate(weights)


@cache
def _gauss(size: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Gauss's rule on [0, 1]."""
    places, weights = special.roots_legendre(size)
    return (places + 1) / 2, weights / 2
