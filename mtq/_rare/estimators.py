"""Two ways to take the customers along a given path of the environment, and judge an event."""

import numpy as np
from scipy import sparse, special

from mtq._base.checks import Bools, Floats, Ints
from mtq._base.errors import LimitError
from mtq._linalg.graph import search
from mtq._network import OUTSIDE, Effect, records
from mtq._rare.question import Question
from mtq._simulation.draws import multinomial, poisson
from mtq._simulation.leap import Leaper
from mtq._simulation.propagator import Spans
from mtq._simulation.walk import Legs

_MOST_ORIGINS = 32


class OutOfWorkError(LimitError):
    """The work allowed has been spent."""


class Estimator:
    """What both ways share. `start` is the `values` of one path at time 0.

    Attributes
    ----------
    work, allowed : float
        Rough timings in nanoseconds. They come from counts, so a seed gives one answer anywhere.
    """

    start: Floats

    def __init__(self, question: Question, legs: Legs, reachable: Bools | None) -> None:
        self.question, self.flat, self.legs = question, question.flat, legs
        self.ever, self.work, self.allowed = question.ever, 0.0, np.inf
        self._leaper = Leaper(self.flat, legs, reachable=reachable)

    def spend(self, work: float) -> None:
        """Count some work."""
        self.work += work
        if self.work > self.allowed:
            raise OutOfWorkError

    def move(
        self, rng: np.random.Generator, values: Floats, state: Ints, leg: Ints, spans: Spans
    ) -> None:
        """Let its span pass on each path."""
        raise NotImplementedError

    def apply(self, rng: np.random.Generator, values: Floats, paths: Ints, effect: Effect) -> None:
        """Let a jump or a timed event act on some paths."""
        raise NotImplementedError

    def mean(self, values: Floats) -> Floats:
        """Return the expected row of each path, [paths, width]."""
        raise NotImplementedError

    def settled(self, values: Floats) -> Floats:
        """Return a lower bound on the chance that the level has been passed."""
        raise NotImplementedError

    def chance(self, rng: np.random.Generator, values: Floats) -> Floats:
        """Return an unbiased estimate of that chance."""
        return self.settled(values)


def feeding_flows(question: Question) -> Bools:
    """Mark the flows that bring a customer who may be counted before the next jump."""
    flat, counted = question.flat, question.weights > 0
    steps = [(k, m) for k, flow in enumerate(flat.flows) for m in flow.offspring.queues]
    flow, target = np.array(steps, dtype=np.int64).reshape(-1, 2).T
    ends, shape = (target, flat.source[flow] % flat.width), (flat.width, flat.width)
    near = search(sparse.csr_array((np.ones(len(flow)), ends), shape), np.flatnonzero(counted))
    leads = np.isin(np.arange(len(flat.flows)), flow[np.isin(target, near)])
    return leads & (~counted[flat.source] | flat.batched)


class Crude(Estimator):
    """Draws the customers: by leaps where `leaps`, and else event by event.

    The ends of a leap do not show the peak of a queue. To watch one, a leap is kept so short that
    more customers than would fill it are allowance with a chance below 1e-15.
    """

    def __init__(
        self, question: Question, legs: Legs, reachable: Bools | None, leaps: bool
    ) -> None:
        super().__init__(question, legs, reachable)
        flat, weights, self._leaps = self.flat, question.weights, leaps
        self.start = np.zeros(flat.width)
        self.start[: flat.queues], self.start[-1] = question.population, 1
        columns, amounts = flat.changes
        self._lowers = (weights[columns] * amounts).sum(axis=0) < 0
        self._feeding = feeding_flows(question)

    def move(
        self, rng: np.random.Generator, values: Floats, state: Ints, leg: Ints, spans: Spans
    ) -> None:
        if self._leaps and not self.question.first_passage:
            self._leap(rng, values, state, spans)
            return
        flat, levels = self.flat, self.legs.levels[:, self.flat.flow_level]
        paths, left = np.arange(len(state)), spans.length.copy()
        while (paths := paths[left[paths] > 0]).size:
            each = flat.flow_rates(state[paths]) * levels.take(leg[paths], 0)
            part = values.take(paths, 0)
            rates, span = each * part[:, flat.source], left[paths]
            self.spend(1e5 + 100 * len(paths) + 12 * (rates.size + part.size))
            far = np.zeros(len(paths), dtype=np.bool_)
            if self._leaps:
                safe = self._safe(part, each, rates)
                far = (safe >= span) | (safe * rates.sum(axis=1) > 10)
                span = np.where(far, np.minimum(safe, span), span)
            if far.any():
                leapt, end = part[far], spans.end[paths[far]]
                begin = end - left[paths[far]]
                within = Spans(begin, np.minimum(begin + span[far], end), span[far])
                self._leap(rng, leapt, state[paths[far]], within)
                part[far] = leapt
            near = np.flatnonzero(~far)
            sums = np.cumsum(rates.take(near, 0), axis=1)
            wait = rng.standard_exponential(near.size) / sums[:, -1:].sum(axis=1)
            fired, span[near] = wait < span[near], np.minimum(wait, span[near])
            flat.integrate(part, state[paths], span * ~far)
            point = (1 - rng.random((near.size, 1))) * sums[:, -1:]
            flat.fire(rng, part, near[fired], (sums < point).sum(axis=1)[fired])
            values[paths], left[paths] = part, left[paths] - span
            if self.ever:
                paths = paths[self.settled(part) == 0]

    def _safe(self, values: Floats, each: Floats, rates: Floats) -> Floats:
        """Return a span in which the sum does not both pass the level and come back."""
        room = self.question.level - values @ self.question.weights
        allowance = np.maximum(np.sqrt(np.maximum(room - 4, 0)) - 4, 0) ** 2  # m + 8 m**.5 + 20
        allowance *= ~each[:, self._feeding & self.flat.batched].any(axis=1)
        speed = rates @ self._feeding
        return np.where((speed > 0) & each[:, self._lowers].any(axis=1), allowance / speed, np.inf)

    def _leap(self, rng: np.random.Generator, values: Floats, state: Ints, spans: Spans) -> None:
        leaper = self._leaper
        size = max(leaper.widest, 2)
        self.spend(3e5 * len(np.unique(state)) + len(state) * (400 + 30 * size**2 + size**3 / 5))
        if self.flat.batched.any():  # before they are drawn, as there may be too many
            self.spend((400 + 100 * size) * leaper.batches_due(state, spans))
        leaper(rng, values, state, spans)

    def apply(self, rng: np.random.Generator, values: Floats, paths: Ints, effect: Effect) -> None:
        self.flat.apply(rng, values, paths, effect)

    def mean(self, values: Floats) -> Floats:
        return values

    def settled(self, values: Floats) -> Floats:
        return (values @ self.question.weights > self.question.level).astype(float)


def unit(question: Question) -> float | None:
    """Return what one customer can add to the sum, if each acts alone and adds that or nothing."""
    flat, events = question.flat, records(question.flat.net)
    effects = [jump.effect for jump in events.jumps] + [timed.effect for timed in events.timed]
    ways = [(flow.source, flow.offspring) for flow in flat.flows]
    ways += [item for effect in effects for item in effect.items() if item[0] != OUTSIDE]
    brought = (effect[OUTSIDE] for effect in effects if OUTSIDE in effect)
    if (
        question.first_passage
        or np.count_nonzero(question.population) > _MOST_ORIGINS
        or flat.usages
        or flat.batched.any()
        or any(x.most > 1 for _, x in ways)
        or any(flat.mean_entries(x) for x in brought)
    ):
        return None
    # With OUTSIDE last: no count may follow another on a customer's route.
    size, amounts, routes, before, after = flat.queues + 1, set(), [], set(), set()
    for n, x in ways:
        fates = [(f.queue, f.counts) for offspring_law in x.laws for f in offspring_law.fates]
        for m, counts in fates or [([*x.queues, OUTSIDE][0], x.counts)]:
            routes += [(n % size, m)] * (m != OUTSIDE)
            if amount := sum(a for _, a in flat.entries((), counts)):
                amounts.add(amount)
                before.add(n % size)
                after.add(m)
    if later := sorted(after - {OUTSIDE}):
        graph = sparse.csr_array((np.ones(len(routes)), np.transpose(routes)), (size, size))
        if before.intersection(search(graph, np.array(later)).tolist()):
            return None
    return max(amounts, default=1.0) if len(amounts) <= 1 else None


class Conditional(Estimator):
    """Draws no customers, as they are independent given the path of the environment.

    The sum is then a Poisson count of arrivals plus a binomial count for each queue that was
    occupied at the start. The `values` of a path are the expected rows [origins, width] of one
    customer of each such queue, and then of all the arrivals.
    """

    def __init__(
        self, question: Question, legs: Legs, reachable: Bools | None, unit: float
    ) -> None:
        super().__init__(question, legs, reachable)
        queues = np.flatnonzero(question.population)
        self._sizes = question.population[queues].astype(float)
        arrivals = bool((self.flat.source == OUTSIDE).any()) or not queues.size
        origins = [*queues.tolist(), *[OUTSIDE] * arrivals]
        self._counts = np.append(self._sizes, np.ones(int(arrivals)))
        self.start = np.zeros((len(origins), self.flat.width))
        self.start[range(len(origins)), origins] = 1
        self._weights, self._level = question.weights / unit, np.floor(question.level / unit)

    def move(
        self, rng: np.random.Generator, values: Floats, state: Ints, leg: Ints, spans: Spans
    ) -> None:
        for interval, paths in self._leaper.each(state):
            size = interval.tagged.size
            each = len(self.start) * (200 + 40 * size + size**2)
            self.spend(2e5 + len(paths) * (each if interval.propagator.constant else 4e3 + size**3))
            values[paths] = interval.expect(values.take(paths, 0), spans.take(paths))

    def apply(self, rng: np.random.Generator, values: Floats, paths: Ints, effect: Effect) -> None:
        rows = values.take(paths, 0).reshape(-1, self.flat.width)
        moved = self.flat.matrix(effect, mean=True) @ rows.T
        values[paths] = moved.T.reshape(-1, *self.start.shape)

    def mean(self, values: Floats) -> Floats:
        return np.einsum("pow,o->pw", values, self._counts)

    def _parts(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the binomial probabilities [paths, queues] and the Poisson mean [paths]."""
        means = (values.reshape(-1, values.shape[2]) @ self._weights).reshape(values.shape[:2])
        return np.minimum(means[:, : len(self._sizes)], 1), means[:, len(self._sizes) :].sum(axis=1)

    @property
    def _closed(self) -> bool:
        return self._level == 0 or len(self._counts) == 1

    def settled(self, values: Floats) -> Floats:
        (p, mean), level = self._parts(values), self._level
        if level == 0:
            return -np.expm1(np.log1p(-p) @ self._sizes - mean)
        if not self._closed:  # binomials have the lighter lower tail
            return (special.gammaincc(level + 1, mean + p @ self._sizes) < 1e-16).astype(float)
        if not self._sizes.size:
            return np.asarray(special.gammainc(level + 1, mean))
        spare = self._sizes[0] - level
        return special.betainc(level + 1, spare, p[:, 0]) if spare > 0 else np.zeros(len(p))

    def chance(self, rng: np.random.Generator, values: Floats) -> Floats:
        """Where no formula serves, draw the sum once, with its law tilted up to the level."""
        if self._closed or not len(values):
            return self.settled(values)
        (p, mean), sizes = self._parts(values), self._sizes
        self.spend(3e3 * len(p) * len(self._counts))
        odds, log_mean = special.logit(p), np.log(mean)
        tilt = np.zeros(len(p))
        for step in 2.0 ** np.arange(8, -30, -1):
            more = tilt + step
            low = special.expit(odds + more[:, None]) @ sizes + np.exp(log_mean + more)
            tilt = np.where(low < self._level + 0.5, more, tilt)
        tilted, arrivals = odds + tilt[:, None], np.exp(log_mean + tilt)
        law = special.expit(np.column_stack([tilted.ravel(), -tilted.ravel()]))
        counts = multinomial(rng, np.tile(sizes, len(p)), law)[:, 0].reshape(p.shape)
        total = counts.sum(axis=1) + poisson(rng, arrivals)
        grown = np.expm1(tilt)
        ratio = np.log1p(p * grown[:, None]) @ sizes + mean * grown - tilt * total
        return np.where(total > self._level, np.exp(ratio), 0)
