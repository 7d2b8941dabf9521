"""The chance that one thing is above a level: exactly if that is affordable, and else sampled."""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass

import numpy as np

from mtq._base import checks, parallel
from mtq._base.display import Summary, shown
from mtq._base.errors import ModelError
from mtq._base.parallel import Seed
from mtq._distribution.target import Of
from mtq._moments import stragglers
from mtq._network import Initial, Network, State
from mtq._rare import race
from mtq._rare.question import Event, passage


@dataclass(frozen=True, repr=False)
class Chance(Summary):
    """A probability with its error, from :func:`chance`.

    Attributes
    ----------
    value : float
        The probability. It is 0 only if the event cannot happen.
    error : float
        A bound on the absolute error if `method` is ``"exact"``, and else one standard error.
    method : str
        ``"exact"`` or ``"sampled"``.
    """

    value: float
    error: float
    method: str
    _event: str

    def __float__(self) -> float:
        return self.value

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        if self.method == "exact":
            value, error = shown(self.value), f"at most {self.error:.1g}"
        else:
            digits = max(2 - math.floor(math.log10(self.error / self.value)), 2)
            value = f"{self.value:.{digits}g}"
            error = f"{self.error:.2g}, one standard error ({100 * self.error / self.value:.2g}%)"
        rows = [("value", value), ("error", error), ("method", self.method)]
        return f"Chance that {self._event}", rows


def chance(
    net: Network,
    t: float,
    of: Of,
    above: float = 0,
    *,
    ever: bool = False,
    initial: Initial = None,
    state: State = 0,
    rtol: float = 0.05,
    seed: Seed = None,
    progress: bool | None = None,
) -> Chance:
    """Return the probability that a queue, a sum of queues or a tally is above a level.

    The answer is exact where the chain is small enough. Otherwise it is sampled: the jumps of the
    environment are forced and weighted by their true probabilities, so a rare failure costs little
    more than a common one. Where they can be, the customers are carried between jumps all at once.
    The exact route has about a second to itself. After that the two take turns, until one is done.

    Parameters
    ----------
    net : Network
        The network. It need not be stable.
    t : float
        The time.
    of : queue, list of queues or tally
        What is watched. A list stands for its sum, and a tally for its total over [0, t].
    above : float
        The level. The event is that `of` is strictly greater.
    ever : bool
        Whether the level may be passed at any time up to `t`, and not only be exceeded at `t`.
        Every population counts, however briefly it lasts: that of the start, even if an `at` event
        of time 0 changes it, and those between the `at` events of one instant.
    initial : vector, mapping by queue, or Start, optional
        The population at time 0. The default is empty. A :class:`Start` also sets the clock.
    state : state, probability vector or mapping by state
        The environment at time 0.
    rtol : float
        The largest `error`, as a share of the value. Halving it makes sampling four times longer.
    seed : int or numpy.random.Generator, optional
        The same call with the same seed gives the same answer.
    progress : bool, optional
        Whether to draw a progress bar. By default one appears after two seconds.

    Returns
    -------
    Chance

    Raises
    ------
    LimitError
        If after a few seconds neither route is on course to meet `rtol` within about a minute. The
        message gives the estimate and the bound that there are by then.

    Examples
    --------
    >>> import mtq
    >>> model = mtq.Model(["q"])
    >>> _ = model.arrive("q", 10), model.leave("q", 1), model.jump(0, 0, 0.5, drop="q")
    >>> round(mtq.chance(model.build(), 2, "q", 12, ever=True).value, 9)
    0.144714157
    """
    asked = passage(net, of, above, initial, state)
    t, rtol = checks.rate("t", t), checks.positive("rtol", rtol)
    if not isinstance(ever, bool | np.bool_):
        raise ModelError(f"ever is {reprlib.repr(ever)}; give True or False")
    parallel.check_options(None, progress)
    seed = parallel.root_seed(seed)

    asked.start.require_fit(t)
    stragglers.require_none(net, np.array(t), initial, state, () if ever else asked.of.queues)
    when = f"t = {float(asked.start.readings(t)):g}"
    if ever:
        words = f"{asked.name} is ever above {asked.above:.15g} by {when}"
    else:
        words = f"{asked.name} is above {asked.above:.15g} at {when}"
    with parallel.progress_bar("chance", progress) as report:
        answer = race.decide(Event(asked, t, bool(ever)), words, rtol, seed, report)
    return Chance(*answer, words)
