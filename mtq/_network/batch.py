"""The law of a batch's size, and its binomial moments."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats, Ints, frozen
from mtq._base.errors import ModelError
from mtq._network import families
from mtq._network.families import Family

SUM_SLACK = 1e-9
"""Probabilities whose sum is this close to 1 are taken to sum to 1."""

_SHORT_TABLE = 1000
"""Up to this many sizes, a table is simpler than a formula."""
_LONGEST_TABLE = 2**22
_WHOLE_SUPPORT_SLACK = 1e-6
"""If every size is listed then none is missing, and so much is rounding in the law's constant."""
_NEGLIGIBLE = 1e-12
"""The share of a moment that may lie in the far half of a table that has been cut off."""


@dataclass(frozen=True, eq=False)
class Batch:
    """A law on 0, 1, 2, ...: a table of increasing `values`, or else a `family` with formulas.

    The table of an `endless` law stops where its probabilities underflow, or else is `cut_off`.
    """

    values: Ints
    probabilities: Floats
    family: Family | None = None
    name: str = ""
    endless: bool = False
    cut_off: bool = False
    _known: dict[int, list[float]] = field(default_factory=dict, repr=False)

    @property
    def least(self) -> int:
        """The smallest size."""
        return self.family.least if self.family else int(self.values[0])

    @property
    def most(self) -> float:
        """The largest size, which may be infinite."""
        if self.family:
            return self.family.most
        return math.inf if self.endless else float(self.values[-1])

    @property
    def mean(self) -> float:
        """The mean size, which may be infinite. For a table that is cut off it is rough."""
        if self.family:
            return self.family.moments(1)[1]
        return float(self.values @ self.probabilities)

    @property
    def unlisted(self) -> float:
        """An estimate of the probability past the table: that of its far half."""
        return float(self.probabilities[self._far].sum())

    @np.errstate(all="ignore")
    def moments(self, order: int) -> list[float]:
        """Return E[C(B, k)] for k from 0 to `order`."""
        if order in self._known:
            return self._known[order]
        if self.family:
            moments = np.array(self.family.moments(order))
            known, fault = np.isfinite(moments), "no finite moment of order {}"
        else:
            moments = _summed(self.values, self.probabilities, order)
            far = _summed(self.values[self._far], self.probabilities[self._far], order)
            known = ~(far > _NEGLIGIBLE * moments)
            fault = "a moment of order {} that is infinite, or too slow to sum"
        if not known[1:].all():
            lacking = 1 + int(known[1:].argmin())
            lower = f"ask for order={lacking - 1}, " if lacking > 1 else ""
            raise ModelError(
                f"the batch {self.name} has {fault.format(lacking)}; {lower}give a law with a "
                "lighter tail, or use mtq.simulate"
            )
        return self._known.setdefault(order, moments.tolist())

    @property
    def _far(self) -> slice:
        return slice(len(self.values) // 2 if self.cut_off else len(self.values), None)


ONE = Batch(frozen(np.ones(1, dtype=np.int64)), frozen(np.ones(1)))


def read(field: str, value: Any) -> int | Batch:
    """Read a whole number, a mapping from size to probability, or a frozen discrete law."""
    if type(value) is int and 0 <= value <= checks.MAX_WHOLE:
        return value
    if checks.is_labelled(value):
        table = dict(value.items())
        chances = [checks.rate(f"{field}[{size!r}]", table[size]) for size in table]
        return _from_table(field, [*table], chances)
    if np.isscalar(value) and not isinstance(value, bool | str):
        return int(checks.whole(field, value, ()))
    kind = getattr(value, "dist", value)
    if not hasattr(kind, "pmf") or (kind is value and getattr(kind, "shapes", True)):
        raise ModelError(
            f"{field} is {checks.described(value)}; give a whole number, a mapping from size to "
            "probability, or a frozen discrete law such as scipy.stats.geom(0.2)"
        )
    least, most = _support(field, value)
    if hasattr(kind, "xk"):  # made by rv_discrete(values=...), and perhaps shifted
        return _from_table(field, kind.xk - kind.xk.min() + least, kind.pk)
    name = checks.law_name(value)
    if most - least >= _SHORT_TABLE and (family := families.recognised(value)):
        return Batch(ONE.values[:0], ONE.probabilities[:0], family, name)
    return _from_law(field, name, value, int(least), most)


def _support(field: str, law: Any) -> tuple[float, float]:
    ends, named = np.array(law.support(), dtype=float), checks.described(law)
    if ends.ndim > 1:
        raise ModelError(
            f"{field} is {named}, which is several laws; give each parameter one value"
        )
    least, most = ends.tolist()
    if math.isnan(least):
        raise ModelError(f"{field} is {named}; give parameters that this law allows")
    if least < 0 or least % 1:
        raise ModelError(
            f"{field} is {named}, whose values start at {least:g}; "
            "sizes must be whole numbers, at least 0"
        )
    return least, most


@np.errstate(all="ignore")
def _from_law(field: str, name: str, law: Any, least: int, most: float) -> int | Batch:
    """List the probabilities, in blocks that double, until all of them have been seen.

    Only `pmf` is called. SciPy's general moments and draws stop at the first stretch of small
    terms, and some of its formulas cancel.
    """
    chances, vanished = np.zeros(0), False
    while len(chances) < _LONGEST_TABLE and least + len(chances) <= most and not vanished:
        first = least + len(chances)
        more = law.pmf(np.arange(first, min(first + max(len(chances), 256), most + 1)))
        broken = np.flatnonzero(~(np.isfinite(more) & (more >= 0)))  # a formula may overflow
        chances = np.append(chances, more[: broken.min(initial=len(more))])
        if broken.size:
            break
        vanished = not more.any() and abs(chances.sum() - 1) < SUM_SLACK / 1000
    whole = least + len(chances) > most
    if abs((total := chances.sum()) - 1) > (_WHOLE_SUPPORT_SLACK if whole else SUM_SLACK):
        raise ModelError(
            f"{field} is the law {name}, whose probabilities sum to {total:.12g} over its first "
            f"{len(chances):,} sizes; give one whose pmf sums to 1 there"
        )
    sizes = np.flatnonzero(chances)
    if whole and len(sizes) == 1:
        return least + int(sizes[0])
    cut_off = not whole and bool(chances[-len(chances) // 4 :].any())
    values, probabilities = frozen(least + sizes), frozen(chances[sizes] / total)
    return Batch(values, probabilities, None, name, endless=not whole, cut_off=cut_off)


def _from_table(field: str, sizes: Any, chances: Any) -> int | Batch:
    for size in sizes:
        checks.whole(f"a size in {field}", size, ())
    values, probabilities = np.array(sizes, dtype=np.int64), np.array(chances, dtype=float)
    if abs((total := math.fsum(probabilities)) - 1) > SUM_SLACK:
        raise ModelError(f"the probabilities of {field} sum to {total:.12g}; they must sum to 1")
    kept = np.argsort(values)
    kept = kept[probabilities[kept] > 0]
    if len(kept) == 1:
        return int(values[kept[0]])
    return Batch(frozen(values[kept]), frozen(probabilities[kept] / total))


def _summed(values: Ints, weights: Floats, order: int) -> Floats:
    """Return the sums of weights times C(values, k), for k from 0 to `order`."""
    sums = np.empty(order + 1)
    for k in range(order + 1):
        sums[k] = weights.sum()
        weights = weights * np.maximum(values - k, 0) / (k + 1)
    return sums
