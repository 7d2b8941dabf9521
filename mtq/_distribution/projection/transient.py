r"""The law at time t, by finite state projection on a region that moves with the mass.

Stopping the chain when it leaves the region can only lose probability, so the mass that is lost
bounds the error. A step that loses too much is taken again on a wider region. Steps come from
uniformization, or, once that would take too many terms, from a method whose cost follows the
logarithm of the horizon. Between the stages of a clock only the rates are set anew.
"""

import math

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._distribution.budget import Budget, too_large
from mtq._distribution.problem import Law, Problem
from mtq._distribution.projection import steps
from mtq._distribution.projection.chain import TruncatedChain
from mtq._distribution.projection.forecast import least_work
from mtq._distribution.projection.occupation import MAX_EVENTS, MAX_SECTION, OccupationTimes
from mtq._distribution.projection.outcomes import layers
from mtq._distribution.projection.region import Region, heavy
from mtq._distribution.structure import possible
from mtq._linalg.metzler import DENSE, EPS
from mtq._network import Effect, Schedule, Timeline, clock, records

_MAX_STEPS = 2000
_LONG = 6000.0
"""Past this many events, uniformization is the slower way."""
_LAGUERRE_ERROR = 1e-13
"""The error bound that one Laguerre step can reach before rounding takes over."""


def transient(problem: Problem, t: float, tol: float, budget: Budget) -> Law:
    """Return the law at time `t`, with an error of at most `tol`."""
    march = _March(problem, t, tol, budget)
    budget.foresee(least_work(problem, t, march.possible, tol, _LONG))
    if (timing := clock(problem.net)) is None:
        ends = np.array([0, t])
        line, schedules = Timeline(ends, ends, np.zeros((2, 0)), {}, np.array([1])), []
    else:
        line, schedules = timing.timeline(np.array([t])), timing.schedules
    march.steps += 8 * (len(line.spans) - 2) if len(line.spans) > 2 else 0
    timed = records(problem.net).timed
    for stage, (span, levels) in enumerate(zip(line.spans, line.levels.tolist(), strict=True)):
        march.levels = dict(zip(schedules, levels, strict=True))
        effects = [timed[k].effect for k in line.timed.get(stage, [])]
        if stage:
            march.advance(float(span))
        if effects or not stage:
            march.strike(effects)
    rounding = min(4 * EPS * march.terms, tol / 4)
    if march.lost + rounding > tol:
        raise too_large(f"an error of {march.lost:.1e} at these rates and t = {t:g}, more than tol")
    march.chain.hold(march.levels)
    return march.chain.law(march.mass, march.lost, march.lost + rounding)


class _March:
    """The mass on its chain, as it goes through time. It starts with a call of :meth:`strike`."""

    chain: TruncatedChain
    mass: Floats

    def __init__(self, problem: Problem, t: float, tol: float, budget: Budget) -> None:
        self.problem, self.t, self.tol, self.budget = problem, t, tol, budget
        self.possible, self.steps = possible(problem), _MAX_STEPS
        self.levels: dict[Schedule, float] = {}
        self.lost = self.terms = self._taken = 0.0
        self._age, self._stride = 0.0, 64.0  # the age is how long the law has had to become smooth
        self._kept = 0.0  # how long the region has lasted
        self._solver: OccupationTimes | None = None

    def strike(self, effects: list[Effect]) -> None:
        """Apply the timed events of one instant."""
        problem, begun = self.problem, hasattr(self, "chain")
        if begun:
            state, population, mass = self._points()
        else:
            state = np.flatnonzero(problem.law)
            population, mass = np.tile(problem.population, (len(state), 1)), problem.law[state]
        allowed = self._share(0) * bool(effects)
        for effect in effects if len(mass) else []:
            cut = allowed / 2 / len(effects)
            for layer in layers(problem.net, effect, state, population, cut, self.budget):
                self.lost += float(mass @ layer.lost)
                mass = np.bincount(layer.target, mass[layer.source] * layer.probability).astype(
                    float
                )
            state, population, self.terms = layer.state, layer.population, self.terms + 20
        below, chain = ~problem.passed(population), self.chain if begun else None
        needed = population[below][heavy(mass[below], allowed / 2)] if below.any() else None
        if chain is None:
            chain = self._build(
                Region.around(problem.population[None] * 0 if needed is None else needed)
            )
        elif needed is not None and not chain.region.holds(needed).all():
            chain = self._build(chain.region.moved(needed))
        self._place(chain, state, population, mass)
        self._age, self._stride = 0.0, 64.0

    def advance(self, span: float) -> None:
        """Follow the mass for a while at the present levels."""
        left = span
        while left:
            self.chain.hold(self.levels)
            if self.chain.fastest == 0 or not self.mass[: self.chain.listed].any():
                return
            if (taken := self._taken + 1) > self.steps:
                raise too_large(f"more than {self.steps:,} steps in time (t=None is the long run)")
            self._taken, long = taken, self.chain.fastest * min(self._age, left) > _LONG
            if (tried := self._try(left)) is None:
                continue
            step, after, leak, error = tried
            if leak <= (allowed := self._share(step)):
                self.mass, self.lost, left = after, self.lost + leak + error, left - step
                self._age, self._kept = self._age + step, self._kept + step
                self._stride = min(2 * self._stride, 2048)
            else:  # long steps are dear, so make room for several
                self._widen(after, max(leak, allowed**0.7 * long), allowed)

    def _try(self, left: float) -> tuple[float, Floats, float, float] | None:
        """Return a step's length, the mass after it, its leak and its error; None to try again."""
        chain, mass, tol, age = self.chain, self.mass, self.tol, self._age
        events = chain.fastest * min(age, left)
        goal = max(_LAGUERRE_ERROR, tol / 1.5 / self.steps)
        laguerre = (
            tol >= _LAGUERRE_ERROR * self.steps / 20
            and events < MAX_EVENTS
            and chain.section <= MAX_SECTION
        )
        if events > _LONG and chain.real <= (150 if laguerre else DENSE):
            step = min(events * age, left)
            return step, *steps.square(chain, mass, step)
        if events > _LONG and laguerre:
            scale, solver = 2.0 ** math.floor(math.log2(min(age, 12 * left) / 6)), self._solver
            if solver is None or solver.rates is not chain.rate or solver.shift != 1 / scale:
                solver = self._solver = OccupationTimes(chain, 1 / scale)
            step = min(3 * scale, left)
            after, error, used = steps.laguerre(solver, mass, step / scale, goal)
            if error > goal:
                self._age = min(age, 12 * left) / 4
                return None
            self._age *= 1 if used > 16 else 2 if used > 4 else 16
            return step, after, max(mass.sum() - after.sum() - error, 0), 3 * error
        if events >= MAX_EVENTS:
            raise too_large(f"more than {MAX_EVENTS:.0e} events by t = {self.t:g} (or give t=None)")
        settled = not laguerre and chain.fastest * self._kept > _LONG
        ahead = chain.fastest * left if settled else min(chain.fastest * left, _LONG)
        self.budget.foresee(2 * ahead * (len(chain.rate) + 3 * chain.size))
        step = min(self._stride / chain.fastest, left)
        self.terms += step * chain.fastest + 20
        return step, *steps.uniformize(chain, mass, step, self._share(step))

    def _widen(self, after: Floats, leak: float, allowed: float) -> None:
        chain, region = self.chain, self.chain.region
        if self._kept:
            likely = heavy(self.mass[: chain.listed], allowed / 100)
            region, self._stride = (
                region.trimmed(chain.population[likely]),
                max(self._stride / 2, 64),
            )
        wider = chain.grown(region, np.maximum(after, self.mass * 1e-30), leak, allowed)
        self._place(self._build(wider), *self._points())

    def _points(self) -> tuple[Ints, Ints, Floats]:
        held = np.flatnonzero(self.mass[: self.chain.listed])
        return self.chain.state[held], self.chain.population[held], self.mass[held]

    def _build(self, region: Region) -> TruncatedChain:
        self._kept = 0.0
        spare = self.tol / 40 / self.t if self.t else 1.0
        return TruncatedChain(self.problem, region, self.possible, self.budget, spare)

    def _place(self, chain: TruncatedChain, state: Ints, population: Ints, mass: Floats) -> None:
        """Put these points on `chain`, with the mass that has passed the level."""
        found = chain.find(state, population) % (chain.size + 1)
        placed = np.bincount(found, mass, chain.size + 1).astype(float)
        if hasattr(self, "chain"):
            placed[chain.listed : chain.real] += self.mass[self.chain.listed : self.chain.real]
        self.chain, self.mass, self.lost = chain, placed[:-1], self.lost + placed[-1]

    def _share(self, step: float) -> float:
        """Return the loss that a step of this length is allowed."""
        return self.tol / 4 * ((step and step / self.t) + 1 / self.steps)
