"""What a notebook's cells and their stored outputs say, read without running them."""

import ast
import re
from collections.abc import Iterable, Iterator
from itertools import accumulate, groupby
from typing import Any

FOLDED = {"hide-input", "hide-cell"}
"""The tags that fold a cell's code."""
_RUN_THEIR_CODE = {"time", "timeit", "capture", "prun"}


def code_cells(content: Any) -> list[Any]:
    """Return a notebook's code cells."""
    return [cell for cell in content.cells if cell.cell_type == "code"]


def numbered(content: Any) -> list[tuple[int, Any]]:
    """Return the code cells with the numbers that messages use. Injected values add no number."""
    cells = code_cells(content)
    counted = ("injected-parameters" not in tags(cell) for cell in cells)
    return list(zip(accumulate(map(int, counted)), cells, strict=True))


def tags(cell: Any) -> set[str]:
    """Return a cell's tags."""
    return set(cell.metadata.get("tags", []))


def sets_parameters(cell: Any) -> bool:
    """Say whether a cell is the parameters cell, or one that papermill put after it."""
    return cell.cell_type == "code" and bool({"parameters", "injected-parameters"} & tags(cell))


def syntax(cell: Any) -> ast.Module:
    """Parse a code cell. One that is not valid code comes out empty, and fails when it is run."""
    try:
        return parse(cell.source)
    except SyntaxError:
        return ast.parse("")


def parse(source: str) -> ast.Module:
    """Parse a cell as IPython would, with the code under a magic such as `%%time` laid open."""
    try:
        return ast.parse(source)
    except SyntaxError:
        from IPython.core.inputtransformer2 import TransformerManager  # slow to import

        return _Magics().visit(ast.parse(TransformerManager().transform_cell(source)))


def assignments(source: str) -> Iterator[tuple[str, str, ast.expr, str]]:
    """Yield the name, annotation, value and comment of each line that sets one public name."""
    try:
        statements = parse(source).body
    except SyntaxError:  # the kernel will say so
        return
    for node in statements:
        match node:
            case ast.Assign([ast.Name(name)], value):
                annotation = ""
            case ast.AnnAssign(ast.Name(name), kind, ast.expr() as value):
                annotation = ast.unparse(kind)
            case _:
                continue
        line = source.splitlines()[(node.end_lineno or 1) - 1 :][:1]
        comment = "".join(line).encode()[node.end_col_offset :].decode(errors="ignore")
        if not name.startswith("_"):
            yield name, annotation, value, comment.partition("#")[2].strip()


class _Magics(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> Any:
        match node.value:
            case ast.Call(
                ast.Attribute(attr="run_line_magic" | "run_cell_magic"),
                [ast.Constant(magic), *_, ast.Constant(str(code))],
            ) if magic in _RUN_THEIR_CODE:
                try:
                    return parse(code).body
                except SyntaxError:  # the magic has options of its own
                    return node
        return node


def called(call: Any) -> str:
    """Return the name that a call uses, less its module."""
    return ast.unparse(call.func).rpartition(".")[2]


def chapter_call(cells: Iterable[Any]) -> ast.Call | None:
    """Return the first call of `Chapter` in some code cells."""
    nodes = (node for cell in cells for node in ast.walk(syntax(cell)))
    return next((n for n in nodes if isinstance(n, ast.Call) and called(n) == "Chapter"), None)


def headings(cells: Iterable[Any], levels: str = "1,6") -> list[str]:
    """Return the headings of the Markdown cells, at some range of levels."""
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return [found.strip() for found in re.findall(rf"^#{{{levels}}} +(.+)", text, re.MULTILINE)]


def title(content: Any, default: str) -> str:
    """Return a notebook's first heading."""
    return next(iter(headings(content.cells, "1")), default)


def by_role(cells: Iterable[Any]) -> Iterator[tuple[str, list[Any]]]:
    """Group cells as every rendering does: "parameters", an "exercise", a "solution", or ""."""

    def role(cell: Any) -> str:
        if sets_parameters(cell):
            return "parameters"
        return min(tags(cell) & {"exercise", "solution"}, default="")

    return ((name, list(group)) for name, group in groupby(cells, role))


MARK = "<!-- mtq: {} -->"
"""In book/NAME.md, stands for what the build writes there."""
CAPTION = "**Figure.** "
"""How the output that follows a figure opens."""
_BARE_TABLE = "| Parameter | Value | Meaning |"
"""Older notebooks store the table of parameters as text alone."""


def markdown(output: Any) -> str:
    """Return an output's Markdown, or nothing."""
    return output.get("data", {}).get("text/markdown", "")


def parameters_in(output: Any) -> dict[str, str] | None:
    """Return the values, as written, if this is the table of a chapter's parameters."""
    if "parameters" in output.get("metadata", {}):
        return dict(output.metadata.parameters)
    if not markdown(output).startswith(_BARE_TABLE):
        return None
    rows = re.findall(r"^\| `(\w+)` \| (.*?) \| ", markdown(output), re.MULTILINE)
    return {name: re.sub(r"\\(.)", r"\1", value) for name, value in rows}


def stored_parameters(content: Any) -> dict[str, str]:
    """Return the values at which a notebook was run."""
    tables = (parameters_in(output) for cell in code_cells(content) for output in cell.outputs)
    return next(filter(None, tables), {})
