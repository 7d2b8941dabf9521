"""Markov-modulated arrivals: a small chain that joins the environment."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats, frozen
from mtq._base.display import Summary, labelled
from mtq._base.errors import ModelError
from mtq._network import PhaseType, Schedule
from mtq._network.phase_type import check_phases, read_generator


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Modulated(Summary):
    """Poisson arrivals whose rate follows the mode of a Markov chain, which starts in mode 0.

    As the whole `arrival` of a builder, it is **one chain shared** by all components: they are
    busy together. As an entry of `arrival`, it is a chain for that entry alone, **independent** of
    all others even if the same object is repeated.

    Parameters
    ----------
    rates : list
        For each mode, the `arrival` that holds in it: a number or, for a shared chain, anything
        else that the builder takes, such as one number per station.
    generator : array [modes, modes]
        The rates at which the mode changes. Rows sum to 0.

    Examples
    --------
    >>> rush = Modulated(rates=[50, 200], generator=[[-1, 1], [3, -3]])
    >>> shared, independent = rush, [rush, rush]
    """

    rates: tuple[Any, ...]
    generator: Floats

    def __init__(self, rates: Sequence[Any] | Floats, generator: ArrayLike) -> None:
        if not length(rates):
            raise ModelError(f"rates is {reprlib.repr(rates)}; give a list with one entry per mode")
        check_phases("rates", len(rates))
        matrix, exits = read_generator(generator, len(rates), "mode")
        checks.require("the sum of generator", -exits, exits == 0, "0")
        modes = tuple(_mode(f"rates[{m}]", mode) for m, mode in enumerate(rates))
        object.__setattr__(self, "rates", modes)
        object.__setattr__(self, "generator", frozen(matrix))

    def __reduce__(self) -> tuple[Any, ...]:
        return Modulated, (self.rates, self.generator)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        values = (list(mode.values()) if isinstance(mode, dict) else mode for mode in self.rates)
        return "Modulated arrivals", labelled("mode", ((str(m), v) for m, v in enumerate(values)))


def length(value: Any) -> int | None:
    """Return the length of a list or an array, and None for anything else."""
    listed = isinstance(value, (list, tuple, range)) or getattr(value, "ndim", None)
    return len(value) if listed else None


def _mode(field: str, value: Any) -> Any:
    """Return a checked copy of the arrival rates of one mode."""
    if isinstance(value, Mapping):
        return {key: constant(f"{field}[{key!r}]", rate) for key, rate in value.items()}
    if length(value) is None:
        return constant(field, value)
    return tuple(constant(f"{field}[{n}]", rate) for n, rate in enumerate(value))


def constant(field: str, value: Any) -> float:
    """Return one number, where nothing else that builders take may stand in for it."""
    if isinstance(value, Schedule):
        raise ModelError(
            f"{field} is a Schedule, but must be the same at all times; give a number, or write "
            "the network with mtq.Model"
        )
    if isinstance(value, (PhaseType, Modulated)):
        takers = "failure and repair take" if isinstance(value, PhaseType) else "arrival takes"
        raise ModelError(f"{field} is a {type(value).__name__}; only {takers} one, so give a rate")
    return checks.rate(field, value)
