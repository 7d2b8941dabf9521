"""Fit a mixture of Erlang laws to a duration, by non-negative least squares.

Such mixtures can come as close as we like to any law on the positive numbers. On a fixed menu of
rates and shapes the distribution function is linear in the weights, so there is no search over
parameters, as there is in the EM algorithm. Menus are tried from the small to the large.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mtq._base.checks import Floats, Ints
from mtq._network.bands import Band
from mtq._network.durations import Duration

_FIT_POINTS = 100
"""Of each of four spacings: by probability, by length, by logarithm and by odds."""
_CHECK_POINTS = 1000
"""The same, for holding a fit against its band."""
_WIDEST = 1e30
"""The most by which the rates of one menu differ."""
_OUTLYING = 0.05
"""A sample with more of its mean beyond the reach of a menu gets one further slow phase."""
_SHAPES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 999)
_RATE_STEPS = (2, 4, 16)
"""The factors between the rates of a menu."""
_FEW = 4
_MOST_COMPONENTS = 250
_REWEIGHTINGS = 6
_NEARLY = 2
"""A fit that strays up to this many half-widths of its band is worth reweighting."""
_INSIDE = 0.99
"""A fit keeps just off the edge of its band, as it may stray further between two points."""
_HEAVY = 100.0
"""The weight of the two conditions that must hold: the total is 1, and the mean is kept."""


class Mixture(NamedTuple):
    """With probability `weight[c]`, the time is `shape[c]` phases in a row at `rate[c]`."""

    shape: Ints
    rate: Floats
    weight: Floats

    def cdf(self, x: Floats) -> Floats:
        """Return the distribution function."""
        return special.gammainc(self.shape, x[:, None] * self.rate) @ self.weight

    def beyond(self, x: float) -> float:
        """Return the share of the mean that is spent past the time x."""
        means = self.shape / self.rate
        longer = means * special.gammaincc(self.shape + 1, x * self.rate)
        past = longer - x * special.gammaincc(self.shape, x * self.rate)
        return float(self.weight @ past / (self.weight @ means))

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


def within(band: Band, target: Duration, tol: float, most_phases: int) -> Mixture | None:
    """Return a mixture of few phases that keeps within a band, if there is one."""
    if not (len(band.x) and (band.low < band.high).all()):
        return None
    checked, fitted = _thinned(band, _CHECK_POINTS), _thinned(band, _FIT_POINTS)
    column = cache(lambda shape, rate: special.gammainc(shape, fitted.x * rate))
    found = None
    for size, menu in _menus(band, target, tol, most_phases):
        if found and size > 2 * found.phases:  # a larger menu may still use fewer phases
            break
        # Menus share most of their components, whose distribution functions take most of the time.
        columns = np.column_stack([*map(column, menu.shape.tolist(), menu.rate.tolist())])
        mixture = _best_on(menu, columns, fitted, checked, target.mean)
        if mixture and mixture.phases < (found.phases if found else most_phases + 1):
            found = mixture
    return found


def _thinned(band: Band, points: int) -> Band:
    """Keep so many points of each spacing."""
    x = band.x[band.x > 0]
    places = np.append(np.linspace(0, x[-1], points), np.geomspace(x[0], x[-1], points))
    inside = band.aim[(band.aim > 0) & (band.aim < 1)]
    rarest, surest = inside.min(initial=0.5), inside.max(initial=0.5)
    odds = np.linspace(special.logit(rarest), special.logit(surest), points)
    chances = np.append(np.linspace(0, 1, points), special.expit(odds))
    kept = np.append(np.searchsorted(band.x, places), np.searchsorted(band.aim, chances))
    return band.take(np.unique(kept.clip(max=len(band.x) - 1)))


def _menus(
    band: Band, target: Duration, tol: float, most_phases: int
) -> Iterator[tuple[int, Mixture]]:
    """Yield menus of components, each after the phases that it could take, the smallest first."""
    shortest = target.quantile(min(tol, 0.1))
    longest = target.quantile(1 - min(tol, 0.01) / 4)
    if target.seen is None:  # a narrow band reaches further into the tails
        shortest = min(shortest, band.x[(band.low > 0).argmax()])
        longest = max(longest, band.x[band.high < 1].max(initial=0))
    if target.mean < math.inf:
        longest = max(longest, target.mean)
    shortest = max(shortest, longest / _WIDEST)
    beyond = (target.upto - target.below) @ np.maximum(target.x - longest, 0)
    slow = [1 / target.longest] if beyond > _OUTLYING * target.mean else []
    for phases, step in sorted(_layouts(longest / shortest), key=lambda x: (sum(x[0]), x)):
        shapes = [_spaced_shapes(most) for most in phases]
        rates = phases[0] / longest * float(step) ** np.arange(len(phases))
        shape = np.concatenate([*shapes, np.ones(len(slow), dtype=np.int64)])
        rate = np.append(np.repeat(rates, list(map(len, shapes))), slow)
        if sum(phases) <= 1.5 * most_phases and len(shape) <= _MOST_COMPONENTS:
            yield sum(phases), Mixture(shape, rate, np.zeros(0))


def _layouts(span: float) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield the phases at each rate, from the slowest, with the factor between two rates.

    The slowest rate shapes the bulk and the late tail, so the faster ones may have fewer phases.
    """
    for first in _SHAPES:
        yield (first,), 1
        for step in _RATE_STEPS:
            # With this many more rates, the fastest has a phase as short as the shortest durations.
            enough = math.ceil(math.log(max(span / first, 1), step))
            for more in {1, enough, enough + 1} - {0}:
                yield (first, *[first] * more), step
                if first > 2 * _FEW and more > 1:
                    yield (first, first // 2, *[max(first // 8, _FEW)] * (more - 1)), step


def _spaced_shapes(most: int) -> Ints:
    """An Erlang law of shape k is about sqrt(k) phases wide, so large shapes need be no closer."""
    roots = np.linspace(1, math.sqrt(most), math.ceil(3 * math.sqrt(most)))
    return np.unique(np.round(roots**2)).astype(np.int64)


def _best_on(
    menu: Mixture, columns: Floats, fitted: Band, checked: Band, mean: float
) -> Mixture | None:
    """Fit the weights. If that nearly does, stress the worst points (Lawson's iteration).

    `columns` holds the distribution function of each component, [fitted.x, components].
    """
    from scipy.optimize import nnls  # slow to import

    width = (fitted.high - fitted.low) / 2
    # Past the median, fit the chance of lasting. A total that is a little off then does no harm.
    late = (fitted.aim > 0.5).astype(float)
    components = (columns - late[:, None]) / width[:, None]
    values = (fitted.aim - late) / width
    conditions = [np.ones(len(menu.shape))]
    if mean < math.inf:
        conditions.append(menu.shape / menu.rate / mean)
    heavy = _HEAVY / width.max()
    stress = np.ones(len(width))
    for _ in range(_REWEIGHTINGS):
        rows = np.vstack([components * stress[:, None], heavy * np.array(conditions)])
        aims = np.append(values * stress, np.full(len(conditions), heavy))
        sizes = np.linalg.norm(rows, axis=0)
        length = np.linalg.norm(aims)  # SciPy 1.14 has an absolute tolerance, and so would not stop
        try:
            weight = nnls(rows / sizes, aims / length, maxiter=30 * len(sizes))[0] * length / sizes
        except RuntimeError:
            break
        errors = fitted.excess(components @ weight * width + late)
        used = weight > 0
        if errors.max() > _NEARLY or not used.any():
            break
        mixture = Mixture(menu.shape[used], menu.rate[used], weight[used] / weight.sum())
        if mean < math.inf:
            stretch = mixture.weight @ (mixture.shape / mixture.rate) / mean
            mixture = mixture._replace(rate=mixture.rate * stretch)
        if _keeps_within(mixture, fitted) and _keeps_within(mixture, checked):
            return mixture
        stress = stress * np.sqrt(errors / max(errors.max(), 1e-300) + 0.05)
        stress /= stress.max()
    return None


def _keeps_within(mixture: Mixture, band: Band) -> bool:
    means = mixture.shape / mixture.rate
    means = means / (mixture.weight @ means)
    variance = mixture.weight @ (means**2 * (1 + 1 / mixture.shape)) - 1
    if abs(variance - band.variance) > band.variance_noise:
        return False
    return bool(band.excess(mixture.cdf(band.x)).max() <= _INSIDE)
