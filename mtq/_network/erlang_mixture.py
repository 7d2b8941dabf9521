"""Fit a mixture of Erlang laws to a duration, by non-negative least squares.

Such mixtures can come as close as we like to any law on the positive numbers. On a fixed menu of
rates and shapes the distribution function is linear in the weights, so there is no search over
parameters, as there is in the EM algorithm. Menus are tried from the small to the large.
"""

import math
import reprlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtq._base import checks
from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError, ModelError

USUAL_TOL = 1e-3
_KOLMOGOROV_95 = 1.36
"""A sample of n strays from its law by more than this over sqrt(n) one time in twenty."""
_FIT_POINTS, _CHECK_POINTS = 100, 1500
"""Of each of three spacings: by probability, by length and by logarithm."""
_SHAPES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 999)
_RATE_STEPS = (2, 4, 16)
"""The factors between the rates of a menu."""
_MOST_COMPONENTS = 400
_REWEIGHTINGS = 6
_HEAVY = 100.0
"""The weight of the two conditions that must hold: the total is 1, and the mean is kept."""


class Mixture(NamedTuple):
    """With probability `weight[c]`, the time is `shape[c]` phases in a row at `rate[c]`."""

    shape: Ints
    rate: Floats
    weight: Floats

    def components(self, x: Floats) -> Floats:
        """Return the distribution function of each component, [x, components]."""
        return special.gammainc(self.shape, x[:, None] * self.rate)

    def cdf(self, x: Floats) -> Floats:
        """Return the distribution function."""
        return self.components(x) @ self.weight

    @property
    def phases(self) -> int:
        """The number of phases. The components of one rate share a row of them."""
        return sum(int(self.shape[self.rate == rate].max()) for rate in np.unique(self.rate))

    def chain(self) -> tuple[Floats, Floats]:
        """Return the law of the first phase, and the generator. A time may end after any phase."""
        initial, generator = np.zeros(self.phases), np.zeros((self.phases, self.phases))
        first = 0
        for rate in np.unique(self.rate):
            own = self.rate == rate
            ending = np.bincount(self.shape[own] - 1, self.weight[own])
            reaching = np.cumsum(ending[::-1])[::-1]
            row = first + np.arange(len(ending))
            initial[first] = reaching[0]
            generator[row, row] = -rate
            generator[row[:-1], row[1:]] = rate * (reaching[1:] / reaching[:-1])
            first += len(ending)
        return initial, generator


class _Target(NamedTuple):
    """A law to be matched. At `x[k]` its distribution function steps from `below[k]` to `upto[k]`.

    A smooth law also has its `cdf`, for the gaps between those points.
    """

    x: Floats
    below: Floats
    upto: Floats
    mean: float
    cdf: Callable[[Floats], Floats] | None = None

    def distance(self, mixture: Mixture) -> float:
        """Return the largest gap between the two distribution functions."""
        ours = mixture.cdf(self.x)
        gaps = np.maximum(ours - self.below, self.upto - ours)
        if self.cdf is None:
            return float(gaps.max())
        padded = np.pad(gaps, 1)
        peaks = np.flatnonzero(
            (gaps >= padded[:-2]) & (gaps >= padded[2:]) & (gaps > gaps.max() / 2)
        )
        peaks = peaks[np.argsort(-gaps[peaks])[:20]]
        low, high = self.x[np.maximum(peaks - 1, 0)], self.x[np.minimum(peaks + 1, len(gaps) - 1)]
        close = np.linspace(low, high, 101).ravel()
        return float(max(gaps.max(), np.abs(mixture.cdf(close) - self.cdf(close)).max()))

    def quantile(self, chance: float) -> float:
        """Return the first positive place at which the function has reached `chance`."""
        reached = (self.upto >= chance) & (self.x > 0)
        return float(self.x[reached.argmax() if reached.any() else -1])

    def thinned(self) -> tuple[Floats, Floats]:
        """Return the places at which to fit, and the values to aim for."""
        middle = (self.below + self.upto) / 2
        x = self.x[self.x > 0]
        spread = np.append(
            np.linspace(0, x[-1], _FIT_POINTS), np.geomspace(x[0], x[-1], _FIT_POINTS)
        )
        by_chance = np.searchsorted(middle, np.linspace(0, 1, _FIT_POINTS))
        kept = np.unique(np.append(np.searchsorted(self.x, spread), by_chance))
        kept = kept[kept < len(self.x)]
        return self.x[kept], middle[kept]


def fitted(given: Any, tol: float | None, most_phases: int) -> tuple[Mixture, float, float]:
    """Return a mixture near a SciPy law or a sample, its distance, and the longest observation."""
    longest = 0.0
    if hasattr(given, "cdf"):
        _require_continuous(given)
        if exact := _as_erlang(given, most_phases):
            return exact, 0.0, longest
        tol = tol or USUAL_TOL
        target = _from_law(given, tol)
    else:
        sample = _sample(given)
        longest = float(sample.max())
        tol = tol or max(USUAL_TOL, min(_KOLMOGOROV_95 / math.sqrt(len(sample)), 0.99))
        values, counts = np.unique(sample, return_counts=True)
        upto = np.cumsum(counts) / len(sample)
        target = _Target(values, np.append(0, upto[:-1]), upto, float(sample.mean()))

    best, found = math.inf, None
    for size, menu in _menus(target, tol, most_phases):
        if found and size > 2 * found[0].phases:  # a larger menu may still use fewer phases
            break
        mixture, distance = _best_on(menu, target, tol)
        if mixture.phases > most_phases:
            continue
        best = min(best, distance)
        if distance <= tol and not (found and found[0].phases <= mixture.phases):
            found = mixture, distance
    if found:
        return *found, longest
    step = (target.upto - target.below).max()
    why = f" (the sample's own function jumps by {step:.2g})" if step > tol else ""
    enough = float(f"{1.06 * best:.2g}")
    raise LimitError(
        f"tol = {tol:g} is out of reach: the best distance with up to {most_phases + 1:,} phases "
        f"is {best:.3g}{why}; accept that with tol={enough:g}"
    )


def _require_continuous(law: Any) -> None:
    named = checks.described(law)
    if hasattr(getattr(law, "dist", law), "pmf") and not hasattr(getattr(law, "dist", law), "pdf"):
        raise ModelError(f"law is {named}, which is discrete; give a sample of its values")
    if hasattr(law, "shapes"):
        raise ModelError(f"law is {named}, without parameters; call it, as in stats.gamma(3)")
    low = np.asarray(law.support()[0], dtype=float)
    if low.ndim or np.isnan(low):
        raise ModelError(f"law is {named}; give one law, with parameters that it allows")


def _as_erlang(law: Any, most_phases: int) -> Mixture | None:
    name = getattr(getattr(law, "dist", None), "name", "")
    if name not in ("expon", "gamma", "erlang", "chi2") or law.support()[0] != 0:
        return None
    mean = float(law.mean())
    shape = 6 / float(law.stats("k"))  # the excess kurtosis is 6 / shape, at any scale
    if not (1 <= round(shape) <= most_phases and math.isclose(shape, round(shape), rel_tol=1e-14)):
        return None
    return Mixture(np.array([round(shape)]), np.array([round(shape) / mean]), np.ones(1))


def _from_law(law: Any, tol: float) -> _Target:
    far = min(tol / 100, 1e-6)  # beyond these quantiles no gap can matter
    if (negative := float(law.cdf(0))) > far:
        raise ModelError(
            f"law is {checks.described(law)}, which is negative with probability {negative:.2g}; "
            "give a law of positive durations"
        )
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    # A law without a formula for its quantiles searches for each, so ask for few and fill in.
    chances = special.expit(np.linspace(special.logit(2 * far), -special.logit(far), 61))
    coarse = np.maximum(quantile(chances), 1e-300)
    if not np.isfinite(coarse).all():
        raise ModelError(f"law is {checks.described(law)}, whose quantiles are not all finite")
    by_chance = np.exp(np.interp(np.linspace(0, 1, _CHECK_POINTS), chances, np.log(coarse)))
    ends = coarse[0], coarse[-1]
    spacings = by_chance, np.linspace(*ends, _CHECK_POINTS), np.geomspace(*ends, _CHECK_POINTS)
    x = np.unique(np.concatenate([[0], *spacings]))
    values = law.cdf(x)
    return _Target(x, values, values, float(law.mean()), law.cdf)


def _sample(given: Any) -> Floats:
    if np.ma.is_masked(given):
        given = np.ma.filled(given.astype(float), np.nan)
    if isinstance(given, list | tuple):
        given = [math.nan if x is None else x for x in given]
    sample = checks.reals("durations", given)
    if sample.ndim != 1 or not sample.size:
        raise ModelError(
            f"durations is {'empty' if sample.ndim == 1 else reprlib.repr(given)}; give a list of "
            "observed durations, or a frozen SciPy law"
        )
    if (missing := np.flatnonzero(np.isnan(sample))).size:
        raise ModelError(f"durations[{missing[0]}] is missing; drop it, or fill it in")
    checks.require(
        "durations", sample, (sample >= 0) & (sample < math.inf), "finite and at least 0"
    )
    if not sample.any():
        raise ModelError("durations are all 0; give some that are positive")
    return sample


def _menus(target: _Target, tol: float, most_phases: int) -> Iterator[tuple[int, Mixture]]:
    """Yield menus of components, each after the phases that it could take, the smallest first."""
    shortest, longest = target.quantile(min(tol, 0.1)), target.quantile(1 - min(tol, 0.01) / 4)
    if target.mean < math.inf:
        longest = max(longest, target.mean)
    layouts = {(shapes, 1, 1) for shapes in _SHAPES}
    for shapes in _SHAPES:
        for step in _RATE_STEPS:
            # With this many rates, the fastest has a phase as short as the shortest durations.
            enough = 1 + math.ceil(math.log(max(longest / shapes / shortest, 1), step))
            layouts |= {(shapes, rates, step) for rates in (2, enough, enough + 1) if rates > 1}
    for shapes, rates, step in sorted(layouts, key=lambda x: (x[0] * x[1], x)):
        # An Erlang law of shape k is about sqrt(k) phases wide, so large shapes need be no closer.
        roots = np.linspace(1, math.sqrt(shapes), math.ceil(3 * math.sqrt(shapes)))
        shape = np.unique(np.round(roots**2)).astype(np.int64)
        rate = shapes / longest * float(step) ** np.arange(rates)
        if shapes * rates <= 2 * most_phases and len(shape) * rates <= _MOST_COMPONENTS:
            every = np.tile(shape, rates), np.repeat(rate, len(shape))
            yield shapes * rates, Mixture(*every, np.zeros(0))


def _best_on(menu: Mixture, target: _Target, tol: float) -> tuple[Mixture, float]:
    """Fit the weights. If that nearly does, stress the worst points (Lawson's iteration)."""
    from scipy.optimize import nnls  # slow to import

    x, values = target.thinned()
    components, stress = menu.components(x), np.ones(len(x))
    conditions = [np.ones(len(menu.shape))]
    if target.mean < math.inf:
        conditions.append(menu.shape / menu.rate / target.mean)
    best = menu._replace(weight=conditions[0] / len(menu.shape)), math.inf
    for _ in range(_REWEIGHTINGS):
        rows = np.vstack([components * stress[:, None], _HEAVY * np.array(conditions)])
        aims = np.append(values * stress, np.full(len(conditions), _HEAVY))
        try:
            weight = nnls(rows, aims, maxiter=30 * rows.shape[1])[0]
        except RuntimeError:
            break
        used = weight > 0
        mixture = Mixture(menu.shape[used], menu.rate[used], weight[used] / weight.sum())
        if target.mean < math.inf:
            stretch = mixture.weight @ (mixture.shape / mixture.rate) / target.mean
            mixture = mixture._replace(rate=mixture.rate * stretch)
        if (distance := target.distance(mixture)) < best[1]:
            best = mixture, distance
        if not tol < best[1] < 2 * tol:
            break
        errors = np.abs(components @ weight - values)
        stress = stress * np.sqrt(errors / max(errors.max(), 1e-300) + 0.05)
        stress /= stress.max()
    return best
