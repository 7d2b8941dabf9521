"""Which parameter matters most: derivatives on a logarithmic scale."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mtq._base import checks
from mtq._base.display import Summary, labelled
from mtq._base.errors import LimitError, ModelError
from mtq._network import Schedule
from mtq.design._function import UNDEFINED, check_function, finite

_TOLERANCE = 1e-6
_SHRINK = 2.2  # not a whole number, so that rounded results cannot look smooth by accident
_STEPS = (0.02 / _SHRINK ** np.arange(20)).tolist()
_WEIGHTS = np.array([1, -_SHRINK - _SHRINK**2, _SHRINK**3]) / (_SHRINK - 1) / (_SHRINK**2 - 1)
_FAR = (1.1, 1.4, 2, 4, 16)
"""The factors by which a parameter is changed before a flat result is believed."""


class Elasticities(Summary, Mapping[str, float]):
    """A read-only mapping from parameter label to elasticity."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = dict(values)

    def __getitem__(self, label: str) -> float:
        return self._values[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        ranked = sorted(((k, round(e, 5) + 0) for k, e in self.items()), key=lambda x: -abs(x[1]))
        return "Elasticities", [(k.strip(), text) for k, text in labelled("", ranked)]


def elasticities(measure: Callable[..., float], parameters: Mapping[str, Any]) -> Elasticities:
    r"""Return :math:`(x / f)\, \partial f / \partial x` for each parameter x of a result f.

    An elasticity of -0.5 means that raising x by 1% lowers f by about 0.5%.

    Parameters
    ----------
    measure : callable
        The result, called as ``measure(**parameters)``: one number, not 0.
    parameters : mapping
        The values at which to differentiate. Every number is varied, also inside lists, arrays and
        mappings; a pandas object arrives as an array. A :class:`~mtq.Schedule` is scaled as a
        whole. All else is passed on, so give the mean of a :class:`~mtq.models.PhaseType`, not the
        law. Keep counts, such as the size of a batch, and indices inside `measure`.

    Returns
    -------
    mapping
        The elasticities in the order given, by labels such as ``"failure"`` and ``"repair[1]"``.
        A parameter that is 0 has elasticity 0. :func:`mtq.plot.elasticities` draws the mapping.

    Raises
    ------
    LimitError
        If the error check fails: the result has a kink, is noisy as a simulation is, or moves in
        steps as a quantile does.

    Notes
    -----
    Difference quotients from the left and from the right are extrapolated to step 0, with smaller
    and smaller steps, until both sides and two steps agree to 1e-6 (relatively, for an elasticity
    above 1). That takes about eight calls a parameter. At the edge of a parameter's range, such as
    a share of 1, one side is used, and three steps must agree. A result that does not move at all
    is searched for a step, up to 16 times the parameter and down to a 16th, before 0 is given.

    Examples
    --------
    >>> elasticities(lambda arrival, service: arrival / service**2, {"arrival": 3, "service": 2})
    Elasticities
      service  -2
      arrival  1
    """
    check_function("measure", measure)
    named = checks.is_labelled(parameters) and all(
        isinstance(k, str) for k, _ in parameters.items()
    )
    entries = [e for k, v in parameters.items() for e in _numbers(v, k, (k,))] if named else []
    if not entries:
        raise ModelError(
            f"parameters is {reprlib.repr(parameters)}; give numbers by name, as {{'repair': 2}}"
        )
    parameters = dict(parameters)
    base = finite("the result", measure(**_scaled(parameters, None, 1)))
    if base == 0:
        raise ModelError("the result is 0, so it has no relative change; choose another result")
    found = {}
    for label, path, value in entries:

        def change(step: float, path: tuple[Any, ...] = path) -> float:
            return finite("the result", measure(**_scaled(parameters, path, 1 + step))) / base - 1

        found[label] = _slope(label, change) if value else 0.0
    return Elasticities(found)


def _is_array(value: Any) -> bool:
    """Recognise NumPy's arrays and pandas' Series and DataFrames."""
    return hasattr(value, "__array__") and not np.isscalar(value)


def _numbers(
    value: Any, label: str, path: tuple[Any, ...]
) -> Iterator[tuple[str, tuple[Any, ...], float]]:
    """Yield the label, the path of keys and the value of each number inside a parameter."""
    value = np.asarray(value).tolist() if _is_array(value) else value
    if isinstance(value, Mapping | list | tuple):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(entry, f"{label}[{key!r}]", (*path, key))
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        yield label, path, finite(label, value)
    elif isinstance(value, Schedule):
        yield label, path, float(value.rates.max())


def _scaled(value: Any, path: tuple[Any, ...] | None, factor: float) -> Any:
    """Return a copy of `value` with the number at `path`, if any, multiplied by `factor`."""

    def entry(key: Any, inner: Any) -> Any:
        return _scaled(inner, path[1:] if path and path[0] == key else None, factor)

    if _is_array(value):
        return np.array(_scaled(np.asarray(value).tolist(), path, factor))
    if isinstance(value, Mapping):
        return {key: entry(key, inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        entries = [entry(key, inner) for key, inner in enumerate(value)]
        return entries if isinstance(value, list) else tuple(entries)
    if path is None:
        return value
    return (value if isinstance(value, Schedule) else float(value)) * factor


def _slope(label: str, change: Callable[[float], float]) -> float:
    """Return the derivative of `change` at 0, by Richardson extrapolation on each side.

    scipy.differentiate neither sees a kink nor backs away from the edge of stability.
    """
    quotients: dict[int, list[float]] = {1: [], -1: []}
    refusal = None
    for level, step in enumerate(_STEPS):
        for side, found in quotients.items():
            try:
                found.append(change(side * step) / (side * step))
            except UNDEFINED as error:
                refusal = error
                found.clear()
        sides = [found for found in quotients.values() if found]
        if level > 5 and sides and not any(found[-1] for found in sides):
            _refuse_steps(label, change, _STEPS[level - 1 :: -1])
            break  # the steps have fallen below the result's last digit
        depth = 4 if len(sides) == 2 else 5
        if sides and all(len(found) >= depth for found in sides):
            guesses = np.array([np.correlate(found[-depth:], _WEIGHTS) for found in sides])
            slope = float(guesses[:, -1].mean())
            if np.ptp(guesses) <= _TOLERANCE * max(1, abs(slope)):
                if not guesses.any():
                    _refuse_steps(label, change, _STEPS[level::-1])
                return slope
    if not any(quotients.values()):
        raise ModelError(
            f"{label} cannot be varied ({refusal}); fix it inside the function instead"
        ) from refusal
    raise LimitError(
        f"the elasticity for {label} does not settle to {_TOLERANCE:g}; the result must be smooth "
        "there and good to about 9 digits, which a simulation is not"
    )


def _refuse_steps(label: str, change: Callable[[float], float], near: list[float]) -> None:
    """Find the nearest change in a result that is flat, and refuse it if that is a jump."""
    for side in (1, -1):
        try:
            with np.errstate(all="ignore"):
                place = _jump(change, [*(side * x for x in near), *(x**side - 1 for x in _FAR)])
        except Exception:  # far from the values given, a function may fail in any way
            continue
        if place is not None:
            raise LimitError(
                f"the elasticity for {label} does not settle, as the result moves in steps: it is "
                f"flat here, and jumps when {label} changes by {100 * place:+.3g}%; use a smooth "
                "result, such as a tail probability in place of a quantile, or compare values "
                "with mtq.sweep"
            )


def _jump(change: Callable[[float], float], steps: list[float]) -> float | None:
    """Return where the first change along `steps` is, if halving the way does not shrink it."""
    low = at_low = 0.0
    for high in steps:
        if (whole := abs(at_high := change(high))) > 1e-9:
            break
        low = high
    else:
        return None
    for _ in range(20):
        at_middle = change(middle := (low + high) / 2)
        if abs(at_middle - at_low) >= abs(at_high - at_middle):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
        if abs(at_high - at_low) < whole / 1000:
            return None
    return high
