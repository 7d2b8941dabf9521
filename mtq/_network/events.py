"""The records in which a network keeps its events. Queues, states and tallies are indices here.

Every event replaces customers by their `Offspring`, independently of each other. A `Flow` does so
to one customer, a `Jump` or a `Timed` event to all at once. OUTSIDE stands for a queue that always
holds one customer, whose offspring are what the event itself brings: arrivals, and counts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._network.batch import Batch
from mtq._network.fitting import Trust
from mtq._network.phase_type import PhaseType
from mtq._network.schedule import Schedule

OUTSIDE = -1
"""In place of a queue: where arrivals come from and departures go."""

Counts = tuple[tuple[int, float], ...]
"""Pairs (tally, amount): what is added to the tallies."""

Image = tuple[tuple[int, int], ...]
"""Pairs (queue, copies), by queue: a column of the paper's A."""


class Fate(NamedTuple):
    """With `probability` > 0, a customer joins `queue` (OUTSIDE: leaves) and adds `counts`."""

    queue: int
    probability: float
    counts: Counts


class OffspringLaw(NamedTuple):
    """A `size` of customers, who each meet one of `fates` alone. The probabilities sum to 1.

    A random batch has one fate. A scattered customer is a size of 1 with several.
    """

    size: Batch
    fates: tuple[Fate, ...]


class Offspring(NamedTuple):
    """What takes a customer's place: `image` and `counts` for sure, plus draws from `laws`.

    The paper's events are those without laws. A customer who stays is part of the offspring.
    """

    image: Image = ()
    counts: Counts = ()
    laws: tuple[OffspringLaw, ...] = ()

    @property
    def queues(self) -> list[int]:
        """The queues that it can add to."""
        random = [
            f.queue
            for offspring_law in self.laws
            for f in offspring_law.fates
            if f.queue != OUTSIDE
        ]
        return [n for n, _ in self.image] + random

    @property
    def tallies(self) -> list[int]:
        """The tallies that it can add to."""
        random = [
            z for offspring_law in self.laws for fate in offspring_law.fates for z, _ in fate.counts
        ]
        return [z for z, _ in self.counts] + random

    @property
    def most(self) -> float:
        """The most customers that it can hold, which may be infinite."""
        random = (b.size.most for b in self.laws if any(f.queue != OUTSIDE for f in b.fates))
        return sum(copies for _, copies in self.image) + sum(random)


Effect = dict[int, Offspring]
"""The offspring of each customer, by queue. Those of the queues left out stay as they are."""


class Profile(NamedTuple):
    """A factor on a rate: `factors[k] > 0` in the increasing `states[k]`, and 0 in the rest.

    Events with equal profiles share one object, so its `id` groups them.
    """

    states: Ints
    factors: Floats

    def dense(self, size: int) -> Floats:
        """Return the factor in each of `size` states."""
        factors = np.zeros(size)
        factors[self.states] = self.factors
        return factors


class Flow(NamedTuple):
    """Each customer in `source` becomes `offspring` at `rate` times `profile` times `schedule`."""

    source: int
    offspring: Offspring
    rate: float
    profile: Profile
    schedule: Schedule | None = None


class Jump(NamedTuple):
    """The environment goes from `source[k]` to `target[k]` at `rate[k] > 0` times `schedule`.

    All the transitions of one call share a record, so 2**16 states need only a few hundred.
    """

    source: Ints
    target: Ints
    rate: Floats
    effect: Effect
    schedule: Schedule | None = None


class Timed(NamedTuple):
    """`effect` happens at `time`, and again `every` so often unless that is None.

    The environment then goes to `state`, unless that is None.
    """

    time: float
    every: float | None
    effect: Effect
    state: int | None = None

    def as_jump(self, states: int) -> Jump:
        """Return a jump of rate 1 that does the same, from each of so many states."""
        source = np.arange(states)
        target = source if self.state is None else np.full(states, self.state)
        return Jump(source, target, np.ones(states), self.effect)


class Stay(NamedTuple):
    """A customer's time in `queue` has the `law`. One of the `fates` follows."""

    queue: int
    law: PhaseType
    fates: tuple[Fate, ...]


class Usage(NamedTuple):
    """`tally` grows at `weight` times `profile` per customer in `queue`."""

    tally: int
    queue: int
    weight: float
    profile: Profile


class Records(NamedTuple):
    """All the events of a network, each kind in the order in which it was declared.

    A builder's states may stand for fitted `lifetimes`. A solver never sees these or `stays`: see
    `phases`. Its clock starts just after the instant `now` or, if that is None, just before time 0.
    """

    flows: tuple[Flow, ...] = ()
    jumps: tuple[Jump, ...] = ()
    usages: tuple[Usage, ...] = ()
    timed: tuple[Timed, ...] = ()
    stays: tuple[Stay, ...] = ()
    now: complex | None = None
    lifetimes: tuple[Trust, ...] = ()

    def schedules(self) -> list[Schedule]:
        """Return the distinct schedules."""
        rated: list[Flow | Jump] = [*self.flows, *self.jumps]
        return list(dict.fromkeys(x.schedule for x in rated if x.schedule is not None))

    def offspring(self) -> Iterator[tuple[int, Offspring]]:
        """Yield every way in which a customer can be replaced, with the customer's queue."""
        for flow in self.flows:
            yield flow.source, flow.offspring
        for jump in self.jumps:
            yield from jump.effect.items()
        for timed in self.timed:
            yield from timed.effect.items()
