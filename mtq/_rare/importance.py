"""Scores that say how near a path is to an event. They steer the sampler, and may be rough.

Two come from `worth`, the mean that one customer adds to the final sum, by time, state and queue.
It solves the equations of the means backwards.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mtq._base.checks import Bools, Floats, Ints
from mtq._base.errors import LimitError
from mtq._distribution.problem import Problem
from mtq._distribution.structure import possible
from mtq._linalg.graph import search
from mtq._network import Effect, Timeline, records
from mtq._rare.question import Question
from mtq._rare.splitting import LEVELS
from mtq._simulation.flat import FlatNetwork

_MOST_ENTRIES = 10_000_000
_TABLE_ENTRIES = 2**22
_DENSE = 150
_MOST_BREAKS = 100
_RESOLUTION = 0.2

_Part = tuple[Ints, Ints, Floats, Floats]
"""States before, states after, rates, and a block [3, any] of columns before, after and amounts."""


def _backward(index: Ints, parts: Iterable[_Part]) -> sparse.csr_array:
    """Add up the parts as a matrix on the pairs (state, column) whose `index` is not negative."""
    none, size = np.zeros(0, dtype=np.int64), int(index.max()) + 1
    entries, total = [(none, none, np.zeros(0))], 0
    for source, target, rate, block in parts:
        columns, goals = block[:2].astype(np.int64)
        way, k = np.nonzero(index[np.ix_(source, columns)] >= 0)
        ends = index[source[way], columns[k]], index[target[way], goals[k]]
        entries.append((*ends, rate[way] * block[2, k]))
        if (total := total + len(way)) > _MOST_ENTRIES:
            raise LimitError
    rows, goals, rates = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((rates * (goals >= 0), (rows, goals.clip(0))), (size, size))


def _block(flat: FlatNetwork, effect: Effect) -> Floats:
    matrix = flat.matrix(effect, mean=True).tocoo()
    return np.array([matrix.col, matrix.row, matrix.data])


def _parts(flat: FlatNetwork, level: int) -> Iterator[_Part]:
    """Yield the parts of the backward generator that follow one level of the schedules."""
    for flow in (flat.flows[k] for k in np.flatnonzero(flat.flow_level == level)):
        change = [(flow.source, -1.0)] * (flow.source >= 0) + flat.mean_entries(flow.offspring)
        block, (where, factors) = [(flow.source, *entry) for entry in change], flow.profile
        yield where, where, flow.rate * factors, np.reshape(block, (-1, 3)).T
    for jump in records(flat.net).jumps:
        if flat.level[jump.schedule] == level:
            yield *jump[:3], _block(flat, jump.effect)
            yield jump.source, jump.source, -jump.rate, _block(flat, {})
    for usage in flat.usages if level == 0 else ():
        where, factors = usage.profile
        yield where, where, usage.weight * factors, np.array([[usage.queue], [flat.queues], [1]])


def _mixed(generators: list[sparse.csr_array], levels: Floats) -> sparse.csr_array:
    first, *others = (x * level for x, level in zip(generators, levels, strict=True))
    return sum(others, first)


def _step(generator: sparse.csr_array) -> Floats:
    """Return about exp(generator), from implicit steps, which keep its small entries."""
    identity, dense = np.eye(generator.shape[0]), generator.toarray()
    power = np.abs(np.linalg.solve(identity - dense / 2**10, identity))
    for _ in range(10):
        power = np.minimum(power @ power, 1e100)
    return power


class Importance:
    """The scores of paths for one question.

    Attributes
    ----------
    reachable : array [states, width] or None
        The columns that can be above 0 in each state, unless the network is too large to tell.
    impossible : bool
        Whether nothing can ever add to the sum.
    edges : array
        Times, closer together towards the end, between which the worth is taken to be linear.
    """

    def __init__(self, question: Question) -> None:
        self._question, flat, t = question, question.flat, question.t
        line = flat.timeline(np.array([t]))
        self._rarity = self._rarities(line.levels.max(axis=0))
        self.reachable: Bools | None = None
        self.impossible, self.edges = False, np.array([0, t])
        self._worth: Floats = np.zeros(0)
        with suppress(LimitError):
            self._learn(line)

    @property
    def blind(self) -> bool:
        """Whether the network is too large for the worth to be found."""
        return not self._worth.size

    def _learn(self, line: Timeline) -> None:
        question, peaks = self._question, line.levels.max(axis=0)
        flat, t, states = question.flat, question.t, np.arange(len(question.law))
        table = possible(Problem(flat.net, question.population, question.law, np.zeros(0, bool)))
        self.reachable = reachable = np.column_stack([table[:, 1 : flat.width], table[:, 0]])
        index = np.where(reachable, np.cumsum(reachable).reshape(reachable.shape) - 1, -1)
        self._index = np.where(reachable, index, reachable.sum())
        generators = [_backward(index, _parts(flat, level)) for level in range(len(peaks))]
        timed = [
            _backward(index, [(states, states, np.ones(len(states)), _block(flat, x.effect))])
            for x in records(flat.net).timed
        ]
        weights = np.broadcast_to(question.weights, reachable.shape)[reachable]
        start = np.append(question.population, [*[0] * len(flat.tallies), 1])
        graph = sum(map(abs, [*generators[1:], *timed]), abs(generators[0]))
        reached = search(graph, np.flatnonzero(np.outer(question.law, start)[reachable]))
        self.impossible = not weights[reached].any()
        if question.first_passage:  # a customer is then worth the chance of ever being counted
            free = sparse.diags_array(1 - weights, format="csr")
            generators = [free @ x for x in generators]
            timed = [free @ x + sparse.diags_array(weights) for x in timed]

        fastest = -_mixed(generators, peaks).diagonal().min()
        octaves = int(np.log2(np.clip(fastest * t / 8, 1, 2**30)))
        back = [np.arange(4, 8) / 2 ** (5 + k) for k in range(1, octaves + 1)]
        back += [np.arange(4) / 2 ** (5 + octaves), np.arange(4, 33) / 32]
        edges, most = np.unique(t - t * np.concatenate(back)), _TABLE_ENTRIES // len(weights)
        for breaks in (line.ends[[*line.timed]], line.ends):
            edges = np.union1d(edges, breaks) if len(breaks) <= _MOST_BREAKS else edges
        if most >= 4 and len(edges) >= 2:
            self.edges = np.union1d(edges[:: -(-len(edges) // most)], [t])
            worth = self._solved(generators, timed, weights)
            self._worth = np.pad(worth, [(0, 0), (0, 0), (0, 1)])  # 0 for the pairs left out

    def _solved(
        self, generators: list[sparse.csr_array], timed: list[sparse.csr_array], worth: Floats
    ) -> Floats:
        """Return the worth just inside both ends of each cell, [cells, 2, pairs]."""
        line = self._question.flat.timeline(self.edges)
        found = np.empty((len(self.edges) - 1, 2, len(worth)))
        steps: dict[bytes, Floats] = {}
        sweeps = int(np.clip(2e8 / len(found) / (1 + sum(x.nnz for x in generators)), 2, 30))
        for cell in reversed(range(len(found))):
            stages = slice(line.slots[cell] + 1, line.slots[cell + 1] + 1)
            due = [
                k for stage in range(stages.start, stages.stop) for k in line.timed.get(stage, [])
            ]
            for k in reversed(due[-_MOST_BREAKS:]):
                worth = np.minimum(timed[k] @ worth, 1e100)
            found[cell, 1], exposure = worth, line.spans[stages] @ line.levels[stages]
            if (key := exposure.astype(np.float32).tobytes()) not in steps:
                generator = _mixed(generators, exposure)
                if len(worth) <= _DENSE:
                    steps[key] = _step(generator)
            if key in steps:
                worth = np.minimum(steps[key] @ worth, 1e100)
            else:  # one implicit step, by Jacobi's iteration
                leaving = np.maximum(-generator.diagonal(), 0)
                entering = generator + sparse.diags_array(leaving)
                for _ in range(sweeps):
                    worth = np.minimum((found[cell, 1] + entering @ worth) / (1 + leaving), 1e100)
            found[cell, 0] = worth
        return found

    def _rarities(self, peaks: Floats) -> Ints:
        """Return minus the logarithm of the chance of the likeliest route to each state."""
        flat, law, t = self._question.flat, self._question.law, self._question.t
        state, size = np.arange(len(law)), len(law) + 1
        owner, way, rate = flat.transitions(state, np.tile(peaks, (len(law), 1)))
        share = rate * t / (1 + np.bincount(owner, rate * t)[owner])
        ends = np.append(owner, 0 * state + len(law)), np.append(flat.destination[way], state)
        graph = sparse.csr_array((np.append(share, law), ends), (size, size))
        graph.data = 1e-9 - np.log(graph.data.clip(1e-300, 1))
        return csgraph.dijkstra(graph, indices=len(law))[:-1].clip(0, LEVELS - 1).astype(np.int64)

    def __call__(self, values: Floats, state: Ints, now: Floats) -> Ints:
        """Score paths by their expected sum; by that of just enough customers; and by state.

        The second sees one file at risk, which the first loses among a billion that are safe.
        """
        question = self._question
        enough = question.level + 1 if question.flat.whole.all() else question.level or 1
        total, few = values @ question.weights, np.zeros(len(state))
        if not self.blind:
            cell = np.searchsorted(self.edges[1:-1], now, "right")
            late = ((now - self.edges[cell]) / np.diff(self.edges)[cell]).clip(0, 1)
            size, queues = self._worth.shape[2], slice(question.flat.queues)
            at = self._index.take(state, 0) + 2 * size * cell[:, None]
            early = self._worth.take(at)
            few = np.einsum("pw,pw->p", np.minimum(values[:, queues], enough), early[:, queues])
            if not question.first_passage:
                total = (1 - late) * np.einsum("pw,pw->p", values, early)
                total += late * np.einsum("pw,pw->p", values, self._worth.take(at + size))
        gap = total / enough - 1  # near the level, it is the gap that counts
        near = np.log(total / enough) + np.sign(gap) * np.log1p(1e6 * np.minimum(abs(gap), 1))
        ranks = np.nan_to_num([near / _RESOLUTION, np.log(few / enough)]) + 0.9 * LEVELS
        return np.vstack([ranks.clip(0, LEVELS - 1).astype(np.int64), self._rarity[state]])
