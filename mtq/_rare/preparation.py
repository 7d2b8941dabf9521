"""Put a question to the sampler in the form that it answers best. The chance stays the same."""

from contextlib import suppress

import numpy as np

from mtq._base.checks import MAX_WHOLE
from mtq._base.errors import LimitError
from mtq._network import OUTSIDE, Batch, Flow, Jump, Network, Offspring, changed, rebuilt, records
from mtq._network.batch import SUM_SLACK
from mtq._rare.conditional import amount_per_customer
from mtq._rare.question import Event, Question
from mtq._simulation.flat import FlatNetwork

CLASSES = 10.0 ** -np.array([60, 30, 20, 14, 10, 7, 5, 3, 1])
"""Events are classed by how many are expected. All arrivals but the top class are forced."""
_REACH = 2**15
_NIL = 1e-300


def prepared(event: Event) -> Question:
    """Drop what cannot matter, stop at the first count if one is enough, force rare arrivals."""
    passage, t, ever = event
    phases, population, law, _ = passage.start.unfolded()
    net, of, above = phases.net, passage.of.on_phases(phases), passage.above
    tallies = () if of.tally is None else (net.tallies[of.tally],)
    counted, first_passage = [*of.queues] or [len(net.queues)], ever and not tallies
    with suppress(LimitError):  # a tally may have no unit
        problem, above = passage.counting
        net, start, law, marked, *_ = problem.for_a_chain()
        population, counted = start[: len(net.queues)], np.flatnonzero(marked).tolist()
        if above == 0 and (ever or tallies):
            net, first_passage = _stopped(net, counted), False
    weights = np.zeros(len(net.queues) + len(tallies) + 1)
    weights[counted] = 1
    flat = FlatNetwork(net, tallies)
    question = Question(
        flat, population, law, t, weights, above, ever or bool(tallies), first_passage
    )
    if amount_per_customer(question) is None:
        question = question._replace(flat=FlatNetwork(_forced(net, t), tallies))
    return question


def _stopped(net: Network, counted: list[int]) -> Network:
    """Let nothing more happen to a customer who has been counted."""

    def stop(queue: int, x: Offspring) -> Offspring:
        if queue in counted:
            return Offspring(((queue, 1),))
        return Offspring((), x.counts) if x.counts else x

    return changed(net, stop)


def expected_number(event: Flow | Jump, t: float) -> float:
    """Bound how often an event happens, for each customer if it is a customer's."""
    rate = event.rate * event.profile.factors if isinstance(event, Flow) else event.rate
    return float(rate.max() * t * (1 if event.schedule is None else event.schedule.rates.max()))


def _forced(net: Network, t: float) -> Network:
    """Turn rare arrivals, and batches of a rare size, into jumps that leave the state as it is."""
    events, flows, jumps = records(net), [], []
    for flow in events.flows:
        if flow.source != OUTSIDE:
            flows.append(flow)
            continue
        for offspring, share, common in _by_size(flow.offspring, expected_number(flow, t)):
            (states, factors), rate = flow.profile, share * flow.rate
            if common:
                flows.append(flow._replace(offspring=offspring, rate=rate))
            elif (rates := rate * factors).all():
                jumps.append(Jump(states, states, rates, {OUTSIDE: offspring}, flow.schedule))
    return rebuilt(net, events._replace(flows=tuple(flows), jumps=(*events.jumps, *jumps)))


def _by_size(x: Offspring, expected: float) -> list[tuple[Offspring, float, bool]]:
    """Split an arrival into classes. Give each one's share, and whether it is common."""
    if not x.laws or (size := _as_table(x.laws[0].size)).family:
        return [(x, 1, expected >= CLASSES[-1])]
    parts = []
    rarity = np.digitize(expected * np.cumsum(size.probabilities[::-1])[::-1], CLASSES)
    for k in np.unique(rarity):
        share = float((chances := size.probabilities[rarity == k]).sum())
        offspring_law = x.laws[0]._replace(size=Batch(size.values[rarity == k], chances / share))
        parts.append((x._replace(laws=(offspring_law,)), share, k == len(CLASSES)))
    return parts


def _as_table(size: Batch) -> Batch:
    """List the sizes of a family, if those around its mean are all that can matter."""
    if size.family is None or not size.mean < MAX_WHOLE / 2:
        return size
    sizes = np.arange(max(size.least, int(size.mean) - _REACH), int(size.mean) + _REACH)
    chances = size.family.law.pmf(sizes)
    if chances[-1] > _NIL or abs(chances.sum() - 1) > SUM_SLACK:
        return size
    return Batch(sizes[chances > _NIL], chances[chances > _NIL])
