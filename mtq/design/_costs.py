"""The loss fraction, and the cost ratio at which two designs break even."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from mtq._base import checks
from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq._moments.moments import periodic, stationary, transient
from mtq._network import Initial, Network, State, check_network, clock, eventual

Choice = Literal["first", "second", "either"]

_TIE = 1e-12  # totals this close, relatively, differ by rounding alone


def loss_fraction(
    net: Network,
    t: float | None = None,
    initial: Initial = None,
    state: State = 0,
    *,
    lost: str = "lost",
    arrived: str = "arrived",
) -> float:
    r"""Return :math:`E Z_\ell(t) / E Z_a(t)`, or the long-run loss ratio if `t` is None.

    Parameters
    ----------
    net : Network
        A network with tallies for losses and arrivals, as all of :mod:`mtq.models` have.
    t : float, optional
        The horizon. The default is the long run, which needs a stable network. If the network
        repeats with the clock, that is the share over one long-run cycle (:func:`mtq.periodic`).
    initial, state : optional
        The start, as in :func:`mtq.transient`. The long run does not depend on it.
    lost, arrived : str, optional
        The names of the two tallies.

    Returns
    -------
    float
        A ratio of expectations. It is 0 if nothing arrives and nothing is lost.
    """
    if t is None:
        tallies = _long_run(net)
    else:
        tallies = transient(net, checks.rate("t", t), initial, state).total
    losses, arrivals = float(tallies[lost]), float(tallies[arrived])
    if losses and not arrivals:
        raise ModelError(
            f"tally {arrived!r} is 0 while {lost!r} is {losses:.6g}, so there is no fraction; "
            "use the expected loss itself"
        )
    fraction = losses / arrivals if losses else 0.0
    return 1.0 if 1 < fraction < 1 + _TIE else fraction  # rounding must not miss a target of 1


def _long_run(net: Network) -> Mapping[str, Any]:
    """Return numbers in proportion to the long-run rates of the tallies."""
    check_network(net)
    timing = clock(net)
    if timing is not None and timing.repeats:
        return periodic(net, timing.period).total
    return stationary(eventual(net)).rate


@dataclass(frozen=True, repr=False)
class CriticalRatio(Summary):
    """The answer of :func:`critical_ratio`.

    Attributes
    ----------
    ratio : float or None
        The cost ratio at which the designs cost the same. None if the choice does not depend on it.
    below, above : {"first", "second", "either"}
        The cheaper design at positive cost ratios below and above `ratio`. They are the same if one
        design dominates, and "either" if the designs are equal in loss and in usage.
    """

    ratio: float | None
    below: Choice
    above: Choice

    def cheaper(self, cost_ratio: float) -> Choice:
        """Return the cheaper design when a loss costs `cost_ratio` units of usage."""
        cost_ratio = checks.rate("cost_ratio", cost_ratio)
        if self.ratio is None or cost_ratio < self.ratio:
            return self.below
        return self.above if cost_ratio > self.ratio else "either"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        if self.ratio is None:
            return "No critical cost ratio", [("cheaper at every ratio", self.below)]
        rows = [("cheaper below", self.below), ("cheaper above", self.above)]
        return "Critical cost ratio", [("ratio", shown(self.ratio)), *rows]


def critical_ratio(
    first: Mapping[str, Any], second: Mapping[str, Any], *, lost: str = "lost", usage: str = "usage"
) -> CriticalRatio:
    r"""Find the cost ratio at which two designs cost the same (Sections 3.2 and 4.2).

    A design costs :math:`\varrho\, E Z_\ell + E Z_s`, where :math:`\varrho` is the cost of a loss
    in units of usage. The two straight lines cross at
    :math:`\varrho^\star = -\Delta E Z_s / \Delta E Z_\ell`, if that is positive.

    Parameters
    ----------
    first, second : mapping
        The expected tallies of each design: the `total` of :func:`mtq.transient` at one time, the
        `rate` of :func:`mtq.stationary`, or any mapping with the two names.
    lost, usage : str, optional
        The names of the two tallies.

    Returns
    -------
    CriticalRatio

    Notes
    -----
    The differences lose as many digits as the two designs share. Tallies within a relative 1e-12
    of each other count as equal.

    Examples
    --------
    >>> critical_ratio({"lost": 5, "usage": 100}, {"lost": 1, "usage": 180}).ratio
    20.0
    """
    saved = _tally("first", first, lost), _tally("second", second, lost)
    used = _tally("first", first, usage), _tally("second", second, usage)
    below, above = _smaller(*used), _smaller(*saved)
    if {below, above} != {"first", "second"}:
        winner = above if below == "either" else below
        return CriticalRatio(None, winner, winner)
    ratio = (used[1] - used[0]) / (saved[0] - saved[1])
    if math.isinf(ratio):
        raise LimitError("the critical ratio is past floating point; measure usage in larger units")
    return CriticalRatio(ratio, below, above)


def _tally(field: str, design: Mapping[str, Any], name: str) -> float:
    if not checks.is_labelled(design):
        raise ModelError(
            f"{field} is {reprlib.repr(design)}; give expected tallies by name, "
            "such as mtq.transient(net, t).total"
        )
    return checks.rate(f"{field}[{name!r}]", checks.Tallies(design)[name])


def _smaller(first: float, second: float) -> Choice:
    if math.isclose(first, second, rel_tol=_TIE):
        return "either"
    return "first" if first < second else "second"
