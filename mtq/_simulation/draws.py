"""Poisson, multinomial and batch draws that stay exact up to counts of 2**53.

NumPy's acceptance tests subtract terms as large as the count, which distorts the law of counts
beyond about 1e13. Exact identities reduce every draw here to counts of about 1e9 at most.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mtq._base.checks import MAX_WHOLE, Floats, Ints
from mtq._base.errors import LimitError
from mtq._network import Batch

_LARGE = 2e9
"""Counts above this are reduced first."""
_MOST_SINGLY = 1e9
"""The most batches that are drawn one by one: about a minute."""
_AT_ONCE = 2**20
"""So many numbers are drawn in one call, which bounds the memory."""

# NumPy changes algorithm at round values (a probability of 1/2, a mean of 10), which symmetric
# networks hit exactly. Stepping just below them keeps a seed's paths the same on any BLAS.
_JUST_BELOW = 1 - 2.0**-43


def overflow(what: str) -> LimitError:
    """Word the complaint about a count that is too large."""
    return LimitError(
        f"integer overflow: {what} reached 2**53 on a simulated path; shorten t or lower the "
        "rates (mtq.transient gives the moments without this limit)"
    )


def _surely_below(mean: Floats) -> Floats:
    """Return a whole number twelve standard deviations down: exceeded with chance < 1e-32."""
    return np.floor(mean - 12 * np.sqrt(mean))


def poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    """Draw Poisson counts.

    A large one is k plus a Poisson count over what is left after the k-th point, a gamma time.
    """
    mean = mean * _JUST_BELOW
    counts = np.zeros(mean.shape)
    if not mean.max() <= _LARGE:
        if not mean.max() < MAX_WHOLE:
            raise overflow("the number of arrivals")
        large = mean > _LARGE
        counts[large] = _surely_below(mean[large])
        mean[large] -= rng.standard_gamma(counts[large])
    return counts + rng.poisson(mean)


def multinomial(rng: np.random.Generator, size: Floats, law: Floats) -> Floats:
    """Spread `size[k]` customers over the outcomes with probabilities `law[k]`.

    Most of a large group is placed by independent Poisson counts, which are multinomial given
    their sum; the rest is an ordinary multinomial draw.
    """
    rows, outcomes = law.shape
    counts = np.zeros(law.shape)
    if (large := size > _LARGE).any():
        counts[large] = poisson(rng, _surely_below(size[large])[:, None] * law[large])
        size = size - counts.sum(axis=1)
    # NumPy gives its last outcome whatever the others leave, rounding included. That must be the
    # likeliest one, or rare and impossible outcomes would be wrong. Ties go to the later outcome.
    likeliest = np.arange(rows), (law * (1 + 1e-9 * np.arange(outcomes))).argmax(axis=1)
    others = np.zeros((rows, outcomes + 1))
    np.multiply(law, _JUST_BELOW, out=others[:, :-1])
    others[likeliest] = 0
    drawn = rng.multinomial(size.astype(np.int64), others)
    drawn[likeliest] = drawn[:, -1]
    return counts + drawn[:, :-1]


def owners(number: Floats, most: int) -> Iterator[Ints]:
    """Yield each position k `number[k]` times, at `most` so many at once."""
    ends = np.cumsum(number)
    for first in range(0, int(number.sum()), most):
        yield np.searchsorted(ends, np.arange(first, min(first + most, ends[-1])), "right")


def sizes(rng: np.random.Generator, batch: Batch, number: Floats) -> Floats:
    """Draw the total size of `number[k]` independent batches."""
    family = batch.family
    if family is None:
        return _from_table(rng, batch, number)
    if family.name in ("poisson", "geom", "nbinom"):  # sums of these are Poisson, or mixed by gamma
        shape = {"poisson": None, "geom": 1.0, "nbinom": family.parameters[0]}[family.name]
        mixed = number if shape is None else rng.standard_gamma(shape * number) / shape
        return number * family.least + poisson(rng, mixed * family.mean_above_least)
    return _singly(batch, number, lambda size: family.law.rvs(size, random_state=rng))


def _from_table(rng: np.random.Generator, batch: Batch, number: Floats) -> Floats:
    values, chances = batch.values.astype(float), batch.probabilities
    if len(values) == 1:
        return number * values[0]
    if (number == 1).all():
        return rng.choice(values, len(number), p=chances)
    cells = len(number) * len(values)
    if cells > _AT_ONCE and number.sum() < cells:
        return _singly(batch, number, lambda size: rng.choice(values, size, p=chances))
    pieces = np.array_split(number, min(1 + cells // (4 * _AT_ONCE), len(number)))
    return np.concatenate(
        [multinomial(rng, some, np.tile(chances, (len(some), 1))) @ values for some in pieces]
    )


def _singly(batch: Batch, number: Floats, draw: Callable[[int], Floats]) -> Floats:
    if number.sum() > _MOST_SINGLY:
        raise LimitError(
            f"{number.sum():.0e} batches of {batch.name or 'a long table'} would be drawn one by "
            "one; give a short mapping from size to probability, or shorten t"
        )
    total = np.zeros(len(number))
    for owner in owners(number, _AT_ONCE):
        total += np.bincount(owner, draw(len(owner)), len(number))
    return total
