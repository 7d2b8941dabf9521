"""What the events say about where customers can be, and about how heavy the tails are."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mtq import _linalg
from mtq._base.checks import Bools, Floats, Ints
from mtq._distribution.problem import Problem
from mtq._linalg.graph import search
from mtq._moments.equations import Equations, occupiable
from mtq._network import (
    OUTSIDE,
    Batch,
    Flow,
    Network,
    Offspring,
    Profile,
    Records,
    changed,
    rebuilt,
    records,
)


def environment(net: Network) -> Network:
    """Keep only the changes of state, and one queue that drains and is never fed."""
    events, size = records(net), len(net.states)
    jumps = tuple(x._replace(effect={}) for x in events.jumps)
    timed = tuple(x._replace(effect={}) for x in events.timed if x.state is not None)
    drain = Flow(0, Offspring(), 1.0, Profile(np.arange(size), np.ones(size)))
    bare = Records((drain,), jumps, timed=timed, now=events.now)
    return rebuilt(net, bare, queues=net.queues[:1], tallies=())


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
                marked |= downstream(graph, [fate.queue]) & (theta >= _decay(size))
    return marked


def _decay(size: Batch) -> float:
    """Return the rate at which the logarithm of a size's probability falls, as far out as known."""
    if size.family is None:
        last = [len(size.values) // 2, -1]
        far, logs = size.values[last].astype(float), np.log(size.probabilities[last])
    else:
        far = size.least + 2.0 ** np.arange(51)
        logs = size.family.law.logpmf(far)
    known = np.flatnonzero(np.isfinite(logs))[-2:]  # some laws underflow far out
    return float((-np.diff(logs[known]) / np.diff(far[known])).min(initial=np.inf))
