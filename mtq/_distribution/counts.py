"""Binomial, Poisson and batch laws as tables, cut short where a bound says that little is left.

The tables are built by ratios from the mode outwards. That keeps the digits which the exponential
of a sum of log-factorials loses, and takes a probability and its complement as two numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._distribution.budget import MAX_POINTS, check_entries, too_large
from mtq._network import Batch


class Pmf(NamedTuple):
    """Row r takes the value `first[r] + j` with `probability[r, j]`. Each lacks at most `lost`."""

    first: Ints
    probability: Floats
    lost: Floats


def binomial(n: Any, p: Any, q: Any, cut: float) -> Pmf:
    """Tabulate the successes in `n` trials of chance `p`, where `q` is 1 - p, a row for each."""
    n, p, q = (np.ravel(x)[:, None] for x in np.broadcast_arrays(n, p, q))
    rarer = np.floor((n + 1) * np.minimum(p, q)).astype(np.int64)
    mode = np.where(p <= q, rarer, n - rarer)
    reach = _reach(float((n * p * q).max()), cut)
    down, up = min(reach, int(mode.max())), min(reach, int((n - mode).max()))
    check_entries(len(n) * (down + up + 1))
    k = mode - np.arange(down)
    below = np.where(k > 0, k * q / ((n - k + 1) * p), 0)
    k = mode + np.arange(up)
    above = np.where(k < n, (n - k) * p / ((k + 1) * q), 0)
    whole = ((mode <= down) & (n - mode <= up)) | (p * q == 0)
    return _table(mode[:, 0], below, above, np.where(whole[:, 0], 0, cut))


def poisson(mean: float, cut: float) -> Pmf:
    """Tabulate a Poisson law, in one row."""
    mode, reach = int(mean), _reach(mean, cut)
    below = (mode - np.arange(min(reach, mode))) / mean
    above = mean / (mode + 1 + np.arange(reach))
    return _table(np.array([mode]), below[None], above[None], np.array([cut * (mean > 0)]))


def _reach(variance: float, cut: float) -> int:
    """Return how far from the mode all but `cut` of the mass lies, by Bernstein's inequality."""
    depth = math.log(2 / cut)
    reach = depth / 3 + math.sqrt(depth**2 / 9 + 2 * depth * variance) + 2
    if not 2 * reach < MAX_POINTS:
        raise too_large(f"more than {MAX_POINTS:,} points")
    return int(reach)


def _table(mode: Ints, below: Floats, above: Floats, lost: Floats) -> Pmf:
    parts = below.cumprod(axis=1)[:, ::-1], np.ones((len(mode), 1)), above.cumprod(axis=1)
    weights = np.concatenate(parts, axis=1)
    weights *= ((1 - lost) / weights.sum(axis=1))[:, None]
    return Pmf(mode - below.shape[1], weights, lost)


def sizes(batch: Batch, cut: float) -> tuple[Ints, Floats, float]:
    """Return the sizes of a batch, their probabilities, and what is left out: at most `cut`."""
    if batch.law is None:
        return batch.values, batch.probabilities, 0.0
    law = batch.law
    first, length = int(law.support()[0]), 64
    if (middle := _middle(law)) > MAX_POINTS // 4:
        first = max(first, int(law.ppf(cut / 4)))
    before = float(law.cdf(first - 1))
    while length <= MAX_POINTS:
        values = first + np.arange(2 * length)
        chances = law.pmf(values)
        later = np.cumsum(chances[::-1])[::-1]
        if values[length] > middle and later[length] <= cut / 4:
            # Many laws' `sf` is 1 - cdf, and so is noise far out. There the tail is extrapolated
            # from its last two octaves, which is exact for a power and too much for lighter tails.
            ratio = later[length] / max(later[length // 2] - later[length], 1e-300)
            rest = later[length] * ratio / (1 - ratio) if ratio < 1 else math.inf
            rest = max(rest, 1 - before - later[0] - 1e-9)
            if rest <= cut / 4:
                earlier = before + np.cumsum(chances)
                kept = (earlier > cut / 4) & (later > cut / 4)
                lost = before + float(chances[~kept].sum()) + rest
                total = (1 - lost) / chances[kept].sum()
                return values[kept], chances[kept] * total, lost
        length *= 2
    raise too_large(f"more than {MAX_POINTS:,} sizes of a batch, whose tail is too heavy")


def _middle(law: Any) -> float:
    """Return the mean if it is finite and the law is narrow around it, or else 0."""
    mean, variance = map(float, law.stats("mv"))
    return mean if 0 <= variance < mean**2 < math.inf else 0.0
