"""Computed prose: numbers that print alike on every machine, and Markdown to hold them."""

import math
import numbers
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

import numpy as np


def num(value: Any, digits: int = 4) -> str:
    """Write a number, or a list of numbers, to `digits` significant digits.

    Exact results often sit on a rounding tie (1/8 to two digits), where the last bit decides
    which way they print. So the value is first rounded to a few more digits than are shown,
    which puts 0.125 and its neighbours in floating point on the same side.
    Numbers below ten million keep all the digits before the point.
    """
    if np.ndim(value):
        return ", ".join(num(entry, digits) for entry in value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 10**15:
        return f"{int(value):,}"
    value = float(value)
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    guarded = Decimal(f"{value:.{max(8, digits + 1)}e}")
    last = guarded.adjusted() - digits + 1
    step = Decimal(1).scaleb(min(last, 0) if abs(guarded) < 10**7 else last)
    rounded = guarded.quantize(step, ROUND_HALF_UP).normalize()
    return f"{rounded:,f}" if -4 <= rounded.adjusted() < 7 else f"{rounded:e}".replace("+", "")


def percent(fraction: float, digits: int = 3) -> str:
    """Write a fraction as a percentage."""
    return f"{num(100.0 * fraction, digits)}%"


def below(error: Any, bound: float) -> str:
    """Write "below `bound`" if every entry of `error` is, and the largest entry if not.

    Rounding noise differs between machines, so a notebook prints its bound instead.
    """
    worst = float(np.max(np.abs(error)))
    return f"below {num(bound)}" if worst < bound else num(worst, 2)


def written(value: Any) -> str:
    """Write a parameter's value in full, as it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key}: {written(item)}' for key, item in value.items())}}}"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, float):
        short, full = f"{value:g}", repr(float(value)).removesuffix(".0")
        return re.sub(r"e\+?(-?)0*", r"e\1", short if float(short) == value else full)
    return str(value)


def escape(text: object) -> str:
    """Make a reader's text safe to put in Markdown: it shows as typed, on one line."""
    return re.sub(r"([\\`*_{}\[\]<>|$&#~!:@])", r"\\\1", " ".join(str(text).split()))


def say(markdown: str) -> None:
    """Show computed Markdown, with `$...$` for mathematics."""
    from IPython.display import display

    display({"text/markdown": textwrap.dedent(markdown).strip()}, raw=True)


def table(header: Sequence[str], rows: Iterable[Iterable[Any]], digits: int = 4) -> None:
    """Show a table. Strings are Markdown, numbers go through `num`, and None is a dash."""
    say(markdown_table(header, rows, digits))


def markdown_table(header: Sequence[str], rows: Iterable[Iterable[Any]], digits: int = 4) -> str:
    """Return the Markdown of a table, with columns of numbers set flush right."""
    body = [list(row) for row in rows]
    textual = [all(isinstance(row[k], str) for row in body) for k in range(len(header))]
    rule = [":--" if text or k == 0 else "--:" for k, text in enumerate(textual)]
    lines = ([entry(value, digits) for value in row] for row in [header, rule, *body])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def entry(value: Any, digits: int) -> str:
    """Write one cell of a table."""
    if isinstance(value, str):
        return re.sub(r"(?<!\\)\|", r"\\|", " ".join(value.split()))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return "\N{EN DASH}" if value is None else num(value, digits)
