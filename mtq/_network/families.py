"""SciPy's laws that can be too wide for a table, with formulas for their binomial moments.

These formulas have no terms that cancel, at any order. The tests hold them against mpmath.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_ZIPF_TERMS = 10_000
"""So many are summed one by one. Past them, the highest power of the size outweighs the others."""


def _zipf(k: int, a: float) -> float:
    if k >= a - 1:
        return math.inf
    sizes = np.arange(1.0, _ZIPF_TERMS)
    near = special.comb(sizes - 1, k) @ sizes**-a
    powers = np.polynomial.polynomial.polyfromroots(np.arange(1, k + 1))
    far = powers @ special.zeta(a - np.arange(k + 1), _ZIPF_TERMS) / math.factorial(k)
    return float((near + far) / special.zeta(a))


def _product(k: int, factor: Callable[[int], float]) -> float:
    return math.prod(factor(j) for j in range(k))


def _inverse(x: float) -> float:
    """A moment is infinite from the order at which such a denominator reaches 0."""
    return 1 / x if x > 0 else math.inf


# E C(X, k), where X is the size less its least value.
_MOMENTS: dict[str, Callable[..., float]] = {
    "poisson": lambda k, mu: _product(k, lambda j: mu / (j + 1)),
    "geom": lambda k, p: _product(k, lambda j: (1 - p) / p),
    "planck": lambda k, rate: _product(k, lambda j: math.exp(-rate) / -math.expm1(-rate)),
    "nbinom": lambda k, n, p: _product(k, lambda j: (n + j) / (j + 1) * (1 - p) / p),
    "binom": lambda k, n, p: _product(k, lambda j: max(n - j, 0) / (j + 1) * p),
    "randint": lambda k, low, high: _product(k, lambda j: max(high - low - 1 - j, 0) / (j + 2)),
    "yulesimon": lambda k, alpha: _product(k, lambda j: (j + 1) * _inverse(alpha - 1 - j)),
    "betanbinom": lambda k, n, a, b: _product(
        k, lambda j: (n + j) / (j + 1) * (b + j) * _inverse(a - 1 - j)
    ),
    "zipf": _zipf,
}


class Family(NamedTuple):
    """One of those laws, with sizes from `least` to `most`. `law` is our own frozen copy."""

    name: str
    parameters: tuple[float, ...]
    least: int
    most: float
    law: Any

    @property
    def mean_above_least(self) -> float:
        """The mean of the size less its least value."""
        return _MOMENTS[self.name](1, *self.parameters)

    def moments(self, order: int) -> list[float]:
        """Return E C(B, k) for k from 0 to `order`, by Vandermonde's identity for the shift."""
        above = [_MOMENTS[self.name](k, *self.parameters) for k in range(order + 1)]
        shift = [float(math.comb(self.least, j)) for j in range(min(self.least, order) + 1)]
        return [
            sum(ways * above[k - j] for j, ways in enumerate(shift[: k + 1]))
            for k in range(order + 1)
        ]


def recognised(law: Any) -> Family | None:
    """Return a copy of a frozen law if it is of one of these families, and not a subclass."""
    from scipy import stats  # slow to import, but whoever has such a law has done so

    name = getattr(getattr(law, "dist", None), "name", "")
    if name not in _MOMENTS or type(law.dist) is not type(getattr(stats, name)):
        return None
    names = [*law.dist.shapes.split(", "), "loc"]
    given = {"loc": 0} | dict(zip(names, law.args, strict=False)) | law.kwds
    values = [np.asarray(given[key]).item() for key in names]
    own = getattr(stats, name)(*values)
    least, most = map(float, own.support())
    return Family(name, tuple(map(float, values[:-1])), int(least), most, own)
