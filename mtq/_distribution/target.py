"""The one thing that a question is about: a sum of queues, or a tally."""

import math
import reprlib
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mtq._base import checks
from mtq._base.checks import Key
from mtq._base.errors import LimitError, ModelError
from mtq._network import Network, Phases, records

Of = Key | Sequence[Key]
"""A queue, a list of queues (their sum), or a tally."""

SLACK = 1e-15
"""A value that is above a level by this fraction or less is at it: three tenths are 0.3."""


class NoLatticeError(ModelError, LimitError):
    """A tally whose values are not the multiples of one unit, so that no table holds its law."""


class Target(NamedTuple):
    """The sum of `queues`, or else the tally `tally`."""

    queues: tuple[int, ...] = ()
    tally: int | None = None

    def on_phases(self, phases: Phases) -> "Target":
        """Return the same target in the network with hidden phases."""
        queues = np.flatnonzero(np.isin(phases.owner, self.queues))
        return self._replace(queues=tuple(queues.tolist()))

    def name(self, net: Network) -> str:
        """Return it as the user would write it."""
        if self.tally is not None:
            return repr(net.tallies[self.tally])
        names = [net.queues[n] for n in self.queues]
        return repr(names[0] if len(names) == 1 and names[0] not in net.tallies else names)


def queues(net: Network, given: Of, field: str = "queue") -> list[int]:
    """Read a queue or a list of different ones."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    listed = list(given) if isinstance(given, list | tuple | range) else [given]
    for key in listed:
        if isinstance(key, str) and key in net.tallies and key not in net.queues:
            raise ModelError(
                f"{field} is {reprlib.repr(given)}, but {key!r} is a tally; for its law, give it "
                f"alone, as in mtq.distribution(net, t, of={key!r})"
            )
    chosen = [checks.index("queue", queue, net.queues) for queue in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise ModelError(f"{field} is {given!r}; give one queue or a list of different ones")
    return chosen


def read(net: Network, of: Of) -> Target:
    """Read `of`."""
    if isinstance(of, str) and of in net.tallies:
        if of in net.queues:
            raise ModelError(
                f"of is {of!r}, which names both a queue and a tally; give [{of!r}] for the "
                "queue, or give the tally another name"
            )
        return Target(tally=net.tallies.index(of))
    if isinstance(of, str) and of not in net.queues:
        raise ModelError(checks.unknown("queue or tally", of, net.queues + net.tallies))
    return Target(tuple(sorted(queues(net, of, "of"))))


def amounts(net: Network, target: Target) -> set[float]:
    """Return the amounts by which the target can grow."""
    if target.tally is None:
        return {1.0}
    if any(usage.tally == target.tally for usage in records(net).usages):
        raise NoLatticeError(
            f"of is {target.name(net)}, a time integral, whose law is no table of values; "
            "mtq.transient gives its mean and variance, and mtq.simulate samples of it"
        )
    found: set[float] = set()
    for _, x in records(net).offspring():
        fates = [pair for law in x.laws for fate in law.fates for pair in fate.counts]
        found.update(amount for z, amount in [*x.counts, *fates] if z == target.tally)
    return found


def unit(net: Network, target: Target) -> Fraction:
    """Return the greatest number of which every value of the target is a whole multiple."""
    given = sorted(amounts(net, target)) or [1.0]
    exact = [Fraction(f"{x:.15g}") if x % 1 else Fraction(x) for x in given]  # 0.1 is a tenth
    ratios = [(x / exact[0]).limit_denominator(10_000) for x in exact]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    near = all(abs(r * exact[0] / x - 1) < 2e-14 for r, x in zip(ratios, exact, strict=True))
    if not near or parts * ratios[-1] > 2**53:
        raise NoLatticeError(
            f"of is {target.name(net)}, which grows by {reprlib.repr(given)}; these amounts are "
            "not multiples of one unit, so round them, or use mtq.simulate"
        )
    simple = exact[0].limit_denominator(10_000)  # and 1 / 3 is a third
    return (simple if abs(simple / exact[0] - 1) < 1e-14 else exact[0]) / parts
