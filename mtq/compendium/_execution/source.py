"""Read a compendium's notebooks without running them."""

import ast
import json
import re
import textwrap
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq.compendium._files.cells import (
    assignments,
    called,
    chapter_call,
    code_cells,
    numbered,
    parse,
    sets_parameters,
    tags,
    title,
)
from mtq.compendium._files.places import TOC
from mtq.compendium._files.sheet import decode
from mtq.compendium._parameters import kinds
from mtq.compendium._parameters.kinds import Parameter, inferred


@dataclass(frozen=True)
class Notebook:
    """A stored notebook."""

    path: Path

    @property
    def name(self) -> str:
        """The name that commands know it by."""
        return self.path.stem

    @property
    def figure_data(self) -> Path:
        """The stored data behind its figures."""
        return self.path.parent.parent / "tests" / "figures" / f"{self.name}.csv"

    def read(self) -> Any:
        """Return its content."""
        try:
            with warnings.catch_warnings(action="ignore"):  # nbformat mends missing cell ids aloud
                return _validated(decode(self.path.read_bytes()))
        except json.JSONDecodeError as error:
            reason = f"line {error.lineno} is not valid JSON"
        except nbformat.ValidationError as error:
            path = [*error.absolute_path]
            where = f"in cell {path[1] + 1}, " if path[1:] and path[0] == "cells" else ""
            reason = where + textwrap.shorten(error.message, 120)
        except ModelError as error:
            reason = str(error)
        except (ValueError, LookupError, AttributeError, TypeError, AssertionError, RecursionError):
            reason = "it is not laid out as Jupyter saves one"
        raise ModelError(f"{self.path} is not a valid notebook: {reason}")

    def title(self) -> str:
        """Return its first heading."""
        return title(self.read(), self.name)

    def declaration(self) -> tuple[str, dict[str, Parameter]]:
        """Return its section and its parameters: those declared, then the cell's other lines."""
        content = self.read()
        section, declared = self._declared(content)
        cells = (cell for cell in code_cells(content) if "parameters" in tags(cell))
        lines = {name: kind for cell in cells for name, kind in inferred(cell.source).items()}
        return section, kinds.combined(declared, lines)

    def _declared(self, content: Any) -> tuple[str, dict[str, Parameter]]:
        if call := chapter_call(code_cells(content)):
            try:
                declared = {str(word.arg): _kind(word.value) for word in call.keywords}
                return "".join(map(ast.literal_eval, call.args[1:2])), declared
            except (ValueError, TypeError, AttributeError, IndexError):
                raise ModelError(
                    f"{self.name}: write Chapter(globals(), section, name=Kind(...)) "
                    "with literals only, so that it can be read without a kernel"
                ) from None
        for number, cell in numbered(content):
            if "Chapter(" in cell.source:
                try:
                    parse(cell.source)
                except SyntaxError as error:
                    raise ModelError(
                        f"{self.name}: code cell {number} is not valid Python at "
                        f"{(error.text or '').strip()[:60]!r}: {error.msg}"
                    ) from None
        return "", {}

    def settings(self) -> dict[str, Any]:
        """Return the literal values in its parameters cell, which a reader may have edited."""
        cells = filter(sets_parameters, self.read().cells)
        values = {}
        for name, _, value, _ in (line for cell in cells for line in assignments(cell.source)):
            with suppress(ValueError, TypeError):  # an expression, which the kernel works out
                values[name] = ast.literal_eval(value)
        declared = self.declaration()[1]
        return {name: value for name, value in values.items() if name in declared}


def _validated(text: str) -> Any:
    """Read a notebook. Editors add fields and metadata of their own, which do no harm."""
    content = nbformat.convert(nbformat.reader.reads(json.dumps(json.loads(text))), 4)
    bare = nbformat.from_dict({**content, "metadata": {}})
    for cell in bare.cells:
        tags = cell.metadata.get("tags", [])
        cell.metadata = {"tags": [*dict.fromkeys(tags)] if isinstance(tags, list) else tags}
    nbformat.validate(bare, relax_add_props=True)
    for cell, mended in zip(content.cells, bare.cells, strict=True):
        cell.update(mended, metadata=cell.metadata)  # with an id, if it lacked one
    return content


def _kind(call: Any) -> Parameter:
    options = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
    return getattr(kinds, called(call))(*map(ast.literal_eval, call.args), **options)


def notebooks(root: Path, names: list[str] | None = None) -> list[Notebook]:
    """Return the named notebooks, or else all of them in the order of the book."""
    toc = re.findall(r"notebooks/([\w-]+)", (root / TOC).read_text("utf-8", "replace"))
    stored = {path.stem: Notebook(path) for path in sorted(root.glob("notebooks/[!.]*.ipynb"))}
    chosen = []
    for name in names or [*(name for name in toc if name in stored), *stored]:
        if name.lower().endswith(".ipynb") and Path(name).is_file():
            chosen.append(Notebook(Path(name).resolve()))
        elif (stem := name.removesuffix(".ipynb").removeprefix("notebooks/")) in stored:
            chosen.append(stored[stem])
        else:
            raise ModelError(checks.unknown("notebook", name, stored))
    return list(dict.fromkeys(chosen))
