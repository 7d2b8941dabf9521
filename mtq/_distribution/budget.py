"""The limits of the distribution, counted so that a refusal does not depend on the machine."""

from collections.abc import Callable

from mtq._base.errors import LimitError

MAX_POINTS = 1_500_000
"""The most points (i, m) in a region."""

MAX_ENTRIES = 20_000_000
"""The most transitions between them, and the most coordinates (points times queues)."""

MAX_WORK = 2e10
"""The most arithmetic in one call, counted in multiplications by an entry of a sparse matrix."""

CALL = 5000
"""The work that a call into NumPy stands for, however small its arrays."""


def too_large(what: str) -> LimitError:
    """Word a refusal."""
    return LimitError(
        f"the distribution needs {what}; raise tol, ask for less with of=, estimate it with "
        "mtq.simulate or mtq.chance, or get exact moments from mtq.transient or mtq.stationary"
    )


def check_entries(count: float) -> None:
    """Refuse to list more transitions than the limit."""
    if count > MAX_ENTRIES:
        raise too_large(f"more than {MAX_ENTRIES:,} transitions")


class Budget:
    """Counts arithmetic up to a limit, and tells an `observer` of each amount.

    Attributes
    ----------
    progress : float
        About what share of its work the running method has done. It is 1 if it cannot tell.
    """

    def __init__(
        self, limit: float = MAX_WORK, observer: Callable[["Budget", float], None] | None = None
    ) -> None:
        self.limit, self._observer = limit, observer
        self.done = self._begun = 0.0
        self.progress = 1.0

    def apart(self, limit: float) -> "Budget":
        """Return a budget for another method, whose failure leaves this one whole."""
        return Budget(min(limit, self.limit), self._observer)

    def begin(self) -> None:
        """Start a method that will report its `progress`."""
        self._begun, self.progress = self.done, 0.0

    @property
    def expected(self) -> float:
        """The work by the time that the running method ends, at its pace so far."""
        return self._begun + (self.done - self._begun) / max(self.progress, 1e-30)

    def foresee(self, amount: float) -> None:
        """Refuse work that would pass the limit."""
        if self.done + amount > self.limit:
            raise too_large(f"more than {self.limit:.0e} operations")

    def add(self, amount: float) -> None:
        """Count work that is about to be done."""
        self.foresee(amount)
        self.done += amount
        if self._observer is not None:
            self._observer(self, amount)
