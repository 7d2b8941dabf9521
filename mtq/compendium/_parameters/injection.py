"""Parameter injection: put given values into a notebook, and prove that they reach it.

The `parameters` tag only says where they go, and papermill does not mind if they are lost there.

- Before a run, `obstacles` reads the code for a value that would come too late.
- During it, the record notes what the parameters hold after each cell, and `overwrites` reads that.
- Plain papermill keeps no record, so there `Chapter` asks `injected` to read the cells so far.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise
from typing import Any

from mtq.compendium._files.cells import (
    assignments,
    chapter_call,
    code_cells,
    numbered,
    parse,
    sets_parameters,
    syntax,
    tags,
)
from mtq.compendium._parameters.kinds import ParameterError

_HEADING = "# Parameters\n"
_TAG = "give the tag 'parameters' to the cell that sets the defaults"


def inject(content: Any, values: Mapping[str, Any]) -> None:
    """Add a cell that sets the values, after any that an earlier run has added."""
    import nbformat  # only the commands, which need the book extra, come here
    from papermill.translators import PythonTranslator

    lines = (f"{name} = {PythonTranslator.translate(value)}" for name, value in values.items())
    cell = nbformat.v4.new_code_cell(
        _HEADING + "\n".join(lines), metadata={"tags": ["injected-parameters"]}
    )
    if content.nbformat_minor < 5:
        del cell["id"]
    place = max(place for place, old in enumerate(content.cells, 1) if sets_parameters(old))
    content.cells.insert(place, cell)


def fold_in(content: Any) -> None:
    """Write injected values into the parameters cell itself, so that an edit there counts."""
    added = [cell for cell in code_cells(content) if "injected-parameters" in tags(cell)]
    given = {name: value for cell in added for name, _, value, _ in assignments(cell.source)}
    for cell in (cell for cell in code_cells(content) if "parameters" in tags(cell)):
        lines = cell.source.encode().splitlines(keepends=True)  # ast counts columns in bytes
        for name, _, old, _ in reversed([*assignments(cell.source)]):
            if name in given and old.end_lineno:
                before = lines[old.lineno - 1][: old.col_offset]
                after = lines[old.end_lineno - 1][old.end_col_offset :]
                new = ast.unparse(given.pop(name)).encode()
                lines[old.lineno - 1 : old.end_lineno] = [before + new + after]
        cell.source = b"".join(lines).decode()
    if not given:
        content.cells = [cell for cell in content.cells if cell not in added]


def _split(content: Any) -> tuple[list[tuple[int, Any]], list[tuple[int, Any]]]:
    """Return the numbered code cells up to the last that sets parameters, and those after it."""
    cells = numbered(content)
    end = max((k for k, (_, cell) in enumerate(cells, 1) if sets_parameters(cell)), default=0)
    return cells[:end], cells[end:]


def obstacles(content: Any, values: Mapping[str, Any]) -> Iterator[str]:
    """Describe what, in a notebook's code, would keep the values from arriving in time."""
    before, _ = _split(content)
    if not before:
        yield f"no code cell has the tag 'parameters', so {', '.join(values)} cannot be set; {_TAG}"
    elif chapter_call(cell for _, cell in before):
        yield (
            f"code cell {before[-1][0]} has the tag 'parameters', which must come before the call "
            f"of Chapter; {_TAG}, and to no other"
        )
    for number, cell in before:
        for statement in syntax(cell).body:
            made = _names(statement, ast.Store)
            if isinstance(statement, ast.FunctionDef) or (made and made <= values.keys()):
                continue  # it runs later, or its result is given too
            for name in sorted(_names(statement, ast.Load) & values.keys()):
                yield (
                    f"code cell {number} uses {name} before your value is set; move that line to "
                    "a cell after the one with the tag 'parameters'"
                )


def unused(content: Any, values: Mapping[str, Any]) -> list[str]:
    """Return the parameters that no code reads by name."""
    read = (_names(syntax(cell), ast.Load) for cell in code_cells(content))
    return sorted(set(values).difference(*read))


def _names(node: ast.AST, context: type) -> set[str]:
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, context)}


def overwrites(content: Any, given: Mapping[str, Any], after: Mapping[int, Any]) -> Iterator[str]:
    """Describe where an executed notebook let go of a given value. `after` is by execution count.

    The exercises at the end of a chapter have numbers of their own, and may use any name.
    """
    held = dict(given)
    before, later = _split(content)
    while later and "solution" in tags(later[-1][1]):
        later.pop()
    for number, cell in [before[-1], *later]:
        if cell.execution_count is None:
            continue
        if (now := after.get(cell.execution_count)) is None:
            yield f"your values could not be followed through code cell {number}"
            return
        for name in given:
            if name in now and now[name] != held[name] and not _derives(syntax(cell), name):
                yield (
                    f"code cell {number} overwrites your value of {name}; use another name there "
                    "or, if that cell sets the defaults, give it the tag 'parameters'"
                )
        held |= now


def _derives(tree: ast.Module, name: str) -> bool:
    """Say whether a cell makes the new value from the old, as `paths = min(paths, 500)` does."""
    derived = []
    for node in ast.walk(tree):
        match node:
            case ast.AugAssign(ast.Name(id)) if id == name:
                derived.append(True)
            case ast.Expr(ast.Call(ast.Attribute(ast.Name(id)))) if id == name:  # rates.sort()
                derived.append(True)
            case (
                ast.Assign([*_, target], value)
                | ast.AnnAssign(target, _, ast.expr() as value)
                | ast.For(target, value)
            ) if name in _names(target, ast.Store):
                derived.append(name in _names(value, ast.Load))
    return bool(derived) and all(derived)


def injected(variables: dict[str, Any], watched: bool) -> list[str]:
    """Return the names that papermill has just set, so that a misspelt one can be refused.

    If no cell is tagged `parameters`, it sets them at the top, where the defaults overwrite them.
    A reader may run cells in any order, and a `watched` run has its values followed anyway.
    """
    in_kernel = hasattr(variables.get("get_ipython", lambda: None)(), "kernel")
    unattended = in_kernel and not attended() and not watched
    history = variables.get("In", [])
    cells = [cell for cell in history if cell.startswith(_HEADING)]
    if cells and unattended:
        later = history[history.index(cells[-1]) + 1 :]
        given = _literals(cells[-1])
        for name, value in (pair for cell in later for pair in _literals(cell).items()):
            if given.get(name, value) != value:
                raise ParameterError(
                    f"a later cell overwrites your value of {name}; give the tag 'parameters' to "
                    "the cell that sets the defaults"
                )
    current = cells if unattended else [cell for cell in history[-2:] if cell in cells]
    return re.findall(r"^(\w+) = ", "\n".join(current), re.MULTILINE)


def parameters_cell(variables: dict[str, Any], declared: Collection[str]) -> str:
    """Find the parameters cell among those that the kernel has run, which knows no tags."""
    history = variables.get("In", [])[:-1]
    for cell, following in reversed(list(pairwise([*history, ""]))):
        if cell.startswith(_HEADING):
            continue
        names = [name for name, *_ in assignments(cell)]
        only_names = names and len(names) == len(parse(cell).body)
        if following.startswith(_HEADING) or (
            set(names) & set(declared) if declared else only_names
        ):
            return cell
    return ""


def attended() -> bool:
    """Say whether a person runs this notebook, in a client that could ask them for input."""
    from IPython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def _literals(cell: str) -> dict[str, str]:
    """Return what a cell assigns, where that is not made from another variable."""
    values = ((name, value) for name, _, value, _ in assignments(cell))
    return {name: ast.unparse(value) for name, value in values if not _names(value, ast.Load)}
