"""Carry a block of paths through the observation times, one step of every path at a time."""

from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError
from mtq._network import Aged, Timeline, records, since
from mtq._network.instants import Instants, between, later
from mtq._simulation.flat import FlatNetwork, groups


class Job(NamedTuple):
    """What to simulate: the events, the increasing spans of time to look at, and the start."""

    flat: FlatNetwork
    times: Floats
    population: Ints
    law: Floats
    aged: Aged | None = None
    """Those of the population whose phase is drawn anew on each path."""


class Spans(NamedTuple):
    """Stretches of time, from the instants `begin` to the instants `end`."""

    begin: Instants
    end: Instants
    length: Floats

    def take(self, which: Ints | slice) -> "Spans":
        """Return some of them."""
        return Spans(self.begin[which], self.end[which], self.length[which])


class Legs:
    """The stages of a timeline, joined wherever a path has no need to stop between them.

    A leg ends at a time asked for, at a timed event, and where a `watched` multiplier changes.
    """

    def __init__(self, line: Timeline, watched: Ints | slice) -> None:
        stop = np.append(np.diff(line.multipliers[:, watched], axis=0).any(axis=1), True)
        stop[line.slots], stop[[*line.timed]] = True, True
        stages = np.flatnonzero(stop)
        self.line, self.multipliers, self.ends = line, line.multipliers[stages], line.ends[stages]
        self.begins = np.append(line.begin, self.ends[:-1])
        self.gaps = between(self.begins, self.ends)
        self.slots = np.searchsorted(stages, line.slots)
        # The timed events that end leg k are `rounds[round[k]]`.
        rounds: dict[tuple[int, ...], int] = {(): 0}
        self.round = np.zeros(len(stages), dtype=np.int64)
        self.round[np.searchsorted(stages, [*line.timed])] = [
            rounds.setdefault(tuple(due), len(rounds)) for due in line.timed.values()
        ]
        self.rounds = list(rounds)

    def elapsed(self, leg: Ints, spent: Floats) -> Floats:
        """Return the time since the start, for paths that have `spent` so long on their legs."""
        return between(self.line.begin, self.begins)[leg] + np.minimum(spent, self.gaps[leg])

    def spans(self, leg: Ints, spent: Floats, length: Floats) -> Spans:
        """Return the next `length` of time of such paths. All that is left ends with the leg."""
        if self.multipliers.shape[1] == 1:  # without a schedule, only the length matters
            return Spans(self.begins[leg], self.ends[leg], length)
        last = self.ends[leg]
        begin = np.minimum(later(self.begins[leg], spent), last)
        end = np.where(length >= self.gaps[leg] - spent, last, later(begin, length))
        return Spans(begin, np.minimum(end, last), length)


class Walk:
    """Paths that each keep their own clock. A subclass says what happens within a step.

    A step takes every unfinished path to its next event or the end of its leg, whichever comes
    first. Waiting times are exponential, so one that overshoots is simply drawn again.

    Attributes
    ----------
    seen_values, seen_state : arrays [T, paths, width] and [T, paths]
        The paths at the distinct instants asked for. The j-th time is instant `instants[j]`.
    running : array
        The paths that have not reached the last time.
    leg, spent : arrays
        The leg that each running path is on, and for how long it has been.
    """

    def __init__(self, job: Job, paths: int, rng: np.random.Generator) -> None:
        self.flat, self.times, self.rng = job.flat, job.times, rng
        self.legs = Legs(job.flat.timeline(job.times), self.watched())
        seen, self.instants = np.unique(self.legs.slots, return_inverse=True)
        self._instant = np.full(len(self.legs.gaps), -1)
        self._instant[seen] = np.arange(len(seen))
        self.seen_values = np.zeros((len(seen), paths, job.flat.width))
        self.seen_state = np.zeros((len(seen), paths), dtype=np.int64)
        self.running = np.arange(paths)
        self.values = np.zeros((paths, job.flat.width))
        self.values[:, : job.flat.queues], self.values[:, -1] = job.population, 1
        if job.aged is not None:
            self.values[:, : job.flat.queues] = job.aged.others(job.population)
            for number, phases in zip(job.aged.number, job.aged.phases, strict=True):
                possible = np.flatnonzero(phases)
                self.values[:, possible] += rng.multinomial(number, phases[possible], paths)
        self.state = rng.choice(len(job.law), paths, p=job.law)
        self.leg = np.zeros(paths, dtype=np.int64)
        self.spent = np.zeros(paths)

    def watched(self) -> Ints | slice:
        """Return the multipliers that must not change within a step."""
        return slice(None)

    def rates(self, multipliers: Floats) -> Floats:
        """Return each running path's total rate of the events that end a step."""
        raise NotImplementedError

    def advance(self, span: Floats, multipliers: Floats, fired: Ints) -> None:
        """Let `span` pass on each running path, and then an event happen on those in `fired`."""
        raise NotImplementedError

    def step(self) -> Floats:
        """Take one step, and return the time that it covered on each path that was running."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            multipliers = self.legs.multipliers.take(self.leg, axis=0)
            rates = self.rates(multipliers)
            if not rates.max() < np.inf:
                raise LimitError("the rates of a path add up past floating point; lower them")
            wait = self.rng.standard_exponential(len(rates)) / rates
            left = np.maximum(self.legs.gaps[self.leg] - self.spent, 0)
            early = wait < left
            span = np.where(early, wait, left)
            self.advance(span, multipliers, np.flatnonzero(early))
        self.spent += span
        if not early.all():
            self._arrive(np.flatnonzero(~early))
        return span

    def apply_timed(self, arrived: Ints) -> None:
        """Let the timed events happen that end the legs of these paths."""
        for k, members in groups(self.legs.round[self.leg[arrived]]):
            for number in self.legs.rounds[k]:
                event = records(self.flat.net).timed[number]
                self.flat.apply(self.rng, self.values, arrived[members], event.effect)
                if event.state is not None:
                    self.state[arrived[members]] = event.state

    def _arrive(self, arrived: Ints) -> None:
        """End the legs of these paths: record those at a time asked for, and retire the last."""
        if len(self.legs.rounds) > 1:
            self.apply_timed(arrived[self.legs.round[self.leg[arrived]] > 0])
        seen = arrived[self._instant[self.leg[arrived]] >= 0]
        slots, values = (self._instant[self.leg[seen]], self.running[seen]), self.values[seen]
        self.flat.check(values)
        self.seen_values[slots], self.seen_state[slots] = values, self.state[seen]
        self.leg[arrived] += 1
        self.spent[arrived] = 0
        keep = np.flatnonzero(self.leg < len(self.legs.gaps))
        if keep.size < self.running.size:
            self.running, self.state = self.running[keep], self.state[keep]
            self.values = self.values[keep]
            self.leg, self.spent = self.leg[keep], self.spent[keep]

    def done(self) -> Floats:
        """Return the fraction of the horizon that each path has covered."""
        done = np.ones(self.seen_state.shape[1])
        if self.times[-1] > 0:
            done[self.running] = self.legs.elapsed(self.leg, self.spent) / self.times[-1]
        return done

    def hardest(self) -> Job:
        """Return what is left to do for the path that is furthest behind."""
        elapsed, net = self.legs.elapsed(self.leg, self.spent), self.flat.net
        k = elapsed.argmin()
        law = np.zeros(len(net.states))
        law[self.state[k]] = 1
        population = self.values[k, : self.flat.queues].astype(np.int64)
        now = complex(later(self.legs.line.begin, elapsed[k]))
        flat = FlatNetwork(since(net, now), self.flat.tallies)
        return Job(flat, np.maximum(self.times[-1:] - elapsed[k], 0), population, law)
