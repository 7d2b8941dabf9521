"""Networks made from a network, which say what can happen in it, at a time or in the long run."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats, Ints
from mtq._base.errors import ModelError
from mtq._linalg import graph
from mtq._network.clock import clock
from mtq._network.events import OUTSIDE, Effect, Flow, Jump, Offspring
from mtq._network.instants import later
from mtq._network.network import Network, rebuilt, records
from mtq._network.schedule import Schedule

_Rated = TypeVar("_Rated", Flow, Jump)


def _held(events: tuple[_Rated, ...], multipliers: Mapping[Schedule, float]) -> tuple[_Rated, ...]:
    """Put these multipliers in place of their schedules, and drop the events of rate 0."""
    kept = []
    for event in events:
        if event.schedule is None or event.schedule not in multipliers:
            kept.append(event)
        elif multiplier := multipliers[event.schedule]:
            kept.append(event._replace(rate=event.rate * multiplier, schedule=None))
    return tuple(kept)


def constant(net: Network, multipliers: Floats) -> Network:
    """Return the network of one stage: its schedules held at `multipliers`, and no timed events."""
    events = records(net)
    held = dict(zip(events.schedules(), multipliers.tolist(), strict=True))
    flows, jumps = _held(events.flows, held), _held(events.jumps, held)
    return rebuilt(net, events._replace(flows=flows, jumps=jumps, timed=()))


def eventual(net: Network) -> Network:
    """Return the events that stay in force for ever: those that repeat, and the last rates."""
    events = records(net)
    last = {x: float(x.rates[-1]) for x in events.schedules() if x.period is None}
    flows, jumps = _held(events.flows, last), _held(events.jumps, last)
    repeated = tuple(event for event in events.timed if event.every is not None)
    return rebuilt(net, events._replace(flows=flows, jumps=jumps, timed=repeated))


def envelope(net: Network) -> Network:
    """Return a constant network with each schedule at its peak, and timed events as jumps."""
    if clock(net) is None:
        return net
    declared = records(net)
    events = records(constant(net, np.array([x.rates.max() for x in declared.schedules()])))
    timed = (event.as_jump(len(net.states)) for event in declared.timed)
    return rebuilt(net, events._replace(jumps=(*events.jumps, *timed)))


def since(net: Network, now: complex | None) -> Network:
    """Return the network with its clock set to just after an instant."""
    return rebuilt(net, records(net)._replace(now=now))


def instant_after(net: Network, span: float) -> complex:
    """Return the instant at which the network's clock stands after a span."""
    if (timing := clock(net)) is None:
        return complex(later(records(net).now or 0, span))
    return timing.after(span).begin


def changed(
    net: Network, change: Callable[[int, Offspring], Offspring], bringing: bool = True
) -> Network:
    """Replace every offspring by `change(queue, offspring)`.

    Unless `bringing`, jumps and timed events bring nothing of their own.
    """

    def effect(old: Effect) -> Effect:
        return {n: change(n, x) for n, x in old.items() if bringing or n != OUTSIDE}

    events = records(net)
    flows = tuple(x._replace(offspring=change(x.source, x.offspring)) for x in events.flows)
    jumps = tuple(x._replace(effect=effect(x.effect)) for x in events.jumps)
    timed = tuple(x._replace(effect=effect(x.effect)) for x in events.timed)
    return rebuilt(net, events._replace(flows=flows, jumps=jumps, timed=timed))


def clones(net: Network) -> bool:
    """Say whether some event can turn one customer into several."""
    return any(n != OUTSIDE and offspring.most > 1 for n, offspring in records(net).offspring())


def closed_class(net: Network) -> Ints:
    """Return the states that the environment ends up in, which must form a single class."""
    jumps, none = records(envelope(eventual(net))).jumps, np.zeros(0, dtype=np.int64)
    source = np.concatenate([none, *(jump.source for jump in jumps)])
    target = np.concatenate([none, *(jump.target for jump in jumps)])
    labels, closed = graph.closed_classes(len(net.states), source, target)
    if len(closed) > 1:
        classes = sorted(np.flatnonzero(labels == label).tolist() for label in closed[:5])
        named = ["{" + checks.listing(net.states[i] for i in states) + "}" for states in classes]
        if len(closed) > len(named):
            named.append("...")
        raise ModelError(
            f"the environment has {len(closed)} closed classes, {', '.join(named)}, so the long "
            "run depends on the start; connect them with jumps that never stop, or ask for a "
            "finite time"
        )
    return np.flatnonzero(labels == closed[0])
