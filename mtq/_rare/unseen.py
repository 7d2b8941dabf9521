"""Bound the chance of the ways to an event that the sampler does not force, and may never see.

The sampler forces jumps and rare arrivals. It draws the steps of single customers, and the sizes
of the batches that it cannot list. A draw that few paths make is *unseen*. By Markov's inequality,
the chance of any unseen draw is at most their expected number, which the exact means give.

Whether a step is rare depends on the jumps so far. So it is judged in each state of the
environment, and with the jumps of each class of rarity in turn, where they are made common.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats
from mtq._base.errors import Error
from mtq._moments.moments import integral
from mtq._network import OUTSIDE, Offspring, Records, rebuilt, records
from mtq._rare.conditional import amount_per_customer
from mtq._rare.preparation import CLASSES, expected_number
from mtq._rare.question import Question

_UNSEEN = 1e-4
"""A draw that is expected less often than this on a path may be made on none."""


class _Way(NamedTuple):
    """Each customer of `queue` becomes `offspring`, `often` times if all along in each state."""

    queue: int
    offspring: Offspring
    often: Floats
    forced: bool


def overlooked(question: Question) -> float:
    """Return a bound on the chance of an unseen draw."""
    if amount_per_customer(question) is not None:  # the customers are not drawn at all
        return 0.0
    events, t = records(question.flat.net), question.t
    ways = [way for way in _ways(question) if way.offspring.queues or way.offspring.tallies]
    classes = np.digitize([expected_number(jump, t) for jump in events.jumps], CLASSES)
    missed = np.zeros(len(ways))
    for least in {*classes.tolist(), len(CLASSES)} if t else ():
        jumps = [jump for jump, k in zip(events.jumps, classes, strict=True) if k >= least]
        common = [
            jump._replace(rate=jump.rate / min(expected_number(jump, t), 1)) for jump in jumps
        ]
        try:
            present = _presence(question, events._replace(jumps=tuple(jumps)))
            steered = _presence(question, events._replace(jumps=tuple(common)))
        except Error:  # the means are infinite, or out of reach
            return _UNSEEN * len(ways)
        crowds = np.nan_to_num(steered / steered[:, [OUTSIDE]])
        missed = np.maximum(missed, [_unseen(way, crowds, present) for way in ways])
    return float(missed.sum())


def _ways(question: Question) -> Iterator[_Way]:
    flat, t, states = question.flat, question.t, len(question.law)
    for flow in flat.flows:
        factors = flow.profile.dense(states)
        yield _Way(
            flow.source, flow.offspring, expected_number(flow, t) * factors / factors.max(), False
        )
    events = records(flat.net)
    timed = [
        x.as_jump(states)._replace(rate=np.full(states, 1 / t + 1 / (x.every or np.inf)))
        for x in events.timed
        if t
    ]
    for jump in [*events.jumps, *timed]:
        often = (
            expected_number(jump, t) * np.bincount(jump.source, jump.rate, states) / jump.rate.max()
        )
        yield from (_Way(queue, offspring, often, True) for queue, offspring in jump.effect.items())


def _presence(question: Question, events: Records) -> Floats:
    """Return E[M_n; X = i] on average up to the horizon, [I, N + 1]. OUTSIDE holds one customer."""
    net = rebuilt(question.flat.net, events, queues=(*question.flat.net.queues, "outside"))
    means = integral(net, question.t, np.append(question.population, 1), question.law)
    return means.mean_by_state / question.t


def _unseen(way: _Way, crowds: Floats, present: Floats) -> float:
    """Return the expected number of unseen draws in one way, with `crowds` in each state."""
    tries = crowds[:, way.queue] * (np.maximum(way.often, 1) if way.forced else way.often)
    shares = [[1.0]]
    far_tails = 0
    for size, fates in way.offspring.laws:
        shares += [size.probabilities.tolist(), [fate.probability for fate in fates]]
        far_tails += size.family is not None
    ordered = np.sort(np.concatenate(shares))
    rare = np.append(0, np.cumsum(ordered))[np.searchsorted(ordered, _UNSEEN / tries)]
    unseen = np.minimum(rare + far_tails * np.minimum(_UNSEEN / tries, 1), 1)
    return float(unseen @ (way.often * present[:, way.queue]))
