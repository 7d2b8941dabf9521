"""The result of :func:`mtq.distribution`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtq._base import checks
from mtq._base.checks import Floats, Ints, Key, frozen
from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq._distribution import likelihood, target
from mtq._distribution.problem import Law
from mtq._distribution.request import Request
from mtq._distribution.structure import fed_by_cloning, fed_by_heavy_batch
from mtq._linalg.metzler import EPS
from mtq._network import records

_MAX_CELLS = 50_000_000
_TRANSFORM_ERROR = 1e-8
_TIE = 1e-14
"""A sum of probabilities that is within this share of q has reached it: 0.1 is 1 - 0.9."""
_FINEST, _FINEST_IF_LARGE, _LARGE = 1e-200, 1e-45, 5000
"""The smallest `tol` to which a law refines itself, and that for one of many points."""

Queues = Key | Sequence[Key]


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Summary):
    """The joint law of the populations and the environment: the result of :func:`distribution`.

    Where a method takes a `queue`, a list of queues stands for their total. A result that was
    asked for with `of` answers :meth:`marginal`, :meth:`tail`, :meth:`quantile` and :meth:`logpmf`
    for that same queue, list or tally, and knows nothing of the rest or of the states.

    Attributes
    ----------
    t : float or None
        The time; None in the long run.
    """

    t: float | None
    _request: Request
    _span: float | None
    _law: Law
    _tol: float

    @property
    def queues(self) -> tuple[str, ...]:
        """The names of the queues."""
        return self._request.net.queues

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._request.net.states

    @property
    def error(self) -> float:
        """The mass unaccounted for. No event's probability is off by more."""
        return self._law.error

    @property
    def population(self) -> NDArray[Any]:
        """The populations of the K points with mass, [K, N]; or the values of `of`, [K, 1]."""
        return frozen(self._values(self._law.population))

    @property
    def state(self) -> Ints:
        """The states of those points, [K]."""
        self._require_joint("the states")
        return frozen(self._law.state)

    @property
    def probability(self) -> Floats:
        """The probabilities of those points, [K]."""
        return frozen(self._law.probability)

    @property
    def state_probabilities(self) -> Floats:
        """The law of the environment, [I]."""
        return frozen(np.bincount(self.state, self.probability, len(self.states)).astype(float))

    def marginal(self, queue: Queues, state: Key | None = None) -> Floats:
        """Return P(M = k) for k = 0, 1, ..., or with a `state` i, P(M = k, X = i)."""
        counts = self._count(self._law, queue)
        unit = self._request.unit
        if unit.denominator > 1:
            raise ModelError(
                f"the tally {queue!r} takes multiples of {float(unit):g}, not whole numbers; "
                "use .tail or .quantile, or .population and .probability, which list its values"
            )
        return self._table(self._values(counts)[:, None], state)

    def joint(self, queues: Sequence[Key] | None = None, state: Key | None = None) -> Floats:
        """Return the joint probabilities of `queues` (default: all), with an axis for each.

        Entry [k, l] is P(M_a = k, M_b = l), or with a `state` i, P(M_a = k, M_b = l, X = i).
        """
        self._require_joint("a joint law")
        chosen = self._indices(self.queues if queues is None else queues)
        return self._table(self.population[:, chosen], state)

    def tail(self, queue: Queues, k: ArrayLike, *, rtol: float = 1e-3) -> Any:
        """Return P(M > k), for a number k or an array of them, to a relative error of `rtol`.

        If :attr:`error` is too large for that, the law is computed again with a smaller `tol`.
        If that cannot be done, :class:`LimitError` gives the range in which the answer lies.
        """
        levels, rtol = checks.reals("k", k), checks.rate("rtol", rtol)
        checks.require("k", levels, np.isfinite(levels), "finite")
        bars, top = levels * (1 + target.SLACK * (self._request.unit.denominator > 1)), None
        for law in self._refinements():
            values, mass = self._atoms(law, queue)
            result = _at_least(mass)[np.searchsorted(values, bars, side="right")]
            unsure = law.missing > rtol * result
            if top is None and (unsure & (result == 0)).any():
                top = self._ceiling(queue)
            if not (unsure & (top is None or bars < top)).any():
                return _out(np.minimum(result, 1))
        raise _undecided(
            f"P(M > {levels.max():g}) is between {result.min():.3g} and "
            f"{result.min() + law.missing:.3g}",
            "ask for a smaller k, or accept that with a larger rtol",
        )

    def logpmf(self, queue: Queues, k: ArrayLike, *, rtol: float = 1e-8) -> Any:
        """Return log P(M = k), for a number k or an array of them, to within `rtol`.

        The law is computed again with a smaller `tol` as far as that takes, as in :meth:`tail`. The
        result is minus infinity only if the events rule k out. Counts of independent customers who
        come one by one have no limit. For others, :class:`LimitError` is raised below about 1e-280,
        or sooner if the chain is large.
        """
        values, rtol = checks.reals("k", k), checks.positive("rtol", rtol)
        checks.require("k", values, np.isfinite(values), "finite")
        distinct, rows = np.unique(values, return_inverse=True)
        known = self._alone(queue), self._span, self._tol, self._law_of_sum(queue)
        return _out(likelihood.log_pmf(*known, distinct, rtol)[rows].reshape(values.shape))

    def quantile(self, queue: Queues, q: ArrayLike) -> Any:
        """Return the least k with P(M <= k) >= q, for a number 0 < q < 1 or an array of them.

        If the mass unaccounted for could change k, the law is computed again, as in :meth:`tail`.
        """
        chances = checks.reals("q", q)
        checks.require("q", chances, (chances > 0) & (chances < 1), "above 0 and below 1")
        smaller = np.minimum(chances, 1 - chances)
        tie = _TIE * smaller + np.minimum(EPS * chances, smaller / 1e6)  # q is rounded too
        for law in self._refinements():
            values, mass = self._atoms(law, queue)
            below, above = np.cumsum(mass), _at_least(mass)[1:]
            low, high = (  # each half of the law is summed from its own end, to keep small tails
                np.where(
                    chances <= 0.5,
                    np.searchsorted(below, chances + shift),
                    np.searchsorted(-above, chances - 1 + shift),
                )
                for shift in (-law.missing - tie, law.missing - tie)
            )
            unsure = (low != high) | (smaller <= law.missing)
            if not unsure.any():
                return _out(values[np.minimum(low, len(values) - 1)])
        raise _undecided(
            f"the quantile at q = {chances[unsure][0]:.15g} could be "
            f"{values[min(low[unsure][0], len(values) - 1)]} or another value",
            "ask for another q",
        )

    @np.errstate(all="ignore")
    def transform(self, theta: ArrayLike | Mapping[Any, complex]) -> NDArray[Any]:
        r"""Return :math:`\varphi_i(\theta, t) = E[e^{\langle\theta, M\rangle} 1\{X = i\}]`, [I].

        `theta` holds a real or complex number per queue, or maps queues to them. If no real part
        is positive, the result is within :attr:`error` of the truth. That bound is absolute: to
        get the digits of an entry below it, ask :func:`distribution` for a smaller `tol`.

        A positive real part magnifies the missing mass. The law is then computed again until each
        entry is settled to 1e-8 of its value at the real parts: either the missing mass could not
        move it at the worst point of the region's edge, or a far more accurate law on a wider
        region did not move it. This is an estimate, not a bound.
        :class:`LimitError` is raised if it cannot be met, and where customers can be cloned again
        and again or a batch has too heavy a tail, which usually makes the transform infinite.
        """
        self._require_joint("the transform")
        point = _theta(theta, self.queues)
        rising = point.real > 0
        if rising.any() and self._law.missing:
            _, net, owner, _ = phases = self._request.start.phases
            causes = {
                "repeated cloning": fed_by_cloning(net),
                "the tail of a batch": fed_by_heavy_batch(net, point.real[owner]),
            }
            for cause, fed in causes.items():
                wild = rising & (phases.summed(fed.astype(int)) > 0)
                if wild.any():
                    raise LimitError(
                        f"theta is positive for queue {self.queues[wild.argmax()]!r}, where "
                        f"{cause} can make the transform infinite; give real parts of at most 0, "
                        "or get moments from mtq.transient or mtq.stationary"
                    )
        # The sizes left out of a batch lie past the edge, so only a second law can vouch for it.
        edged = all(x.most < math.inf for _, x in records(self._request.net).offspring())
        coarse = self._law
        before: NDArray[Any] = np.zeros(len(self.states))
        for law in self._refinements():
            terms = np.exp(law.population @ point + np.log(law.probability))
            sizes = np.bincount(law.state, np.abs(terms), len(self.states))
            if not np.isfinite(sizes).all():
                raise LimitError("the transform overflows floating point; use a smaller theta")
            worst = _reach(law, point)
            doubt = np.exp(np.log(law.missing) + worst)
            allowed = _TRANSFORM_ERROR * sizes
            wider = law.missing < coarse.missing**1.5 and (
                worst > _reach(coarse, point) or doubt <= allowed[law.state].min()
            )
            settled = wider and (np.abs(sizes - before) <= allowed).all()
            if (
                not rising.any()
                or settled
                or ((edged or not doubt) and doubt <= allowed[law.state].min())
            ):
                result = np.zeros(len(self.states), dtype=point.dtype)
                first = np.flatnonzero(np.diff(law.state, prepend=-1))
                result[law.state[first]] = np.add.reduceat(terms, first)
                return frozen(result)
            coarse, before = law, sizes
        raise _undecided(
            f"the transform at real parts {shown(point.real)} may be infinite",
            "use a smaller theta",
        )

    def _refinements(self) -> Iterator[Law]:
        """Yield the law, then ever more accurate ones for as long as they are affordable."""
        result: Distribution | None = self
        while result is not None:
            yield result._law
            result = result._finer

    @cached_property
    @np.errstate(all="ignore")
    def _finer(self) -> Distribution | None:
        tol = min(self._tol**2, self._tol / 100)
        if tol < (_FINEST if len(self.probability) < _LARGE else _FINEST_IF_LARGE):
            return None
        try:
            return replace(self, _law=self._request.law(self._span, tol), _tol=tol)
        except LimitError:
            return None

    def _require_joint(self, what: str) -> None:
        if self._request.of is not None:
            name = self._request.of.name(self._request.net)
            raise ModelError(
                f"this is the law of {name} alone, which does not give {what}; read it with "
                f"{name}, or call mtq.distribution with another `of` or with none"
            )

    def _indices(self, queues: Queues) -> list[int]:
        """Return the columns of the law's populations whose sum is asked for."""
        if self._request.of is None:
            return target.queues(self._request.net, queues)
        tallies, tally = self._request.net.tallies, self._request.of.tally
        if isinstance(queues, str) and queues in tallies and queues not in self.queues:
            same = tallies.index(queues) == tally
        else:
            named = isinstance(queues, str) and queues in self.queues  # even if a tally is too
            same = (
                target.read(self._request.net, [str(queues)] if named else queues)
                == self._request.of
            )
        if not same:
            self._require_joint(f"that of {queues!r}")
        return [0]

    def _ceiling(self, queue: Queues) -> float:
        """Return a value that the sum provably cannot exceed."""
        request = self._alone(queue)
        return request.support(self._span)[1] * request.unit.numerator / request.unit.denominator

    def _alone(self, queue: Queues) -> Request:
        """Return the request for the law of this sum alone."""
        chosen = tuple(sorted(self._indices(queue)))
        if self._request.of is not None:
            return self._request
        return Request(self._request.start, target.Target(chosen))

    def _law_of_sum(self, queue: Queues) -> Law:
        return self._law._replace(population=self._count(self._law, queue)[:, None])

    def _values(self, counts: Ints) -> NDArray[Any]:
        """Turn counts of units into values."""
        if self._request.unit == 1:
            return counts
        values = (
            counts * float(self._request.unit.numerator) / float(self._request.unit.denominator)
        )
        whole = self._request.unit.denominator == 1 and values.max() <= checks.MAX_WHOLE
        return values.astype(np.int64) if whole else values

    def _count(self, law: Law, queue: Queues) -> Ints:
        return np.asarray(law.population[:, self._indices(queue)].sum(axis=1))

    def _atoms(self, law: Law, queue: Queues) -> tuple[NDArray[Any], Floats]:
        values, which = np.unique(self._count(law, queue), return_inverse=True)
        return self._values(values), np.bincount(which, law.probability).astype(float)

    def _table(self, counts: Ints, state: Key | None) -> Floats:
        shape = tuple(int(top) + 1 for top in counts.max(axis=0))
        if math.prod(shape) > _MAX_CELLS or len(shape) > 32:
            raise LimitError(
                f"the table would have shape {shape}, past the limit of {_MAX_CELLS:,} entries and "
                "32 axes; use .population and .probability, which list the points that have mass"
            )
        mass = self.probability
        if state is not None:
            mass = mass * (self.state == checks.index("state", state, self.states))
        cells = np.ravel_multi_index(tuple(counts.T), shape)
        return frozen(np.bincount(cells, mass, math.prod(shape)).astype(float).reshape(shape))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        title = "Stationary distribution" if self.t is None else f"Distribution at t = {self.t:g}"
        names = [("queues", checks.listing(self.queues)), ("states", checks.listing(self.states))]
        return title, [
            *(
                names
                if self._request.of is None
                else [("of", self._request.of.name(self._request.net))]
            ),
            ("points", f"{len(self.probability):,}"),
            ("error", f"{self.error:.1e} ({'an estimate' if self.t is None else 'a bound'})"),
        ]


def _reach(law: Law, theta: NDArray[Any]) -> float:
    """Return the greatest real exponent on the region and its edge, or 0."""
    return float(max((m @ theta.real).max(initial=0) for m in (law.population, law.edge)))


def _at_least(mass: Floats) -> Floats:
    return np.append(np.cumsum(mass[::-1])[::-1], 0)


def _out(array: NDArray[Any]) -> Any:
    return frozen(array) if np.ndim(array) else array.item()


def _undecided(what: str, way_out: str) -> LimitError:
    return LimitError(f"{what}: the mass unaccounted for cannot be made small enough; {way_out}")


def _theta(theta: Any, queues: tuple[str, ...]) -> NDArray[Any]:
    """Read one real or complex number per queue."""
    if checks.is_labelled(theta):
        given = {checks.index("queue", key, queues): value for key, value in theta.items()}
        if len(given) < len(theta):
            raise ModelError("theta gives a queue twice, by name and by index; keep one")
        theta = [given.get(n, 0) for n in range(len(queues))]
    try:
        is_complex = np.iscomplexobj(theta)
    except ValueError:
        is_complex = False
    point = np.atleast_1d(np.array(theta, complex) if is_complex else checks.reals("theta", theta))
    if point.shape != (len(queues),):
        raise ModelError(
            f"theta has shape {np.shape(theta)}; give one number per queue, {len(queues)}"
        )
    checks.require("|theta|", np.abs(point), np.isfinite(point), "finite")
    return point
