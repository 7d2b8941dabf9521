"""A law on a region that moves with it: how mass is placed, struck by an event, and given room."""

import numpy as np

from mtq._base.checks import Bools, Floats, Ints
from mtq._distribution.budget import Budget
from mtq._distribution.problem import Problem
from mtq._distribution.projection.chain import TruncatedChain
from mtq._distribution.projection.outcomes import layers
from mtq._distribution.projection.region import Region, heavy
from mtq._network import Timed

_Points = tuple[Ints, Ints, Floats]
"""States, populations and their mass."""


class MovingLaw:
    """The `mass` on the points of a truncated `chain`. In all it has `lost` so much.

    It begins just after the timed `events` of the start, at which it may lose `allowed`. For
    `possible` and `spare`, see `TruncatedChain`.
    """

    def __init__(
        self,
        problem: Problem,
        possible: Bools,
        spare: float,
        budget: Budget,
        events: list[Timed],
        allowed: float,
    ) -> None:
        self._problem, self._possible, self._spare, self._budget = problem, possible, spare, budget
        self.lost = 0.0
        states = np.flatnonzero(problem.law)
        start = states, np.tile(problem.population, (len(states), 1)), problem.law[states]
        points, passed = self._struck(start, events, allowed)
        needed = self._needed(points, allowed if events else 0)
        region = Region.around(needed if len(needed) else 0 * problem.population[None])
        self._place(self._chain_on(region), points, passed)

    def strike(self, events: list[Timed], allowed: float) -> None:
        """Apply the timed events of one instant, and lose at most `allowed`."""
        points, passed = self._struck(self._points(), events, allowed)
        needed, chain = self._needed(points, allowed), self.chain
        if not chain.region.holds(needed).all():
            chain = self._chain_on(chain.region.moved(needed))
        self._place(chain, points, passed + self._passed())

    def widen(self, after: Floats, sink: float, allowed: float, trim: bool) -> None:
        """Make room, as a step to the mass `after` put more than `allowed` in the sink.

        With `trim`, also give up what the mass has left behind.
        """
        chain, region = self.chain, self.chain.region
        if trim:
            likely = heavy(self.mass[: chain.listed], allowed / 100)
            region = region.trimmed(chain.population[likely])
        wider = chain.grown(region, np.maximum(after, self.mass * 1e-30), sink, allowed)
        self._place(self._chain_on(wider), self._points(), self._passed())

    def _struck(
        self, points: _Points, events: list[Timed], allowed: float
    ) -> tuple[_Points, float]:
        """Return the points after some events, and the mass that was above the level on the way."""
        points, passed = self._below_level(points)
        for event in events:
            state, population, mass = points
            if not len(mass):
                break
            if event.state is not None:
                state = np.full(len(state), event.state)
            cut = allowed / 2 / len(events)
            net = self._problem.net
            for layer in layers(net, event.effect, state, population, cut, self._budget):
                self.lost += float(mass @ layer.lost)
                flow = mass[layer.source] * layer.probability
                mass = np.bincount(layer.target, flow).astype(float)
            points, more = self._below_level((layer.state, layer.population, mass))
            passed += more
        return points, passed

    def _below_level(self, points: _Points) -> tuple[_Points, float]:
        state, population, mass = points
        below = ~self._problem.passed(population)
        return (state[below], population[below], mass[below]), float(mass[~below].sum())

    def _needed(self, points: _Points, allowed: float) -> Ints:
        _, population, mass = points
        return population[heavy(mass, allowed / 2)] if len(mass) else population

    def _points(self) -> _Points:
        held = np.flatnonzero(self.mass[: self.chain.listed])
        return self.chain.state[held], self.chain.population[held], self.mass[held]

    def _passed(self) -> float:
        return float(self.mass[self.chain.listed : self.chain.real].sum())

    def _chain_on(self, region: Region) -> TruncatedChain:
        return TruncatedChain(self._problem, region, self._possible, self._budget, self._spare)

    def _place(self, chain: TruncatedChain, points: _Points, passed: float) -> None:
        state, population, mass = points
        found = chain.find(state, population) % (chain.size + 1)
        placed = np.bincount(found, mass, chain.size + 1).astype(float)
        placed[chain.listed : chain.real] += passed
        self.chain: TruncatedChain = chain
        self.mass: Floats = placed[:-1]
        self.lost += float(placed[-1])
