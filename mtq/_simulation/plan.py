"""Choose a method and a block size, and refuse a job that would not end.

A few pilot paths with a fixed seed show how many steps each method needs, and a scout, on
which rare events are common, what the pilot may have missed. Costs come from counts and never from
a clock, so the plan is the same on every machine and for every seed.
"""

import math
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._base.errors import LimitError
from mtq._base.parallel import stream
from mtq._network import OUTSIDE, Flow, Jump, Profile, rebuilt, records
from mtq._simulation.flat import FlatNetwork
from mtq._simulation.gillespie import Gillespie
from mtq._simulation.leap import Leap
from mtq._simulation.tagged import TooManyStatesError, obstacle
from mtq._simulation.walk import Job, Walk

MAX_SECONDS = 86_400
"""The most estimated work for one core."""

_BRIEF_SECONDS = 1.0
_BEARABLE_SECONDS = 10.0
_NEGLIGIBLE = 1e-4
"""An event that all the paths together expect less often does not sway the choice."""
_PILOT_PATHS, _SCOUT_PATHS = 8, 32
_PILOT_STEPS = 24, 1200
"""The pilot's steps before the first verdict, and before a refusal or one against leaping."""


class Plan(NamedTuple):
    """A method, its paths per block, steps per path, and seconds per step of one block."""

    method: str
    block: int
    steps: float
    step_seconds: float

    def seconds(self, paths: int) -> float:
        """Estimate the time that one core takes."""
        return self.steps * self.step_seconds * math.ceil(paths / self.block)

    def refusal(self) -> LimitError:
        """Word the complaint about a job that would not end."""
        hint = (
            "method='leap', whose cost does not grow with the number of customers"
            if self.method == "gillespie"
            else "a model whose environment jumps less often"
        )
        return LimitError(
            f"method {self.method!r} needs about {self.steps:.0e} steps a path, so this would run "
            f"for more than a day; use a shorter t, fewer paths, or {hint} "
            "(mtq.transient gives the moments without simulating)"
        )


def _plan(method: str, job: Job, paths: int, steps: float, places: int, batches: float) -> Plan:
    """Price a step. The constants are rough timings in nanoseconds; their ratios matter most."""
    flat = job.flat
    width = flat.width + len(flat.source) + len(records(flat.net).usages)
    block = min(paths, 1024 if method == "gillespie" else 16_384, max(1, 2**22 // width))
    steps += len(job.times) - 1
    if method == "gillespie":
        step = 6e4 + block * (80 + 8 * width)
    else:
        states, draw = min(len(flat.net.states), block), 400 + 30 * places**2 + 0.2 * places**3
        step = 6e4 + states * 2e5 + block * (draw + batches / steps * (400 + 100 * places))
        if flat.flow_level.any() and flat.clock is not None:
            kinds = sum(len(schedule.times) for schedule in flat.clock.schedules)
            step += min(kinds, block) * 2e5 + block * 4 * draw
    return Plan(method, block, steps, 1e-9 * step)


class _Pilot(Leap):
    """Leaps, and estimates how many events it has leapt over."""

    rough = True

    def __init__(self, job: Job, paths: int, rng: np.random.Generator) -> None:
        super().__init__(job, paths, rng)
        line, self.events = self.legs.line, 0.0
        mean = (line.spans / total) @ line.levels if (total := line.spans.sum()) else line.levels[0]
        self._levels = mean[job.flat.flow_level]

    def drift(self, span: Floats) -> None:
        flat, before = self.flat, self.values[:, : self.flat.queues].copy()
        super().drift(span)
        rates = flat.flow_rates(self.state) * self._levels * self.values[:, flat.source]
        # The closing rate misses a queue that has drained; its customers made one move at least.
        drained = np.maximum(before - self.values[:, : flat.queues], 0).sum(axis=1)
        self.events += float(np.maximum(rates.sum(axis=1) * span, drained).sum())


def _plans(pilot: Walk, taken: int, jobs: dict[str, Job], paths: int) -> list[Plan]:
    """Return a plan for each method, cheapest first, at the pilot's pace so far."""
    covered = max(float(pilot.done().sum()), 1e-200)
    steps, places, batches = dict.fromkeys(jobs, taken / covered), 0, 0.0
    if isinstance(pilot, _Pilot):
        places, (batches, members) = pilot.leaper.widest, pilot.leaper.drawn / covered
        stages = len(pilot.legs.line.ends) - len(pilot.legs.ends)
        steps["gillespie"] = (taken + pilot.events) / covered + members + stages
    plans = [_plan(name, job, paths, steps[name], places, batches) for name, job in jobs.items()]
    return sorted(plans, key=lambda plan: plan.seconds(paths))


def _forecast(pilot: Walk, jobs: dict[str, Job], paths: int, budget: int) -> list[Plan]:
    """Return a plan for each method, cheapest first, unless none can run `budget` paths in time.

    A pilot that has not ended is extended at its pace so far.
    """
    taken = 0
    for step in range(1, _PILOT_STEPS[1] + 1):
        taken += pilot.step().size
        if pilot.running.size and step % _PILOT_STEPS[0]:
            continue
        plans = _plans(pilot, taken, jobs, paths)
        against = len(plans) > 1 and plans[0].method == "gillespie"
        if against and pilot.running.size and step < _PILOT_STEPS[1]:
            continue  # events look cheap while the network is still filling
        if plans[0].seconds(budget) <= MAX_SECONDS:
            return plans
        if not pilot.running.size:
            break
    raise min(plans, key=lambda plan: (plan.steps, plan.method != "leap")).refusal()


def _hastened(job: Job, paths: int) -> Job | None:
    """Return the job with its rare events made common, or None if it has none.

    An event is rare if a pilot would miss it, and yet some path of the real run might not.
    """
    net, horizon = job.flat.net, float(job.times[-1])
    events, crowd = records(net), 1.0 + job.population.sum(dtype=float)

    def rare(expected: Floats) -> Bools:
        return (expected < 1) & (expected * paths > _NEGLIGIBLE)

    def hastened(event: Flow | Jump, rates: Floats, customers: float = 1) -> Floats:
        peak = 1 if event.schedule is None else event.schedule.rates.max()
        expected = rates * (peak * horizon * customers)
        changed.append(rare(expected).any())
        return rates / np.where(rare(expected), expected, 1)

    changed = [rare(2 * job.law).any()]
    law = np.where(rare(2 * job.law), 0.5, job.law)
    jumps = [jump._replace(rate=hastened(jump, jump.rate)) for jump in events.jumps]
    flows = []
    for flow in job.flat.flows:
        rates = hastened(flow, flow.rate * flow.profile.factors, crowd ** (flow.source != OUTSIDE))
        profile = Profile(flow.profile.states, rates)
        flows.append(flow._replace(rate=1.0, profile=profile) if changed[-1] else flow)
    if not any(changed):
        return None
    hasty = rebuilt(net, events._replace(flows=tuple(flows), jumps=tuple(jumps)))
    return job._replace(flat=FlatNetwork(hasty, ()), law=law / law.sum())


def _most_events(job: Job) -> float:
    """Bound the mean number of flows on a path, whatever its environment does."""
    flat, horizon = job.flat, float(job.times[-1])
    if flat.clock or flat.batched.any():
        return math.inf
    growth = 0.0
    for jump in records(flat.net).jumps:
        if OUTSIDE in jump.effect and jump.effect[OUTSIDE].queues:
            return math.inf
        if (most := max((x.most for x in jump.effect.values()), default=0)) > 1:
            growth += max(float(jump.rate.max()) * horizon, 1) * (most - 1)
    rates = np.bincount(flat.source + 1, flat.flow_rates.peaks, 2).tolist()
    customers = float(job.population.sum(dtype=float)) + rates[0] * horizon
    customers *= math.exp(min(growth, 700))
    return (rates[0] + customers * max(rates[1:])) * horizon


def _busy(pilot: Job, jobs: dict[str, Job], paths: int, plans: dict[str, Plan]) -> bool:
    """Say whether a rare stretch could make Gillespie far slower than its forecast and a leap."""
    bearable = max(_BEARABLE_SECONDS, 10 * max(plan.seconds(paths) for plan in plans.values()))
    if plans["gillespie"]._replace(steps=_most_events(pilot)).seconds(paths) < bearable:
        return False
    if (hasty := _hastened(pilot, paths)) is None:
        return False
    scout, taken = _Pilot(hasty, _SCOUT_PATHS, stream(0, 0)), 0
    try:
        while scout.running.size and taken < _SCOUT_PATHS * _PILOT_STEPS[0] * 4:
            taken += scout.step().size
    except LimitError as error:  # unless the network is too wide, a count has overflowed
        return not isinstance(error, TooManyStatesError)
    seconds = {plan.method: plan.seconds(paths) for plan in _plans(scout, taken, jobs, paths)}
    return seconds["gillespie"] > max(bearable, seconds["leap"])


def choose(jobs: dict[str, Job], paths: int, shared: bool) -> Plan:
    """Return the cheapest plan, given the job as each candidate method would run it.

    A method that gives more tallies is preferred while it is brief. If the work is `shared` by
    an executor, whose size is unknown, only a single block is held to the limit.
    """
    job = jobs.get("leap") or jobs["gillespie"]
    flat = job.flat if "leap" in jobs else FlatNetwork(job.flat.net, ())
    pilot, few = job._replace(flat=flat, times=job.times[-1:]), min(paths, _PILOT_PATHS)
    budget = 1 if shared else paths  # one path costs a whole block
    try:
        if obstacle(flat):
            raise TooManyStatesError
        plans = _forecast(_Pilot(pilot, few, stream(0, 0)), jobs, paths, budget)
    except TooManyStatesError:
        if "gillespie" not in jobs:
            raise
        only = {"gillespie": jobs["gillespie"]}
        plans = _forecast(Gillespie(pilot, few, stream(0, 0)), only, paths, budget)
    fullest = max(plans, key=lambda plan: len(jobs[plan.method].flat.tallies))
    plan = fullest if fullest.seconds(paths) <= _BRIEF_SECONDS else plans[0]
    named = {plan.method: plan for plan in plans}
    if plan.method == "gillespie" and "leap" in named and _busy(pilot, jobs, paths, named):
        return named["leap"]
    return plan
