"""What the structure of a network says about the size of its populations; no region can."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mtq import _linalg
from mtq._base.checks import Bools, Floats, Ints
from mtq._distribution.problem import Problem
from mtq._distribution.projection.outcomes import members
from mtq._linalg.graph import search
from mtq._moments.equations import Equations, occupiable
from mtq._network import (
    OUTSIDE,
    Effect,
    Flow,
    Network,
    Offspring,
    Profile,
    Records,
    Schedule,
    clock,
    rebuilt,
    records,
)

_STAGES = 300
"""About how many stages of a clock `ceiling` follows one by one."""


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


def environment(net: Network) -> Network:
    """Keep only the changes of state, and one queue that drains and is never fed."""
    size, jumps = len(net.states), tuple(x._replace(effect={}) for x in records(net).jumps)
    drain = Flow(0, Offspring(), 1.0, Profile(np.arange(size), np.ones(size)))
    return rebuilt(net, Records((drain,), jumps), queues=net.queues[:1], tallies=())


def possible(problem: Problem) -> Bools:
    """Mark, by state, whether it can be reached, and then each coordinate that need not be 0."""
    net = problem.net
    if any(x.laws for _, x in records(net).offspring()):  # a batch may have no mean
        net = changed(net, lambda _, x: Offspring(tuple((n, 1) for n in sorted(set(x.queues)))))
    table = occupiable(net, problem.population[: len(net.queues)], problem.law)
    return np.column_stack([table, *[table[:, 0]] * len(net.tallies)])


def multiplies(net: Network) -> bool:
    """Say whether a jump can turn each customer of a queue into several."""
    return any(n != OUTSIDE and x.most > 1 for j in records(net).jumps for n, x in j.effect.items())


def accumulates(net: Network, law: Floats) -> bool:
    """Say whether arrivals in the states of `law` can reach a place that nobody ever leaves.

    Where customers share a fate, only one descendant of each is followed, which can only make the
    populations smaller. Where they do not, a mean that grows is proof enough.
    """

    def one(n: int, x: Offspring) -> Offspring:
        if n == OUTSIDE or x.most <= 1:
            return x
        return Offspring(((n if (n, 1) in x.image else x.queues[0], 1),))

    if len(law) > 1 or any(j.effect.keys() - {OUTSIDE} for j in records(net).jumps):
        net = changed(net, one)
    means = Equations(net, 1, tallies=False)
    q = means.matrix()
    fed = q.reachable(means.start(np.zeros(len(net.queues), dtype=np.int64), law))
    fed = fed[means.monomial[fed] > 0]
    return len(fed) > 0 and not _linalg.decays(q.restrict(fed))


def ceiling(problem: Problem, t: float | None, ever: bool = False) -> float:
    """Bound the counted sum at time `t`, or `ever` up to then. The bound may be infinite.

    `worth[n]` is the most that a customer of queue n and its descendants can add to the sum. It is
    followed back from `t` through the last stages. Before them, events may come in any order.
    """
    net, events, table = problem.net, records(problem.net), possible(problem)
    end, timing = math.inf if t is None else t, clock(net)
    worth = (problem.counted * table[:, 1:].any(axis=0)).astype(float).tolist()
    ways = [(x.source, x.offspring, x.profile.states, x.schedule) for x in events.flows]
    ways += [(*item, x.source, x.schedule) for x in events.jumps for item in x.effect.items()]
    rated = [(n, x, schedule) for n, x, states, schedule in ways if table[states, 1 + n].any()]

    def most(x: Offspring) -> float:
        total = sum(k * worth[n] for n, k in members(net, x))
        for size, fates in x.laws:
            each = max(sum(k * worth[n] for n, k in members(net, fate)) for fate in fates)
            total += each and each * size.most
        return total

    def brought(live: list[tuple[int, Offspring, float]]) -> float:
        """Raise `worth` for events that each come some times. Return that of their arrivals."""
        rounds = min(len(worth), 20) + 1
        for turn in range(2 * rounds + len(worth)):  # what still rises after `rounds` has no bound
            before = worth.copy()
            for n, x, _ in reversed(live):
                if n != OUTSIDE and (value := most(x)) > worth[n]:
                    worth[n] = value if turn < rounds else math.inf
            if worth == before:
                break
        return sum(times * most(x) for n, x, times in live if n == OUTSIDE and most(x))

    total, repeats = 0.0, [_repeats(x.time, x.every, end) for x in events.timed]
    if timing is not None:
        seen = [x * ever for x in worth]  # what a customer adds if the sum is taken earlier
        begin = end * max(1 - _STAGES / max(timing.changes(0, end), 1), 0)
        line, end = timing.timeline(np.array([end]), begin or None), begin
        for stage in reversed(range(len(line.spans))):
            for k in reversed(line.timed.get(stage, [])):
                effect, repeats[k] = events.timed[k].effect, repeats[k] - 1
                total += most(effect.get(OUTSIDE, Offspring()))
                worth = [most(effect[n]) if n in effect else x for n, x in enumerate(worth)]
            worth = list(map(max, worth, seen)) if stage or begin else worth
            on = dict(zip(timing.schedules, line.levels[stage], strict=True))
            live = [(n, x, math.inf) for n, x, when in rated if stage and (not when or on[when])]
            if (total := total + brought(live)) == math.inf:
                return total
    live = [(n, x, math.inf) for n, x, schedule in rated if _begun(schedule, end)]
    for timed, times in zip(events.timed, repeats, strict=True):
        live += [(n, x, times) for n, x in timed.effect.items() if times > 0]
    total += brought(live)
    return float(total + sum(k * x for k, x in zip(problem.population, worth, strict=True) if k))


def _repeats(time: float, every: float | None, end: float) -> float:
    """Return at least how often a timed event has happened by `end`."""
    if (left := end * (1 + 1e-14) - time) < 0:
        return 0
    return 1 if every is None else left // every + 1


def _begun(schedule: Schedule | None, end: float) -> bool:
    """Say whether a rate is positive for a while before `end`."""
    if schedule is None:
        return end > 0
    return end > 0 and bool(schedule(0) or schedule.rates[schedule.times < end].any())


def routes(net: Network) -> sparse.csr_array:
    """Link each queue to those that its customers' offspring can join."""
    pairs = [(n, m) for n, x in records(net).offspring() if n != OUTSIDE for m in x.queues]
    ends = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs)), tuple(ends)), shape=(len(net.queues),) * 2)


def downstream(graph: sparse.csr_array, queues: Ints | list[int]) -> Bools:
    """Mark the queues that a path reaches from any of these, themselves included."""
    return np.isin(np.arange(graph.shape[0]), search(graph, np.array(queues, dtype=np.int64)))


def fed_by_cloning(net: Network) -> Bools:
    """Mark the queues downstream of a cloning that can be repeated on an unbounded population.

    There a population is multiplied k times with probability about 1 / k!, which is far too likely
    for an exponential moment to exist. The environment is ignored, so a queue may be marked
    needlessly, but none is missed.
    """
    graph, events = routes(net), records(net)
    labels = csgraph.connected_components(graph, connection="strong")[1]
    fed = [m for n, x in events.offspring() if n == OUTSIDE for m in x.queues]
    fed += [m for x in events.flows if x.offspring.most > 1 for m in x.offspring.queues]
    repeated = []  # pairs of a queue that is cloned again and again, and one that grows by it
    for n, image in ((n, x.image) for j in events.jumps for n, x in j.effect.items()):
        returning = sum(copies for target, copies in image if labels[target] == labels[n])
        if returning and n != OUTSIDE:
            repeated += [(n, m) for m, _ in image if returning > 1 or labels[m] != labels[n]]
    source, grows = np.array(repeated, dtype=np.int64).reshape(-1, 2).T
    return downstream(graph, grows[downstream(graph, [*fed, *grows])[source]])


def fed_by_heavy_batch(net: Network, theta: Floats) -> Bools:
    """Mark the queues downstream of a batch B for which E exp(theta B) is infinite."""
    graph, marked = routes(net), np.zeros(len(theta), dtype=bool)
    for _, offspring in records(net).offspring():
        for size, (fate, *_) in offspring.laws:
            if size.most == math.inf and fate.queue != OUTSIDE:
                far = size.law.support()[0] + 2.0 ** np.arange(51)
                logs = size.law.logpmf(far)
                known = np.flatnonzero(np.isfinite(logs))[-2:]  # some laws underflow far out
                decay = -np.diff(logs[known]) / np.diff(far[known])
                marked |= downstream(graph, [fate.queue]) & (theta >= decay.min(initial=np.inf))
    return marked
