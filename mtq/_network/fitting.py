"""Choose the band for a duration, fit it, and note where the fit can be trusted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._base.errors import LimitError
from mtq._network import bands, durations, erlang_mixture
from mtq._network.durations import Duration
from mtq._network.erlang_mixture import Mixture

MAX_PHASES = 1000
"""The most phases of a time, and the most modes of a modulating chain."""

_DEPTHS = ((1e-10, 1e-4), (1e-10, 1e-2), (1e-5, 1e-4), (1, 1e-4))
"""The least chances of having ended and of lasting that are fitted in relative terms. The first
pair that `_AFFORDABLE` phases can meet is taken."""
_LATER = (1e-4, 1e-6, 1e-9)
"""A heavy tail is followed down to the first of these chances that keeps the mean square."""
_AFFORDABLE = 300
_FASTEST = 1e-7
"""Unless it is asked for, no phase is shorter than this share of the median."""
_RAREST_ASKED = 1e-14
_INVISIBLE = 1e-3
"""On a curve, so small a share of its last value does not show."""
_MARGIN = 10
"""An answer may rest on ends that are this many times rarer than those by its own time, as with two
stays in a row. Likewise, the rest of a stay rests on rarer chances than that of its start."""
_ERRORS = (2.5, 4)
"""A sample is met within the first of these numbers of standard errors, or else the second."""
_FEW_PERCENT = 0.03


class Trust(NamedTuple):
    """Where a fit is right. The chance of having ended is, `since` some time.

    Earlier ends do not show on a curve that reaches `hidden_by`. The chance of lasting is right up
    to the time `tail`, where it is `outlasting`. A share of the fit's mean lies `beyond` that, and
    much of the law's if it is `heavy`.

    A long run needs a mean, and may need the mean square. The time `recurs` if others follow it.
    """

    since: float
    hidden_by: float
    tail: float
    outlasting: float
    beyond: float
    heavy: bool
    has_mean: bool
    has_square: bool
    recurs: bool = True
    is_repair: bool = False


class Fit(NamedTuple):
    """A `mixture` that stands for a `target`, to within `tol`.

    It was asked to be right down to the chances `early` of having ended and `late` of lasting.
    """

    mixture: Mixture
    target: Duration
    tol: float
    early: float = 1
    late: float = 1

    @property
    def distance(self) -> float:
        """The largest gap between the two distribution functions."""
        ours = self.mixture.cdf(self.target.x)
        return float(np.maximum(ours - self.target.below, self.target.upto - ours).max())

    def trust(self, together: int = 1, repair: float = 0) -> Trust | None:
        """Return where the fit is right. A sample claims nothing below its noise, and has none.

        For an up-time, a loss may take failures `together`, within the time of one `repair`.
        """
        if self.target.seen is not None:
            return None
        x, ended = self.target.x[1:], self.target.upto[1:]
        wrong = np.abs(self.mixture.cdf(x) - ended) > bands.share(self.tol) * ended
        rarest = ended[wrong].max(initial=ended[0])
        rarest = min(_MARGIN * rarest, rarest + _FEW_PERCENT)
        if together > 1:
            wrong |= self._wrong_overlaps(together, repair)
        since = max(self.target.quantile(rarest), float(x[wrong].max(initial=0)))

        unseen = float(self.target.cdf(np.array(since))) / _INVISIBLE
        hidden_by = self.target.quantile(unseen) if unseen < _FEW_PERCENT else math.inf

        last = self._last_right()
        held = np.diff(self.target.x[: last + 1]) @ (1 - self.target.upto[:last])
        return Trust(
            since=since,
            hidden_by=hidden_by,
            tail=float(self.target.x[last]),
            outlasting=1 - float(self.target.upto[last]),
            beyond=self.mixture.beyond(float(self.target.x[last])),
            heavy=float(held) < (1 - _FEW_PERCENT - bands.share(self.tol)) * self.target.mean,
            has_mean=self.target.mean < math.inf,
            has_square=_keeps_the_square(self.mixture, self.target, self.tol),
            recurs=repair < math.inf,
        )

    def rarest_lasting(self) -> float:
        """Return the least chance of having lasted at which the rest of a stay is known."""
        if self.target.seen is not None:
            return self.distance
        return min(_MARGIN * (1 - float(self.target.upto[self._last_right()])), 0.5)

    def _last_right(self) -> int:
        """Return the last point up to which the chance of lasting is right in relative terms."""
        gaps = np.abs(self.mixture.cdf(self.target.x) - self.target.upto)
        wrong = gaps > bands.share(self.tol) * (1 - self.target.upto)
        return int(wrong.argmax()) - 1 if wrong.any() else len(wrong) - 1

    def with_fewer_phases(self, early: float) -> "Fit":
        """Give up the late tail, and ends rarer than `early`, unless they were asked for."""
        if self.target.seen is not None:
            return self
        found = _within(
            self.target, self.tol, min(early, self.early), self.late, self.mixture.phases
        )
        return self._replace(mixture=found) if found else self

    def _wrong_overlaps(self, together: int, repair: float) -> Bools:
        """Mark the horizons by which the chance of up to `together` failures at once is off.

        With F the law of an up-time and d the mean `repair`, k such failures by time t have a
        chance in proportion to the integral of (F(s + d) - F(s))^(k - 1) dF(s) up to t.
        """
        x = self.target.x[1:]

        def overlaps(cdf: Callable[[Floats], Floats]) -> Floats:
            ended = cdf(x)
            others = (cdf(x + repair) - ended) ** np.arange(together)[:, None]
            return np.cumsum(others * np.diff(ended, prepend=0), axis=1)

        right = overlaps(self.target.cdf)
        allowed = (_FEW_PERCENT + bands.share(self.tol)) * right
        return np.any(np.abs(overlaps(self.mixture.cdf) - right) > allowed, axis=0)


def as_erlang(law: Any) -> Mixture | None:
    """Return an exponential or Erlang law of SciPy's as it is."""
    name = getattr(getattr(law, "dist", None), "name", "")
    if name not in ("expon", "gamma", "erlang", "chi2") or law.support()[0] != 0:
        return None
    mean = float(law.mean())
    shape = 6 / float(law.stats("k"))  # the excess kurtosis is 6 / shape, at any scale
    if not (1 <= round(shape) < MAX_PHASES and math.isclose(shape, round(shape), rel_tol=1e-14)):
        return None
    return Mixture(np.array([round(shape)]), np.array([round(shape) / mean]), np.ones(1))


def to_a_law(law: Any, tol: float | None, earliest: float | None, latest: float | None) -> Fit:
    """Fit a SciPy law, as far into its tails as is asked for, or else affordable."""
    late = max((1 - float(law.cdf(latest))) / _MARGIN, durations.LATEST) if latest else 1
    target = durations.from_law(law, tol or durations.USUAL_TOL, late)
    tol = tol or target.usual_tol
    early = _chance_by(target, earliest) if earliest else 1
    least = _chance_by(target, _FASTEST * target.quantile(0.5))
    for ended, lasting in _DEPTHS[: 1 if earliest else None]:
        ended = early if earliest else max(ended, least)
        if found := _within(target, tol, ended, min(lasting, late), _AFFORDABLE):
            return Fit(found, target, tol, early, late)
    return _at_any_cost(target, tol, early, late)


def to_a_sample(sample: Any, tol: float | None) -> Fit:
    """Fit observations to within their noise, or else to within a given `tol`."""
    target = durations.from_observations(sample)
    if tol:
        return _at_any_cost(target, tol)
    assert target.seen is not None
    one_observation = max(1 / target.seen[0], durations.USUAL_TOL / 10)
    for errors, phases in zip(_ERRORS, (_AFFORDABLE, MAX_PHASES - 1), strict=True):
        band = bands.around_a_sample(target, errors)
        if found := erlang_mixture.within(band, target, one_observation, phases):
            return Fit(found, target, one_observation)
    steps = target.upto - target.below
    raise LimitError(
        f"no law of up to {MAX_PHASES:,} phases follows these durations to within their noise; "
        f"their largest tie is {steps.max():.2g} of them, at {target.x[steps.argmax()]:g}. For a "
        "fixed time give PhaseType.erlang(1000, mean); spread times that were rounded over their "
        "unit; or accept a larger gap with tol"
    )


def _chance_by(target: Duration, time: float) -> float:
    """Return the least chance of having ended that an answer at this time may rest on."""
    return max(float(target.cdf(np.array(time))) / _MARGIN, _RAREST_ASKED)


def _within(target: Duration, tol: float, early: float, late: float, phases: int) -> Mixture | None:
    """Fit down to these chances, and further into a tail that holds much of the mean square."""
    found = erlang_mixture.within(bands.around_a_law(target, tol, early, late), target, tol, phases)
    for later in (x for x in _LATER if x < late and target.square < math.inf):
        if found and not _keeps_the_square(found, target, tol):
            band = bands.around_a_law(target, tol, early, later)
            found = erlang_mixture.within(band, target, tol, phases) or found
    return found


def _keeps_the_square(mixture: Mixture, target: Duration, tol: float) -> bool:
    square = mixture.weight @ (mixture.shape * (mixture.shape + 1) / mixture.rate**2)
    return bool(abs(square / target.square - 1) <= max(_FEW_PERCENT, bands.share(tol)))


def _at_any_cost(target: Duration, tol: float, early: float = 1, late: float = 1) -> Fit:
    """Meet what was asked for and no more, with all the phases that it takes."""
    if found := _within(target, tol, early, late, MAX_PHASES - 1):
        return Fit(found, target, tol, early, late)
    if min(early, late) < 1:
        raise LimitError(
            f"a chance of {_MARGIN * min(early, late):.2g}, with tol = {tol:g}, is out of reach "
            f"with up to {MAX_PHASES:,} phases; give a later earliest, an earlier latest or a "
            "larger tol"
        )
    step = (target.upto - target.below).max()
    why = f" (the sample's own function jumps by {step:.2g})" if step > tol else ""
    raise LimitError(
        f"tol = {tol:g} is out of reach with up to {MAX_PHASES:,} phases{why}; try a larger one, "
        f"such as tol={min(max(5 * tol, 0.75 * step), 0.99):.2g}"
    )
