"""The kinds of notebook parameter, and the reading of values as people type them."""

import ast
import math
import numbers
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq.compendium._files.cells import assignments
from mtq.compendium._parameters.values import parse_value


class ParameterError(ModelError):
    """A refused parameter. IPython shows it as one line, with no traceback."""

    def _render_traceback_(self) -> list[str]:
        return [f"ParameterError: {self}"]


@dataclass(frozen=True)
class Parameter:
    """The book's own value of a parameter, and its meaning if that is not its line's comment."""

    default: Any
    meaning: str = ""
    _allowed: ClassVar[str]
    _verbatim: ClassVar[bool] = False
    """Whether text is kept as typed, even if it looks like a number."""

    def allowed(self) -> str:
        """Say which values are accepted."""
        return self._allowed

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        raise NotImplementedError

    def _refusal(self, name: str, value: Any) -> ParameterError:
        comma = isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+(,\s*[\d.]+)+", value.strip())
        hint = " (write decimals as 0.5, thousands as 1000, a list as [1, 2])" if comma else ""
        shown = "empty" if value is None else reprlib.repr(value)
        return ParameterError(f"{name} is {shown}; it must be {self.allowed()}{hint}")


@dataclass(frozen=True)
class Number(Parameter):
    """A finite real number, at least 0 unless `min` or `above` says otherwise.

    With a default of None it may be null too, for a value that the notebook then chooses.

    Parameters
    ----------
    min, max : float, optional
        Bounds that the value may reach.
    above, below : float, optional
        Bounds that it may not reach.
    per : int or str, optional
        Also accept a list, with one entry per station, link or location. This is its length, or
        the name of the parameter (a whole number or a list) that gives the length.
    """

    _: KW_ONLY
    min: float = 0
    max: float = math.inf
    above: float = -math.inf
    below: float = math.inf
    per: int | str | None = None

    def allowed(self) -> str:
        """Say which values are accepted."""
        others = ", or a list of them" * bool(self.per) + ", or null" * (self.default is None)
        return f"a {self._range()}{others}"

    def _range(self, noun: str = "number") -> str:
        low = f"> {self.above:g}" if self.above >= self.min else f">= {self.min:g}"
        high = f"< {self.below:g}" if self.below <= self.max else f"<= {self.max:g}"
        return f"{noun} {' and '.join(x for x in (low, high) if 'inf' not in x)}".strip()

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        if value is None and self.default is None:
            return None
        return self._many(name, value) if self.per and _is_list(value) else self._one(name, value)

    def _many(self, name: str, value: Any) -> list[Any]:
        if not _is_list(value) or len(value) == 0:
            raise self._refusal(name, value)
        return [self._one(f"{name}[{k}]", _typed(entry)) for k, entry in enumerate(value)]

    def _one(self, name: str, value: Any) -> Any:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        inside = real and self.min <= value <= self.max and self.above < value < self.below
        if not inside or abs(value) > 1e300:
            raise self._refusal(name, value)
        return float(value)


@dataclass(frozen=True)
class Integer(Number):
    """A whole number, with the options of `Number`."""

    def _range(self, noun: str = "whole number") -> str:
        return super()._range(noun)

    def _one(self, name: str, value: Any) -> Any:
        if not super()._one(name, value).is_integer():
            raise self._refusal(name, value)
        return int(value)


@dataclass(frozen=True)
class Numbers(Number):
    """A non-empty list of numbers, with the bounds of `Number`. One number is a list of one."""

    _: KW_ONLY
    whole: bool = False

    def allowed(self) -> str:
        """Say which values are accepted."""
        return f"a list of {self._range('whole numbers' if self.whole else 'numbers')}"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        values = self._many(name, value) if _is_list(value) else [self._one(name, value)]
        if self.whole and not all(entry.is_integer() for entry in values):
            raise self._refusal(name, value)
        return [int(entry) for entry in values] if self.whole else values


@dataclass(frozen=True)
class Flag(Parameter):
    """True or false."""

    _allowed = "true or false"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        if not isinstance(value, bool):
            raise self._refusal(name, value)
        return value


@dataclass(frozen=True)
class Choice(Parameter):
    """One of a few words, in any case.

    Parameters
    ----------
    options : list of str
        The words.
    """

    _: KW_ONLY
    options: Sequence[str]

    def allowed(self) -> str:
        """Say which values are accepted."""
        return f"one of {', '.join(self.options)}"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        for option in self.options:  # A word such as "none" has been read as a value by now.
            if str(_typed(option)).strip().casefold() == str(value).strip().casefold():
                return option
        raise self._refusal(name, value)


@dataclass(frozen=True)
class Text(Parameter):
    """Words, such as the heading of a column. They are kept as typed, and may be empty."""

    _verbatim = True
    _allowed = "text"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        is_digits = type(value) is int  # papermill makes a number of 2013
        if not (is_digits or isinstance(value, str | Path)):
            raise self._refusal(name, value)
        return str(value)


@dataclass(frozen=True)
class File(Text):
    """The path of a file. `mtq run` takes a relative one from the reader's working folder."""

    _allowed = "the path of a file"

    @staticmethod
    def located(name: str, value: str) -> str:
        """Return the absolute path of a file that exists, or refuse it."""
        path = Path(value).expanduser()
        if not path.is_file():
            raise ParameterError(f"{name} is {value!r}, but there is no such file")
        return str(path.resolve())


@dataclass(frozen=True)
class Data(Parameter):
    """A nested list or mapping, such as a routing matrix, or None.

    Its content is left to the notebook, or to the builder that it is handed to.
    """

    _allowed = "a list, a mapping or null"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        if not (value is None or _is_list(value) or isinstance(value, Mapping)):
            raise self._refusal(name, value)
        return self._plain(name, value)

    def _plain(self, name: str, value: Any) -> Any:
        if _is_list(value):
            return [self._plain(name, entry) for entry in value]
        if isinstance(value, Mapping):
            return {key: self._plain(name, entry) for key, entry in value.items()}
        if isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+[eE][-+]?\d+", value):
            return _typed(value)  # Any other text may be a name, such as "007".
        if value is None or isinstance(value, str | numbers.Real):
            return value
        raise ParameterError(f"{name} holds {reprlib.repr(value)}; give numbers, words or null")


@dataclass(frozen=True)
class _AsTyped(Number):
    """A number that stays whole if it is given so, as it may be meant as a count."""

    def _one(self, name: str, value: Any) -> Any:
        number = super()._one(name, value)
        return value if isinstance(value, int) else number


@dataclass(frozen=True)
class _Anything(Data):
    _allowed = "a number, text, a list, a mapping or null"

    def clean(self, name: str, value: Any) -> Any:
        """Return the value as the notebook will see it, or refuse it."""
        return self._plain(name, value)


@dataclass(frozen=True)
class Computed(_Anything):
    """A parameter whose line is an expression. Its `default` is the text of that."""


def inferred(source: str) -> dict[str, Parameter]:
    """Give each line of a parameters cell the kind that its annotation and its value suggest."""
    kinds: dict[str, Parameter] = {}
    for name, annotation, expression, comment in assignments(source):
        try:
            default = ast.literal_eval(expression)
            kinds[name] = _kind_of(default, annotation, comment)
            kinds[name].clean(name, default)
        except (ValueError, TypeError):
            kinds[name] = Computed(ast.unparse(expression), comment)
    return kinds


def combined(
    declared: Mapping[str, Parameter], lines: Mapping[str, Parameter]
) -> dict[str, Parameter]:
    """Return the declared parameters, and then the cell's other lines. A comment is a meaning."""
    found = {**declared, **{name: kind for name, kind in lines.items() if name not in declared}}
    for name in found.keys() & lines.keys():
        found[name] = replace(found[name], meaning=found[name].meaning or lines[name].meaning)
    return found


def _kind_of(default: Any, annotation: str, meaning: str) -> Parameter:
    if isinstance(default, bool):
        return Flag(default, meaning)
    if isinstance(default, str):
        return Text(default, meaning)
    if isinstance(default, int | float):
        kind = {"int": Integer, "float": Number}.get(annotation, _AsTyped)
        return kind(default, meaning, min=-math.inf)
    return _Anything(default, meaning)


def clean(kind: Parameter, name: str, value: Any) -> Any:
    """Read one value as people type it, and check it."""
    return kind.clean(name, value if kind._verbatim else _typed(value))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def resolve(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the given values, and return the value of every declared parameter."""
    for name in given:
        if name not in declared:
            raise ParameterError(checks.unknown("parameter", name, declared))
    values = {
        name: clean(kind, name, given.get(name, kind.default)) for name, kind in declared.items()
    }
    lengths = {n: k.per for n, k in declared.items() if isinstance(k, Number) and k.per}
    for per in dict.fromkeys(lengths.values()):
        size = values[per] if isinstance(per, str) else per
        size = size if isinstance(size, int) else len(size or ())
        lists = [name for name in lengths if lengths[name] == per and _is_list(values[name])]
        if wrong := [f"{n} has {len(values[n])}" for n in lists if len(values[n]) != size]:
            why = f" to match {per}" if isinstance(per, str) else ""
            raise ParameterError(
                f"lists need {size} entries{why}, but {', '.join(wrong)}; "
                f"give each as one number or a list of {size}"
            )
    return values


def _typed(value: Any) -> Any:
    """Read what papermill leaves as text: `[1, 2]` and `true` after -p, `1e-3` in YAML."""
    return parse_value(value) if isinstance(value, str) else value
