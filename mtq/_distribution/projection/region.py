"""A finite region on the populations, and how it follows the probability mass."""

import math
from typing import NamedTuple

import numpy as np

from mtq._base.checks import MAX_WHOLE, Bools, Floats, Ints
from mtq._distribution.budget import MAX_ENTRIES, MAX_POINTS, too_large
from mtq._distribution.projection.outcomes import spread


def heavy(mass: Floats, allowance: float) -> Bools:
    """Mark all but the lightest entries, which weigh at most `allowance` together."""
    ordered = np.sort(mass)
    light = np.searchsorted(np.cumsum(ordered), allowance, side="right")
    return mass >= ordered[min(int(light), len(mass) - 1)]


def _measures(population: Ints) -> Ints:
    return np.column_stack([population, population.sum(axis=1)])


class Region(NamedTuple):
    """The populations m with ``low <= (m_1, ..., m_N, |m|) <= high``, in every state.

    The bound on the total cuts off the far corner of the box, which is most of it when there are
    several queues.
    """

    low: Ints
    high: Ints

    @classmethod
    def around(cls, population: Ints, margin: Ints | int = 0) -> "Region":
        """Return the least region that holds these populations [K, N], with a margin."""
        measures = _measures(population)
        return cls(np.maximum(measures.min(axis=0) - margin, 0), measures.max(axis=0) + margin)

    def holds(self, population: Ints) -> Bools:
        """Mark the populations [K, N] that lie inside."""
        measures = _measures(population)
        return np.asarray(((self.low <= measures) & (measures <= self.high)).all(axis=1))

    def trimmed(self, population: Ints) -> "Region":
        """Pull in the faces that these populations have left far behind."""
        need = Region.around(population)
        slack = (need.high - need.low) // 3 + 2
        return Region(
            np.where(need.low - self.low > slack, need.low, self.low),
            np.where(self.high - need.high > slack, need.high, self.high),
        )

    def moved(self, population: Ints) -> "Region":
        """Trim the region to these populations, and stretch it to hold them all."""
        need, kept = Region.around(population), self.trimmed(population)
        return Region(np.minimum(need.low, kept.low), np.maximum(need.high, kept.high))

    def grown(self, escaped: Ints, centre: Ints, leak: float, allowed: float) -> "Region":
        """Push out the faces that the `escaped` populations cross.

        How far follows from taking the logarithm of the leak to fall a little faster than linearly
        with the distance from `centre`. It is a guess: the caller measures the leak again.
        """
        need = Region.around(escaped)
        middle = _measures(centre[None])[0]
        shortfall = math.log(allowed) / math.log(min(leak, 0.5)) - 1
        queues = max(int((self.high > self.low)[:-1].sum()), 1)
        share = min(max(0.7 * shortfall, 0.3 / queues), 1 if queues < 3 else 0.5)
        # A centre that is pressed against a face says nothing of how far the mass would go.
        least = (self.high - self.low) // 2 * (leak > 0.5)
        above, below = (np.maximum(x, least) + 1 for x in (self.high - middle, middle - self.low))
        up = np.maximum(need.high, self.high + np.ceil(share * above))
        down = np.minimum(need.low, self.low - np.ceil(share * below))
        return Region(
            np.where(need.low < self.low, np.maximum(down, 0), self.low).astype(np.int64),
            np.where(need.high > self.high, up, self.high).astype(np.int64),
        )

    def points(self, possible: Bools) -> tuple[Ints, Ints]:
        """List the states [K] and populations [K, N], in lexicographic order.

        `possible` marks the states to list, and the queues that need not be empty in each.
        """
        states, queues = len(possible), len(self.low) - 1
        if self.high[-1] >= MAX_WHOLE // queues or math.prod(self._sides()) * states >= 2**63:
            raise too_large("more populations than 64-bit integers can number")
        most = min(MAX_POINTS, MAX_ENTRIES // queues)
        high = self.high[:-1] * possible[:, 1:]
        later = high.sum(axis=1, keepdims=True) - high.cumsum(axis=1)
        state = np.flatnonzero(possible[:, 0] & (self.low[:-1] <= high).all(axis=1))
        population = np.zeros((len(state), 0), dtype=np.int64)
        for n in range(queues):
            used = population.sum(axis=1)
            first = np.maximum(self.low[n], self.low[-1] - used - later[state, n])
            last = np.minimum(high[state, n], self.high[-1] - used - self.low[n + 1 : -1].sum())
            counts = np.maximum(last - first + 1, 0)
            if counts.sum(dtype=float) > most:
                raise too_large(f"more than {most:,} points (state, population)")
            owner, offset = spread(counts)
            state = state[owner]
            population = np.column_stack([population[owner], first[owner] + offset])
        return state, population

    def keys(self, state: Ints, population: Ints) -> Ints:
        """Number points of the region, in lexicographic order."""
        sides = self._sides()
        strides = np.cumprod([1, *sides[::-1]])[::-1]
        return np.asarray(state * strides[0] + (population - self.low[:-1]) @ strides[1:])

    def _sides(self) -> list[int]:
        return list((self.high - self.low + 1)[:-1].tolist())
