"""Which stationary moments exist: Proposition 3, order by order.

References
----------
Fiems et al. (2018). Networks of infinite-server queues with multiplicative transitions, Proposition
    3.
"""

from dataclasses import dataclass

import numpy as np

from mtq import _linalg
from mtq._base.checks import Bools, Ints
from mtq._base.display import Summary, shown
from mtq._base.errors import UnstableError
from mtq._linalg import Metzler, Stages, floquet
from mtq._linalg.stages import check_cost
from mtq._moments.equations import Equations, reach
from mtq._network import (
    OUTSIDE,
    Network,
    Timeline,
    clones,
    closed_class,
    eventual,
    records,
    require_fit,
    with_phases,
)


@dataclass(frozen=True, repr=False)
class Stability(Summary):
    """The result of :func:`stability`.

    Attributes
    ----------
    order : int
        The order of the moments.
    abscissa : float
        The exponential rate at which those moments forget their start (if negative) or grow.
    """

    order: int
    abscissa: float

    @property
    def stable(self) -> bool:
        """Whether the abscissa is negative, so that the moments up to this order converge."""
        return self.abscissa < 0

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("abscissa", shown(self.abscissa)), ("stable", str(self.stable))]
        return f"Stability of order {self.order}", rows


@np.errstate(all="ignore")
def stability(net: Network, order: int = 1) -> Stability:
    r"""Return the spectral abscissa of the equations for the moments of exactly this order.

    At order 1 it is the paper's :math:`\omega`, the abscissa of :math:`\mathscr M + \mathscr A`.
    A negative :math:`\omega` makes the chain ergodic. The converse fails: an ergodic chain can
    have an infinite mean. An abscissa that rounding of the rates could bring to 0 is given as 0.

    For a periodic network it is the logarithm of the growth over one cycle, divided by the period:
    minus infinity if each customer is surely gone after some cycles. If the network changes but
    nothing repeats, it is the abscissa after the last change.
    """
    phases = with_phases(net)
    require_fit(net, None)
    equations = Equations(eventual(phases.net), order, tallies=False, top=True)
    q = equations.matrix()
    return Stability(equations.order, _abscissa(equations, q, np.arange(q.size)))


def require_stable(net: Network, order: int) -> None:
    """Raise UnstableError unless the long-run moments up to `order` exist.

    Growth does no harm where no customer can be, although the paper's omega counts it.
    """
    # Without cloning, a group of customers is gone as soon as one is, so order 1 decides.
    highest = order if order > 1 and clones(net) else 1
    for k in range(1, highest + 1):
        equations = Equations(eventual(net), k, tallies=False, top=True)
        q = equations.matrix()
        if equations.clock is None and _linalg.decays(q):
            continue
        kept = np.flatnonzero(equations.within(_lasting(net)))
        if not len(kept) or (equations.clock is None and _linalg.decays(q.restrict(kept))):
            continue
        abscissa = _abscissa(equations, q, kept)
        if abscissa < 0:
            continue
        if k == 1:
            raise UnstableError(
                f"omega = {abscissa:.6g} is not negative, so the means do not settle and no "
                "stationary moment of order 1 or more is given; use mtq.transient, or let "
                "customers leave faster"
            )
        raise UnstableError(
            f"stationary moments of order {order} do not exist: the abscissa of order {k} is "
            f"{abscissa:.6g}, not negative. The highest order that exists is {k - 1}; "
            f"ask for order={k - 1}, or use mtq.transient"
        )


def _lasting(net: Network) -> Bools:
    """Mark, as [I, 1 + N], the pairs of state and queue where customers can be in the long run.

    Those are the pairs that arrivals reach from the closed class. Customers of the start can also
    last, in a set of pairs that the environment cannot drive them out of: one that spans the class.
    """
    closed = np.isin(np.arange(len(net.states)), closed_class(net))
    means = Equations(eventual(net), 1, tallies=False)
    q = means.matrix()
    labels = q.blocks()
    in_class = closed[means.state]
    label_and_state = np.unique(np.column_stack([labels, means.state])[in_class], axis=0)
    spans_the_class = np.bincount(label_and_state[:, 0], minlength=q.size) == closed.sum()
    used = np.append(True, _used(net))[means.monomial]
    return reach(q, (in_class & spans_the_class[labels] & used).reshape(len(closed), -1))


def _used(net: Network) -> Bools:
    """Mark the queues that are not spare: those that arrivals reach, or that feed one of those.

    Without arrivals everything depends on the start, so only a queue that no event names is spare.
    """
    means, size = Equations(net, 1, tallies=False), len(net.queues)
    q = means.matrix()
    reached = q.reachable(means.monomial == 0)
    pairs = q.feeding(reached[means.monomial[reached] > 0])
    used = np.bincount(means.monomial[pairs], minlength=size + 1)[1:] > 0
    if not used.any():
        for queue, offspring in records(net).offspring():
            used[[n for n in (queue, *offspring.queues) if n != OUTSIDE]] = True
    return used | ~used.any()


def _abscissa(equations: Equations, q: Metzler, kept: Ints) -> float:
    """Return the abscissa of the equations, whose matrix is `q`, on the unknowns `kept`."""
    if equations.clock is None:
        return _linalg.abscissa(q.restrict(kept))
    stages = equations.stages(q, kept)
    return floquet.growth(stages, last_cycle(equations, stages)) / equations.clock.period


def last_cycle(equations: Equations, stages: Stages) -> Timeline:
    """Return a cycle from a multiple of the period, after which every cycle is alike."""
    assert equations.clock is not None
    cycle = equations.clock.at_a_cycle().cycle()
    check_cost(stages.costs(cycle)[0], stages, cycle)
    return cycle
