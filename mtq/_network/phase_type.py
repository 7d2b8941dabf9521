"""Phase-type laws of a duration: the time that a small Markov chain takes to end."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtq import _linalg
from mtq._base import checks
from mtq._base.checks import Bools, Floats, frozen
from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq._network import durations, fitting
from mtq._network.fitting import MAX_PHASES, Fit, Trust

THINNED_TO = (1e-7, 1e-4, 1)
"""The least chance of having ended that each thinned fit keeps right; 1 stands for none."""

_ROUNDING = 8 * np.finfo(float).eps


class PhaseChain(NamedTuple):
    """A chain that starts in phase 0, goes from i to j at `moves[i, j]`, and ends at `exits[i]`."""

    moves: Floats
    exits: Floats

    def entry(self, laws: Floats) -> tuple[Floats, Floats]:
        """Return the moves and exits of new phases, which each stand for a start in one of `laws`.

        Such a phase is left at the fastest rate c of those that it stands for: for phase j at rate
        (a (T + c I))_j, and for the end at the rest. The law of the time is exactly the same.
        """
        leaving = self.moves.sum(axis=1) + self.exits
        fastest = np.where(laws > 0, leaving, 0).max(axis=1, keepdims=True, initial=0)
        return laws @ self.moves + laws * np.maximum(fastest - leaving, 0), laws @ self.exits

    def after(self, times: Floats, decay: float = 0.0) -> Floats:
        """Return the chance of being in each phase at each increasing time, [times, phases].

        It is multiplied by exp(`decay` t), which can keep it from underflow.
        """
        size = len(self.exits)
        if not len(times):
            return np.zeros((0, size))
        generator = self._generator(self.exits - decay)
        with np.errstate(all="ignore"):
            return _linalg.evolve(generator, np.eye(1, size)[0], times, np.arange(size))[0]

    def decay(self) -> float:
        """Return the exponential rate at which the chance of lasting falls in the end."""
        return -_linalg.abscissa(self._generator(self.exits))

    def _generator(self, exits: Floats) -> _linalg.Metzler:
        source, target = np.nonzero(self.moves)
        return _linalg.generator(source, target, self.moves[source, target], exits)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PhaseType(Summary):
    r"""The law of a duration: how long a Markov chain takes to leave its phases.

    The time exceeds x with probability :math:`a\,e^{Tx}\,\mathbf{1}`. Pass it to
    :meth:`Model.stay`, or to a builder as `failure` or `repair`. Each customer or component draws
    its own times, even if several are given the same object.

    Parameters
    ----------
    initial : array [P]
        :math:`a`, the probability of starting in each phase.
    generator : array [P, P]
        :math:`T`. Off the diagonal, the rates between phases. A row sums to minus the rate at which
        the time ends from that phase.

    Attributes
    ----------
    distance : float
        For a law from :meth:`approximate`, the largest gap between its distribution function and
        the one that it stands for. Otherwise 0.

    Notes
    -----
    A network holds an equivalent chain that always starts in its phase 0, so that one state of the
    environment means "a fresh up-time". Where :math:`a` is spread over several phases, that chain
    has a new first phase, which is left at rate :math:`c = \max_j |T_{jj}|` over those phases: for
    phase j at rate :math:`(a(T + cI))_j`, and to end the time at rate :math:`-aT\mathbf{1}`. Phases
    that cannot be reached are left out. The law of the time is exactly the same.

    Examples
    --------
    >>> law = PhaseType.fit(mean=0.5, cv=2)
    >>> round(law.mean, 12), round(law.cv, 12)
    (0.5, 2.0)
    """

    initial: Floats
    generator: Floats
    distance: float
    _fit: Fit | None
    """What the law stands for, if it comes from `approximate`."""

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        start = _probabilities("initial", initial)
        matrix, exits = read_generator(generator, len(start), "phase")
        checks.require("the sum of generator", -exits, exits >= 0, "at most 0")
        stuck = np.flatnonzero(~_reached(matrix.T, exits > 0))
        if stuck.size:
            raise ModelError(
                f"generator never ends the time from phase {stuck[0]}; "
                "every phase must lead to one whose row sums to less than 0"
            )
        object.__setattr__(self, "initial", frozen(start))
        object.__setattr__(self, "generator", frozen(matrix))
        object.__setattr__(self, "distance", 0.0)
        object.__setattr__(self, "_fit", None)

    def __reduce__(self) -> tuple[Any, ...]:
        fitted = {"distance": self.distance, "_fit": self._fit}
        return PhaseType, (self.initial, self.generator), fitted

    @classmethod
    def approximate(
        cls,
        law: Any,
        tol: float | None = None,
        *,
        earliest: float | None = None,
        latest: float | None = None,
    ) -> PhaseType:
        """Return a law that stands for a SciPy law, or for observed durations.

        It is a mixture of Erlang laws with the same mean. An exponential or Erlang law is matched
        exactly. For another law, small chances are right to 2% of themselves: that of having ended
        down to 1e-9, and that of lasting down to 1e-4, as far as 300 phases allow. A solver refuses
        a question that rests on earlier or later ends. A sample is met at each point to within its
        noise.

        Parameters
        ----------
        law : frozen continuous SciPy law, list of float, or scipy.stats.CensoredData
            The law of the duration, or a sample of it. Give the times so far of those still
            running as the `right` of a `CensoredData`.
        tol : float, optional
            The largest gap allowed between the two distribution functions. For a law the default is
            1e-3, or more for the corners of a histogram, and a larger one loosens the 2% in
            proportion. For a sample it takes the place of the noise.
        earliest : float, optional
            For a SciPy law: fit the chance of having ended from this time on, down to 1e-14.
        latest : float, optional
            For a SciPy law: fit the chance of lasting up to this time, down to 1e-12.

        Raises
        ------
        LimitError
            If what is asked for is out of reach, or if a sample's ties are too large to follow.

        Warns
        -----
        UserWarning
            If over 5% of a censored sample's law lies beyond its longest observation.

        Notes
        -----
        A censored sample stands for its Kaplan-Meier estimate. What outlasts the longest
        observation is assumed to end at a constant rate: the mean rate of ending over the later
        half of that estimate's rise.

        Examples
        --------
        >>> from scipy import stats
        >>> PhaseType.approximate(stats.lognorm(0.7, scale=5), tol=1e-3).distance <= 1e-3
        True
        """
        if isinstance(law, PhaseType):
            return law
        tol = None if tol is None else checks.positive("tol", tol)
        earliest = None if earliest is None else checks.positive("earliest", earliest)
        latest = None if latest is None else checks.positive("latest", latest)
        if not durations.is_law(law):
            if earliest or latest:
                raise ModelError("earliest and latest need a law: a sample has no rare ends to fit")
            return cls._from(fitting.to_a_sample(law, tol))
        if exact := fitting.as_erlang(law):
            return cls(*exact.chain())
        return cls._from(fitting.to_a_law(law, tol, earliest, latest))

    @classmethod
    def _from(cls, fit: Fit) -> PhaseType:
        found = cls(*fit.mixture.chain())
        object.__setattr__(found, "distance", fit.distance)
        object.__setattr__(found, "_fit", fit)
        return found

    @classmethod
    def erlang(cls, phases: int, mean: float) -> PhaseType:
        """Return a sum of `phases` like exponential times; its `cv` is ``phases ** -0.5``."""
        return cls._series(checks.count("phases", phases), 0.0, checks.positive("mean", mean))

    @classmethod
    def hyperexponential(cls, probabilities: ArrayLike, rates: ArrayLike) -> PhaseType:
        """Return the time that is exponential at ``rates[k]`` with ``probabilities[k]``."""
        start = _probabilities("probabilities", probabilities)
        speeds = checks.nonnegative("rates", rates, start.shape)
        checks.require("rates", speeds, speeds > 0, "above 0")
        return cls(start, np.diag(-speeds))

    @classmethod
    def fit(cls, mean: float, cv: float) -> PhaseType:
        """Return a law with this mean and coefficient of variation (standard deviation / mean).

        Above 1 it is a mixture of two exponentials that contribute equally to the mean. Up to 1 it
        mixes Erlang laws of k - 1 and k like phases, with k the least whole number from
        ``1 / cv**2`` up; no phase-type law with fewer phases has so small a `cv`. Two moments do
        not fix a law, and results can depend on the rest of it. `cv` can be from 1 / sqrt(1000),
        just under 0.03163, to 1e6.
        """
        mean, cv = checks.positive("mean", mean), checks.positive("cv", cv)
        least = MAX_PHASES**-0.5
        if not least * (1 - _ROUNDING / 4) <= cv <= 1e6:
            raise LimitError(
                f"cv is {cv!r}; it must be at least 1 / sqrt({MAX_PHASES}), which takes "
                f"{MAX_PHASES:,} phases ({math.ceil(least * 1e5) / 1e5} will do), and at most 1e6"
            )
        square = cv * cv
        if cv > 1:
            rare = 1 / (square + 1) / (1 + math.sqrt((square - 1) / (square + 1)))
            return cls.hyperexponential([1 - rare, rare], [2 * (1 - rare) / mean, 2 * rare / mean])
        k = math.ceil((1 - _ROUNDING) / square)
        root = math.sqrt(max(k * (1 - (k - 1) * square), 0))
        return cls._series(k, max((k * square - root) / (1 + square), 0), mean)

    @classmethod
    def _series(cls, phases: int, skip: float, mean: float) -> PhaseType:
        """Return like phases in a row, of which the last is skipped with probability `skip`."""
        check_phases("phases", phases)
        matrix = np.eye(phases, k=1) - np.eye(phases)
        matrix[:-1, -1] *= 1 - skip
        return cls(np.eye(1, phases)[0], matrix * ((phases - skip) / mean))

    @property
    def mean(self) -> float:
        """The mean time."""
        return float(self._occupation().sum())

    @property
    def cv(self) -> float:
        """The coefficient of variation, which is the standard deviation over the mean."""
        mean = self.mean
        remaining = np.linalg.solve(-self.generator * mean, np.ones(len(self.initial)))
        return math.sqrt(2 * (self._occupation() / mean) @ remaining - 1)

    @cached_property
    def _trust(self) -> Trust | None:
        return self._fit.trust() if self._fit else None

    @cached_property
    def _thinned(self) -> list[PhaseType]:
        """Fits of ever fewer phases, for an environment in which the phases multiply."""
        fit = self._fit
        return [self._from(fit.with_fewer_phases(x)) if fit else self for x in THINNED_TO]

    def _occupation(self) -> Floats:
        return np.asarray(np.linalg.solve(-self.generator.T, self.initial), dtype=np.float64)

    def _entered_at_one_phase(self) -> PhaseChain:
        """Return the chain described in the Notes."""
        moves, exits = np.maximum(self.generator, 0), _exits(self.generator)
        first = int(np.argmax(self.initial))
        if np.count_nonzero(self.initial) > 1:
            onward, ending = PhaseChain(moves, exits).entry(self.initial[None])
            moves = np.pad(np.vstack([onward, moves]), [(0, 0), (1, 0)])
            first, exits = 0, np.append(ending, exits)
        others = np.arange(len(exits)) != first
        kept = np.append(first, np.flatnonzero(_reached(moves, ~others) & others))
        return PhaseChain(moves[np.ix_(kept, kept)], exits[kept])

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = {"phases": len(self.initial), "mean": self.mean, "cv": self.cv}
        if self.distance:
            rows["distance"] = self.distance
        return "Phase-type time", [(label, shown(value)) for label, value in rows.items()]


def check_phases(field: str, size: int) -> None:
    if size > MAX_PHASES:
        raise LimitError(
            f"{field} calls for a chain of {size:,} states; use at most {MAX_PHASES:,}"
        )


def _probabilities(field: str, value: Any) -> Floats:
    law = checks.nonnegative(field, value)
    if law.ndim != 1 or abs(law.sum() - 1) > 1e-9:
        raise ModelError(f"{field} is {reprlib.repr(value)}; give a list that sums to 1")
    check_phases(field, len(law))
    return law / law.sum()


def read_generator(value: Any, size: int, kind: str) -> tuple[Floats, Floats]:
    """Return a square matrix with no negative entry off the diagonal, and minus its row sums."""
    matrix = checks.reals("generator", value)
    if matrix.shape != (size, size):
        raise ModelError(
            f"generator has shape {matrix.shape}; it must be {(size, size)}, one row per {kind}"
        )
    good = np.isfinite(matrix) & ((matrix >= 0) | np.eye(size, dtype=bool))
    checks.require("generator", matrix, good, "finite, and at least 0 off the diagonal")
    return matrix, _exits(matrix)


def _exits(matrix: Floats) -> Floats:
    """Return minus the row sums, with 0 where only the rounding of the diagonal is left."""
    exits = -matrix.sum(axis=1)
    return np.where(abs(exits) <= _ROUNDING * abs(np.diag(matrix)), 0, exits)


def _reached(matrix: Floats, start: Bools) -> Bools:
    """Return the phases that can be reached from those in `start`."""
    seen = new = start
    while new.any():
        new = (matrix[new] > 0).any(axis=0) & ~seen
        seen = seen | new
    return seen
