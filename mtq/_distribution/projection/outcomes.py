"""Where an event takes each of many populations, and with what probability.

The outcomes of one scatter can outnumber the points of a region many times over. So an event is
taken in layers, each of which draws one number, and equal results are merged between the layers.
A population has a coordinate for each queue, and then one for each tally.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtq._base.checks import MAX_WHOLE, Floats, Ints
from mtq._distribution import counts
from mtq._distribution.budget import CALL, Budget, check_entries, too_large
from mtq._distribution.problem import members
from mtq._network import OUTSIDE, Batch, Effect, Fate, Network, Offspring


class Layer(NamedTuple):
    """Input `source[e]` becomes row `target[e]` of `state` and `population` with `probability[e]`.

    Input k lacks `lost[k]`, the chance of the outcomes that are too unlikely to list. The rows are
    the inputs of the next layer; only in the `last` one are they points of the chain.
    """

    source: Ints
    target: Ints
    probability: Floats
    lost: Floats
    state: Ints
    population: Ints
    last: bool


class _Draw(NamedTuple):
    """Add a random multiple of `step`: a batch, or a binomial share of the customers in `column`.

    Then those who are left in `column` each add `rest`.
    """

    law: Batch | tuple[float, float]
    step: Ints
    column: int
    rest: Ints


def vector(net: Network, of: Offspring | Fate, width: int) -> Ints:
    """Return `members` as a vector of this length."""
    added = np.zeros(width, dtype=np.int64)
    for n, number in members(net, of):
        added[n] += number
    return added


def certain(net: Network, effect: Effect, population: Ints) -> Ints:
    """Apply an effect without its laws."""
    before = population.astype(float)  # an overflow must stay large
    after = before.copy()
    after[:, [n for n in effect if n != OUTSIDE]] = 0
    for n, offspring in effect.items():
        for target, number in members(net, offspring):
            after[:, target] += number if n == OUTSIDE else number * before[:, n]
    return np.minimum(after, MAX_WHOLE).astype(np.int64)


def layers(
    net: Network, effect: Effect, state: Ints, population: Ints, cut: float, budget: Budget
) -> Iterator[Layer]:
    """Apply an effect to these points, losing at most `cut` of each."""
    width, after = population.shape[1], certain(net, effect, population)
    scattered = _in_order(effect)
    rows = np.column_stack([after, population[:, scattered], state])
    draws = list(_draws(net, effect, scattered, rows.shape[1]))
    if not draws:
        each = np.arange(len(rows))
        yield Layer(each, each, np.ones(len(rows)), np.zeros(len(rows)), state, after, True)
    for left, draw in zip(reversed(range(len(draws))), draws, strict=True):
        source, drawn, probability, lost = _outcomes(draw, rows, cut / len(draws))
        budget.add(40 * len(source) + 100 * CALL)
        rows = rows + rows[:, [draw.column]] * draw.rest
        target, rows = _merged(rows, source, drawn, draw.step)
        yield Layer(source, target, probability, lost, rows[:, -1], rows[:, :width], not left)


def _in_order(effect: Effect) -> list[int]:
    """List the scattered queues, each after those that it feeds, which keeps the layers thin."""
    waiting = {n: set(x.queues) - {n} for n, x in effect.items() if n != OUTSIDE and x.laws}
    order: list[int] = []
    while waiting:
        order.append(min(waiting, key=lambda n: len(waiting[n] & waiting.keys())))
        del waiting[order[-1]]
    return order


def _draws(net: Network, effect: Effect, scattered: list[int], width: int) -> Iterator[_Draw]:
    """Split each scattered queue, which waits in a column of its own, and then add the batches."""
    nothing = np.zeros(width, dtype=np.int64)
    for column, n in enumerate(scattered, width - 1 - len(scattered)):
        (law,) = effect[n].laws
        fates = sorted(law.fates, key=lambda fate: (fate.queue == n, fate.queue))
        steps = [vector(net, fate, width) - (np.arange(width) == column) for fate in fates]
        for k, fate in enumerate(fates[:-1]):
            later = math.fsum(other.probability for other in fates[k + 1 :])
            odds = fate.probability / (fate.probability + later), later / (fate.probability + later)
            rest = steps[-1] if k == len(fates) - 2 else nothing
            yield _Draw(odds, steps[k] - rest, column, rest)
    for size, (fate,) in effect.get(OUTSIDE, Offspring()).laws:
        yield _Draw(size, vector(net, fate, width), 0, nothing)


def _outcomes(draw: _Draw, rows: Ints, cut: float) -> tuple[Ints, Ints, Floats, Floats]:
    """List the pairs (row, number drawn) with their probabilities, and what each row lacks."""
    if isinstance(draw.law, Batch):
        values, chances, lost = counts.sizes(draw.law, cut)
        check_entries(len(rows) * len(values))
        source = np.arange(len(rows)).repeat(len(values))
        drawn, probability = np.tile(values, len(rows)), np.tile(chances, len(rows))
        return source, drawn, probability, np.full(len(rows), lost)
    trials, which = np.unique(rows[:, draw.column], return_inverse=True)
    first, table, lacking = counts.binomial(trials, *draw.law, cut / 2)
    kept = table > cut / 2 / table.shape[1]
    check_entries(kept.sum(axis=1)[which].sum())
    source, offset = spread(kept.sum(axis=1)[which])
    offset += kept.argmax(axis=1)[which][source]  # a binomial law has one peak
    lacking = lacking + (table * ~kept).sum(axis=1)
    line = which[source]
    return source, first[line] + offset, table[line, offset], lacking[which]


def _merged(rows: Ints, source: Ints, drawn: Ints, step: Ints) -> tuple[Ints, Ints]:
    """Return the distinct `rows[source] + drawn * step`, after the place of each among them."""
    ends = np.outer([float(drawn.min()), float(drawn.max())], step)
    low, high = rows.min(axis=0) + ends.min(axis=0), rows.max(axis=0) + ends.max(axis=0)
    if (cells := float(np.prod(high - low + 1))) >= 2**62 or high.max() > MAX_WHOLE:
        raise too_large("more populations than 64-bit integers can number")
    sides = (high - low + 1).astype(np.int64)
    strides = np.append(np.cumprod(sides[:0:-1])[::-1], 1)
    keys = ((rows - low.astype(np.int64)) @ strides)[source] + drawn * (step @ strides)
    if cells > 8 * len(keys):
        distinct, place = np.unique(keys, return_inverse=True)
    else:
        taken = np.zeros(int(cells), dtype=bool)
        taken[keys] = True
        distinct, place = np.flatnonzero(taken), (np.cumsum(taken) - 1)[keys]
    return place, distinct[:, None] // strides % sides + low.astype(np.int64)


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """List the pairs (k, j) with 0 <= j < counts[k]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
