"""Random small networks with every kind of event, and their Markov chain written out by hand.

A case is plain data. `network` hands it to mtq, and `Chain` reads it point by point, sharing
nothing with the solvers. The chain's last coordinate is a tally of the customers dropped.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import mtq

QUEUES, STATES, PERIOD = 2, 2, 0.5


class Effect(NamedTuple):
    scatter: dict
    add: dict


class Case(NamedTuple):
    arrivals: list  # (queue, rate by state, batch, follows the clock)
    moves: list  # (source, target or None, rate by state)
    spawns: list  # (source, target, rate, batch)
    jumps: list  # (source, target, rate, effect, follows the clock)
    timed: list  # (time, every or None, effect)
    switch: float  # within each period, the clock's factor is 2 until then, and then 1/4
    initial: tuple

    def network(self):
        def rate(value, clocked):
            return value * mtq.Schedule([0, self.switch], [2, 0.25], PERIOD) if clocked else value

        model = mtq.Model(["a", "b"], ["x", "y"])
        for queue, rates, batch, clocked in self.arrivals:
            model.arrive(queue, [rate(value, clocked) for value in rates], batch=batch)
        for source, target, rates in self.moves:
            if target is None:
                model.leave(source, rates)
            else:
                model.move(source, target, rates)
        for source, target, value, batch in self.spawns:
            model.spawn(source, target, value, batch=batch)
        for source, target, value, effect, clocked in self.jumps:
            model.jump(source, target, rate(value, clocked), **effect._asdict(), count_dropped="z")
        for time, every, effect in self.timed:
            model.at(time, every=every, **effect._asdict(), count_dropped="z")
        return model.build()


def random_case(seed, clocked=True, spawning=True):
    rng = np.random.default_rng(seed)

    def batch():
        p = rng.uniform(0.1, 0.9)
        return [{1: 1.0}, {2: 1.0}, {0: p, 1: 1 - p}, {1: p, 2: 1 - p}][rng.integers(4)]

    def effect():
        scatter = {n: dict(enumerate(rng.dirichlet([1, 1, 1])[:2])) for n in range(QUEUES)}
        kept = {n: fates for n, fates in scatter.items() if rng.random() < 0.6}
        return Effect(kept, {int(rng.integers(QUEUES)): batch()} if rng.random() < 0.5 else {})

    def rates(most):
        return rng.uniform(0, most, STATES).tolist()

    def follows():
        return clocked and rng.random() < 0.5

    source, target = rng.integers(QUEUES, size=2).tolist()
    return Case(
        [(n, rates(0.2), batch(), follows()) for n in range(QUEUES)],
        [(0, 1, rates(2)), (0, None, rates(2)), (1, None, [1 + x for x in rates(2)])],
        [(source, target, 0.03, {0: 0.5, 1: 0.5})] * (spawning and rng.random() < 0.7),
        [(i, j, rng.uniform(0.1, 0.4), effect(), follows()) for i, j in [(0, 1), (1, 0), (1, 1)]],
        [(0.25, 2 * PERIOD, effect()), (0.625, None, effect())] * clocked,
        int(rng.integers(1, 4)) / 8,
        tuple(rng.integers(3, size=QUEUES).tolist()),
    )


class Chain:
    """The points (state, a, b, dropped) with at most `most` customers, present or dropped."""

    def __init__(self, case, most=18):
        self.case = case
        counts = (m for m in itertools.product(range(most + 1), repeat=3) if sum(m) <= most)
        self.points = [(i, *m) for m in counts for i in range(STATES)]
        self._most, self._known = most, {}
        self._index = np.zeros((STATES, *[most + 1] * 3), dtype=int)
        self._index[*np.transpose(self.points)] = range(len(self.points))
        # No rate depends on the number dropped, so `_matrix` repeats the events of these points.
        entries, firsts = ([], []), [point for point in self.points if not point[3]]
        for point in firsts:
            for clocked, rate, outcomes in self._events(point[0], list(point[1:])):
                entries[bool(clocked)].append((point, -rate, np.array([[*point, 1]])))
                entries[bool(clocked)].append((point, rate, np.array(outcomes)))
        self._steady, self._clocked = map(self._matrix, entries)
        self._maps = [
            self._matrix([(x, 1, self._hit(x[0], x[1:], effect)) for x in firsts])
            for *_, effect in case.timed
        ]

    def law(self, t):
        """Return the probability of each point at t, a multiple of 1/8."""
        p = np.zeros(len(self.points))
        p[self._index[0, *self.case.initial, 0]] = 1
        for eighth in range(round(8 * t)):
            factor = 2 if eighth / 8 % PERIOD < self.case.switch else 0.25
            p, now = expm_multiply((self._steady + factor * self._clocked) / 8, p), (eighth + 1) / 8
            for (time, every, _), matrix in zip(self.case.timed, self._maps, strict=True):
                if now == time or (every and now > time and (now - time) % every == 0):
                    p = matrix @ p
        return p

    def _events(self, i, m):
        """Yield each event's rate, and rows of a point that it leads to with its probability."""

        def changed(p, *steps):
            after = list(m)
            for queue, k in steps:
                if queue is not None:
                    after[queue] += k
            return i, *after, p

        for queue, rates, batch, clocked in self.case.arrivals:
            yield clocked, rates[i], [changed(p, (queue, k)) for k, p in batch.items()]
        for source, target, rates in self.case.moves:
            yield False, rates[i] * m[source], [changed(1, (source, -1), (target, 1))]
        for source, target, rate, batch in self.case.spawns:
            yield False, rate * m[source], [changed(p, (target, k)) for k, p in batch.items()]
        for source, target, rate, effect, clocked in self.case.jumps:
            if source == i:
                yield clocked, rate, self._hit(target, m, effect)

    def _hit(self, state, m, effect):
        return self._outcomes(effect, m[0], m[1])[1] + [state, 0, 0, 0, 0]

    def _outcomes(self, effect, *m):
        """Return the law after an effect: that for one customer fewer, plus this one's fate."""
        key = id(effect), *m
        if key not in self._known:
            if any(m):
                n = 0 if m[0] else 1
                fates = effect.scatter.get(n, {n: 1.0, 1 - n: 0.0})
                one = {(1, 0, 0): fates[0], (0, 1, 0): fates[1], (0, 0, 1): 1 - sum(fates.values())}
                fewer, _ = self._outcomes(effect, m[0] - (n == 0), m[1] - (n == 1))
                law = _sum(fewer, {fate: p for fate, p in one.items() if p})
            else:
                law = {(0, 0, 0): 1.0}
                for n, batch in effect.add.items():
                    law = _sum(law, {(k * (n == 0), k * (n == 1), 0): p for k, p in batch.items()})
            assert math.isclose(sum(law.values()), 1)
            self._known[key] = law, np.array([(0, *point, p) for point, p in law.items()])
        return self._known[key]

    def _matrix(self, entries):
        shape = (len(self.points),) * 2
        if not entries:
            return sparse.csr_array(shape)
        sources, rates, outcomes = zip(*entries, strict=True)
        sizes, outcomes = [len(rows) for rows in outcomes], np.concatenate(outcomes)
        sources, targets = np.repeat(sources, sizes, axis=0), outcomes[:, :4].astype(int)
        rates = np.repeat(rates, sizes) * outcomes[:, 4]
        fullest = np.maximum(sources[:, 1:].sum(axis=1), targets[:, 1:].sum(axis=1))
        room = np.where(targets.min(axis=1) >= 0, self._most - fullest, -1)
        k, dropped = np.nonzero(np.arange(self._most + 1) <= room[:, None])
        rows, columns = (self._index[*x[k, :3].T, x[k, 3] + dropped] for x in (targets, sources))
        return sparse.csr_array((rates[k], (rows, columns)), shape)


def _sum(one, other):
    law = defaultdict(float)
    for (a, b, z), p in one.items():
        for (c, d, y), q in other.items():
            law[a + c, b + d, z + y] += p * q
    return law
