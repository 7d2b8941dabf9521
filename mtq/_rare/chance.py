"""The chance that one thing is above a level: exactly if that is affordable, and else sampled."""

import math
import reprlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mtq._base import checks, parallel
from mtq._base.display import Summary, shown
from mtq._base.errors import Error, LimitError, ModelError
from mtq._distribution import target
from mtq._distribution.budget import MAX_WORK
from mtq._moments.moments import transient
from mtq._network import Initial, Network, State, start
from mtq._rare.first_passage import UnderflowError, exceedance
from mtq._rare.importance import Importance
from mtq._rare.preparation import overlooked, prepared
from mtq._rare.question import Question
from mtq._rare.sampling import Estimate, estimate

_EXACT_RTOL = 1e-10
_EXACT_WORK = 1e9
"""The operations that the chain may take before sampling to 5% is the cheaper way."""
_UNGUIDED = 1e-3
"""Without a importance, a way to the event that is less likely than this may be taken by no path."""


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
    of: target.Of,
    above: float = 0,
    *,
    ever: bool = False,
    initial: Initial = None,
    state: State = 0,
    rtol: float = 0.05,
    seed: parallel.Seed = None,
) -> Chance:
    """Return the probability that a queue, a sum of queues or a tally is above a level.

    The answer is exact where the chain is small enough. Otherwise it is sampled: the jumps of the
    environment are forced and weighted by their true probabilities, so a rare failure costs little
    more than a common one. Where they can be, the customers are carried between jumps all at once.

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
    initial : vector or mapping by queue, optional
        The population at time 0. The default is empty.
    state : state, probability vector or mapping by state
        The environment at time 0.
    rtol : float
        The largest `error`, as a share of the value. Halving it makes sampling four times longer.
    seed : int or numpy.random.Generator, optional
        The same call with the same seed gives the same answer.

    Returns
    -------
    Chance

    Raises
    ------
    LimitError
        If `rtol` cannot be met in a minute or two. The message gives the estimate and the bound
        that there are by then.

    Examples
    --------
    >>> import mtq
    >>> model = mtq.Model(["q"])
    >>> _ = model.arrive("q", 10), model.leave("q", 1), model.jump(0, 0, 0.5, drop="q")
    >>> round(mtq.chance(model.build(), 2, "q", 12, ever=True).value, 9)
    0.144714157
    """
    population, law = start(net, initial, state)
    t, rtol, chosen = checks.rate("t", t), checks.positive("rtol", rtol), target.read(net, of)
    level = checks.reals("above", above)
    if level.ndim or not np.isfinite(level):
        raise ModelError(f"above is {reprlib.repr(above)}; give one finite number")
    if not isinstance(ever, bool | np.bool_):
        raise ModelError(f"ever is {reprlib.repr(ever)}; give True or False")
    above, ever, seed = float(level), bool(ever), parallel.root_seed(seed)
    name = chosen.name(net)
    name = f"the sum of {name}" if len(chosen.queues) > 1 else name
    event = f"{name} is {'ever ' * ever}above {above:.15g} {'by' if ever else 'at'} t = {t:g}"

    def exact(work: float) -> Chance | None:
        try:
            found = exceedance(
                net, t, of, above, ever=ever, initial=initial, state=state,
                rtol=min(rtol, _EXACT_RTOL), budget=work,
            )  # fmt: skip
        except UnderflowError:
            raise
        except LimitError:
            return None
        return Chance(found.value, found.error, "exact", event)

    work = min(_EXACT_WORK * max(0.05 / max(rtol, 1e-6), 1) ** 2, MAX_WORK)
    if answer := exact(work):
        return answer
    with np.errstate(all="ignore"):
        question = prepared(net, population, law, t, chosen, above, ever)
        importance = Importance(question)
    if importance.impossible:
        return Chance(0.0, 0.0, "exact", event)
    found = estimate(question, importance, importance.reachable, rtol, seed)
    missed = overlooked(question) + _UNGUIDED * importance.blind
    if found.trusted and missed <= found.error <= rtol * found.value:
        return Chance(found.value, found.error, "sampled", event)
    if work < MAX_WORK and (answer := exact(MAX_WORK)):
        return answer
    known = _known(found, missed) + _bound(question)
    raise LimitError(f"rtol = {rtol:g} cannot be met for the chance that {event}: {known}")


def _known(found: Estimate, missed: float) -> str:
    if not found.trusted:
        rough = f" (they suggest the order of {found.value:.0e})" * (found.value > 0)
        return f"the chain is too large, and too few sampled paths saw the event{rough}"
    known = f"sampling gives {found.value:.3g} with a standard error of {found.error:.2g}"
    if missed > found.error:
        return f"{known}, but ways to it that are too rare to be seen may add about {missed:.2g}"
    return f"{known}, which a larger rtol would accept"


def _bound(question: Question) -> str:
    """Word Markov's inequality, if it says anything. It cannot bound the peak of a queue."""
    flat, most = question.flat, math.inf
    least = question.level + bool(flat.whole.all() and question.level % 1 == 0)
    if least and not question.first_passage:
        with suppress(Error):
            means = transient(flat.net, question.t, question.population, question.law)
            row = [*means.mean, *(means.total[name] for name in flat.tallies), 0]
            most = max(float(question.weights @ row) / least, 1e-250)
    return f". By its mean, the chance is at most {1.05 * most:.2g}" if most < 0.9 else ""
