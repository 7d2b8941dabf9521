"""Write each `Stay` as ordinary events on hidden queues, one for each phase of its law.

The user's queue keeps its index, and is the phase in which a stay begins. The other phases come
after the user's queues. A customer who has already stayed for a while is in a random phase. The
solvers that need a known population get one more queue for each such time instead, as what is left
of that stay is again of phase type.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import ModelError
from mtq._network.effects import unchanged
from mtq._network.events import Effect, Flow, Offspring, Profile, Stay
from mtq._network.network import Network, check_size, rebuilt, records

_UNDERFLOW = 1e-290

Age = tuple[int, float]
"""A queue with a stay, and how long some of its customers have been there."""


class Phases(NamedTuple):
    """The network `shown` to the user, and the `net` that the solvers get.

    Queue n of `net` is part of the user's queue `owner[n]`. Those of each of `ages` start in the
    queue that it gives.
    """

    shown: Network
    net: Network
    owner: Ints
    ages: dict[Age, int]

    @property
    def hidden(self) -> bool:
        """Whether the solvers have more queues than the user."""
        return len(self.owner) > len(self.shown.queues)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Add up the last axis, which is by queue of `net`, over the phases of each queue."""
        size = len(self.shown.queues)
        if not self.hidden:
            return values
        sums = values[..., :size].copy()
        for queue in np.unique(self.owner[size:]):
            sums[..., queue] = values[..., self.owner == queue].sum(axis=-1)
        return sums


def with_phases(net: Network, ages: list[Age] | None = None) -> Phases:
    """Return the network without stays, with a place for customers of these `ages`."""
    events, size = records(net), len(net.queues)
    if not (events.stays or events.lifetimes):
        return Phases(net, net, np.arange(size), {})
    owner, places, flows = list(range(size)), {}, []
    hidden: dict[int, list[int]] = {}
    always = Profile(np.arange(len(net.states)), np.ones(len(net.states)))
    for stay in events.stays:
        elapsed = sorted({time for queue, time in ages or () if queue == stay.queue})
        moves, exits = _rates(stay, net.queues[stay.queue], np.array(elapsed))
        queues = [stay.queue, *range(len(owner), len(owner) + len(exits) - 1)]
        hidden[stay.queue] = queues[1:]
        owner += [stay.queue] * len(queues[1:])
        for time, queue in zip(elapsed, queues[moves.shape[1] :], strict=True):
            places[stay.queue, time] = queue
        flows += _flows(stay, queues, moves, exits, always)
    check_size(len(net.states), len(owner))

    def in_every_phase(effect: Effect) -> Effect:
        found = dict(effect)
        for queue, offspring in effect.items():
            found |= {phase: _in_phase(offspring, queue, phase) for phase in hidden.get(queue, ())}
        return found

    for flow in events.flows:
        each = in_every_phase({flow.source: flow.offspring})
        flows += [flow._replace(source=n, offspring=offspring) for n, offspring in each.items()]
    usages = [
        x._replace(queue=n) for x in events.usages for n in [x.queue, *hidden.get(x.queue, ())]
    ]
    events = events._replace(
        flows=tuple(flows),
        jumps=tuple(x._replace(effect=in_every_phase(x.effect)) for x in events.jumps),
        timed=tuple(x._replace(effect=in_every_phase(x.effect)) for x in events.timed),
        usages=tuple(usages),
        stays=(),
        lifetimes=(),
    )
    names = tuple(net.queues[queue] for queue in owner)  # so that a message names the user's queue
    return Phases(net, rebuilt(net, events, queues=names), np.array(owner), places)


def phase_laws(stay: Stay, name: str, elapsed: Floats) -> Floats:
    """Return the law of the phase after each increasing time in the stay, [times, phases]."""
    law = stay.law
    chain = law._entered_at_one_phase()
    present = chain.after(elapsed)
    if not len(elapsed):
        return present
    survival = present.sum(axis=1)
    # So far into its tail a fitted law says nothing, unless so long a stay has been seen.
    rarest, longest = (law._fit.rarest_lasting(), law._fit.target.longest) if law._fit else (0, 0)
    unknown = (survival < rarest) & (elapsed > longest)
    if (lost := (survival < _UNDERFLOW) & ~unknown).any():
        present[lost] = chain.after(elapsed[lost], chain.decay())
    total = present.sum(axis=1)
    for time in elapsed[unknown | ~((total > _UNDERFLOW) & (total < np.inf))][:1]:
        chance = f"below {rarest:.2g}, where its fit ends" if rarest else "nil"
        raise ModelError(
            f"elapsed[{name!r}] holds {time:g}, which the law of the stay cannot reach: the "
            f"chance of lasting so long is {chance}; check the unit of time, cap that time, or "
            "give PhaseType.approximate a time past it as latest"
        )
    return present / total[:, None]


def _rates(stay: Stay, name: str, elapsed: Floats) -> tuple[Floats, Floats]:
    """Return the rates to the law's phases and to the end: from each phase, then from each age."""
    chain = stay.law._entered_at_one_phase()
    moves, exits = chain.entry(phase_laws(stay, name, elapsed))
    return np.vstack([chain.moves, moves]), np.append(chain.exits, exits)


def _flows(
    stay: Stay, queues: list[int], moves: Floats, exits: Floats, always: Profile
) -> list[Flow]:
    """Return the moves between the phases of a stay, and its ends."""
    flows = [
        Flow(queues[i], Offspring(((queues[j], 1),)), float(moves[i, j]), always)
        for i, j in np.argwhere(moves).tolist()
    ]
    for i in np.flatnonzero(exits).tolist():
        for queue, probability, counts in stay.fates:
            offspring = unchanged(queue)._replace(counts=counts)
            if offspring != unchanged(queues[i]):
                flows.append(Flow(queues[i], offspring, float(exits[i]) * probability, always))
    return flows


def _in_phase(offspring: Offspring, queue: int, phase: int) -> Offspring:
    """Let a customer who stays in `queue` keep its `phase`. Newcomers and copies start afresh."""
    image = Counter(dict(offspring.image))
    if image[queue]:
        image = image - Counter([queue]) + Counter([phase])
    laws = []
    for law in offspring.laws:
        if len(law.fates) > 1:  # the customer itself is scattered
            fates = (x._replace(queue=phase) if x.queue == queue else x for x in law.fates)
            law = law._replace(fates=tuple(fates))
        laws.append(law)
    return Offspring(tuple(sorted(image.items())), offspring.counts, tuple(laws))
