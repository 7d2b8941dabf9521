"""Read a design from each row of a CSV file, for `mtq run --table`."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mtq._base import checks
from mtq._base.errors import Error, LimitError, ModelError
from mtq.compendium._files import sheet
from mtq.compendium._pages.rerun import Rerun
from mtq.compendium._parameters.kinds import File, Number, Parameter, clean

MAX_ROWS = 500
"""Each row takes a kernel some seconds, and a megabyte of memory until all are written."""
NOTE = "#"
"""A column whose heading starts with this is only repeated, as for the name of a design."""


class Design(NamedTuple):
    """One row of the table."""

    row: int
    """Its number, as a spreadsheet shows it."""
    columns: dict[str, Any]
    """What the row itself holds, by heading."""
    values: dict[str, Any]
    """The checked values to run it on, with those that the rows share."""


def read_designs(
    path: Path, rerun: Rerun, shared: Mapping[str, Any], typed: Collection[str]
) -> list[Design]:
    """Check every row. A column wins over the `shared` values, but may not repeat a `typed` one."""
    known = {name.casefold(): name for name in rerun.declared}

    def has_a_parameter(cells: list[str]) -> bool:
        return any(cell.casefold() in known for cell in cells)

    try:
        needs = f"a heading for each parameter to set, out of {checks.listing(rerun.declared, 30)}"
        table = sheet.read(path.read_bytes(), has_a_parameter, needs)
        names = [x if x in rerun.declared else known.get(x.casefold(), x) for x in table.headings]
        _check_headings(names, rerun.declared, typed)
        designs: list[Design] = []
        for number, cells in table.rows:
            if len(designs) == MAX_ROWS:
                raise LimitError(f"it has more than {MAX_ROWS} rows; split it, or use mtq.sweep")
            row = list(zip(names, map(str.strip, cells), strict=True))
            designs.append(_design(number, row, table.separator, rerun, shared))
        if not designs:
            raise ModelError("it has no rows under its headings")
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except Error as error:
        raise ModelError(f"{path}: {error}") from None
    return designs


def _check_headings(names: list[str], declared: Collection[str], typed: Collection[str]) -> None:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise ModelError(f"two columns are headed {name!r}; keep one")
        if name in typed:
            raise ModelError(f"{name} is given both by a column and by -p; keep one")
        if name not in declared and not name.startswith(NOTE):
            unknown = checks.unknown("parameter", name, declared)
            raise ModelError(f"{unknown} (for a column of notes, start its heading with {NOTE})")


def _design(
    number: int, row: list[tuple[str, str]], separator: str, rerun: Rerun, shared: Mapping[str, Any]
) -> Design:
    own = {}
    for place, (name, cell) in enumerate(row, 1):
        try:
            if kind := rerun.declared.get(name):
                own[name] = clean(kind, name, _as_typed(kind, cell, separator))
                if isinstance(kind, File) and own[name] != kind.default:
                    File.located(name, own[name])
            elif cell and not name:
                raise ModelError(f"it holds {cell!r}, but has no heading")
        except ModelError as error:
            raise ModelError(f"row {number}, column {name or place}: {error}") from None
    try:
        values = rerun.checked({**shared, **own})
    except ModelError as error:
        raise ModelError(f"row {number}: {error}") from None
    return Design(number, {name: own.get(name, cell) for name, cell in row if name}, values)


def _as_typed(kind: Parameter, cell: str, separator: str) -> str:
    """Write a number as `-p` takes it, where a spreadsheet has a decimal comma or a percentage."""
    if not cell and kind.default != "":
        raise ModelError("it is empty; fill it in, or write null where that is allowed")
    if not isinstance(kind, Number):
        return cell
    may_be_thousands = re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", cell)
    if may_be_thousands and (may_be_thousands[1] == "," or separator == ";"):
        raise ModelError(f"{cell!r} may be thousands or a decimal; write it as 1250 or 1.2500")
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+| ?%)?", cell):
        cell = cell.replace(",", ".")
    return re.sub(r"^([-+]?[\d.]+)\s?%$", r"\1e-2", cell)
