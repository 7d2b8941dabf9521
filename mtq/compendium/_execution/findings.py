"""What is wrong with a run: in itself, or against its stored outputs and figure data."""

import difflib
import importlib.metadata
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

from nbval.plugin import IPyNbCell, coalesce_streams, nocolors

from mtq.compendium._execution.execute import Run
from mtq.compendium._execution.monitor import markers
from mtq.compendium._execution.source import Notebook
from mtq.compendium._figures import figure_changes, figure_data
from mtq.compendium._files.cells import code_cells, stored_parameters
from mtq.compendium._verdicts.claims import stored_claims


class Stored(NamedTuple):
    """A notebook and its figure data, as they were when the check began."""

    saved: bytes
    content: Any
    data: bytes

    @classmethod
    def read(cls, notebook: Notebook) -> "Stored":
        """Read them now."""
        data = notebook.figure_data.read_bytes() if notebook.figure_data.is_file() else b""
        return cls(notebook.path.read_bytes(), notebook.read(), data)


class _Nbval:
    """nbval's comparison of a cell's outputs, applied to a run that papermill has made.

    Under pytest, nbval would execute each notebook a second time. This way the build takes half
    as long, and the run that is checked is the very run that the book shows.
    """

    compare_outputs = IPyNbCell.compare_outputs
    colors = nocolors
    parent = SimpleNamespace(
        skip_compare=("metadata", "traceback", "output_type", "execution_count")
        + ("image/png", "image/jpeg")
    )

    def sanitize(self, output: Any) -> Any:
        return output

    def format_output_compare(self, *_: Any) -> None:
        """Leave the wording to `_diff`, since nbval's needs a pytest session."""


def _text(outputs: list[Any]) -> list[str]:
    """Return the lines that a terminal can show: not the HTML twin of a result, nor an image."""
    parts = (output.get("data") or {"text/plain": output.get("text", "")} for output in outputs)
    texts = [part.get("text/markdown", part.get("text/plain", "")) for part in parts]
    texts += [f"{output.ename}: {output.evalue}" for output in outputs if "ename" in output]
    return [line for text in texts for line in text.splitlines() if line.strip()]


def _diff(stored: list[Any], fresh: list[Any]) -> str:
    changes = list(difflib.unified_diff(_text(stored), _text(fresh), n=0))[2:]
    lines = [f"{'stored' if x[0] == '-' else '   now'}: {x[1:]}" for x in changes if x[0] != "@"]
    return "".join(f"\n  {line}" for line in lines[:8]) + "\n  ..." * (len(lines) > 8)


def faults(run: Run) -> Iterator[str]:
    """Describe what is wrong with a run in itself, whatever is stored."""
    if run.error:
        yield f"{run.error}\n{run.traceback}".strip()
        return
    for number, cell, output in _compared_outputs(run):
        if output.get("name") == "stderr" and not markers(cell).may_raise:
            yield f"code cell {number} wrote a warning: {output.text.strip()[:500]}"


def _compared_outputs(run: Run) -> Iterator[tuple[int, Any, Any]]:
    for number, cell in enumerate(code_cells(run.content), 1):
        if markers(cell).compared:
            yield from ((number, cell, output) for output in cell.outputs)


def unchecked(run: Run) -> Iterator[str]:
    """Describe what a notebook keeps out of the check without leave."""
    compared = [markers(cell).compared for cell in code_cells(run.content) if cell.source.strip()]
    if compared and not any(compared):
        yield "every code cell is marked to go unchecked"
    for number, _, output in _compared_outputs(run):
        image = any(kind.startswith("image/") for kind in output.get("data", {}))
        if image and not output.metadata.keys() & {"figure", "labelled"}:
            yield f"code cell {number} shows a figure unchecked; pass it to Chapter.figure"


def text_changes(stored: Any, run: Run) -> Iterator[str]:
    """Show how the first cell with other output differs, and name the rest."""
    cells = list(zip(code_cells(stored), code_cells(run.content), strict=True))
    if not any(old.outputs for old, _ in cells):
        yield "it has no stored outputs"
        return
    changed = {}
    for number, (old, new) in enumerate(cells, 1):
        outputs = coalesce_streams(old.outputs)
        for output in (x for x in outputs if "slider" in x.get("metadata", {})):
            output.data.pop("text/html", None)  # it was saved by JupyterLab, with its sliders live
        if not markers(old).compared:
            continue
        if old.execution_count is None and old.source.strip():
            yield f"code cell {number} was stored without being run"
        elif not _Nbval().compare_outputs(new.outputs, outputs):
            changed[str(number)] = _diff(outputs, new.outputs)
    if changed:
        first, *rest = changed
        yield f"code cell {first} gives other output{changed[first]}"
        if rest:
            yield f"so does code cell {', '.join(rest)}"


def turned_verdicts(stored: Any, run: Run) -> Iterator[tuple[str, bool]]:
    """Describe each verdict that is not the stored one, and say whether it has ceased to agree."""
    before = {(x.source, x.section, x.what): x for x in stored_claims(stored)}
    now = {(x.source, x.section, x.what): x for x in run.record.claims}
    # A claim's name may hold a computed number, and so change with its verdict.
    renamed = (before[key] for key in before if key not in now and before[key].agrees)
    for key, new in now.items():
        old = before.get(key) or (None if new.agrees else next(renamed, None))
        if old and old.verdict != new.verdict:
            words = (
                f"the verdict on {new.what!r} was {old.verdict!r}, and is now {new.verdict!r}\n"
                f"  the paper: {new.paper}\n     stored: {old.computed}\n"
                f"        now: {new.computed}"
            )
            yield figure_changes.plain(words), old.agrees and not new.agrees


def undrawn(data: bytes, run: Run) -> list[str]:
    """Return the stored figures that this run had no chance to draw: skipped, or not reached."""
    cells = (cell for cell in code_cells(run.content) if markers(cell).skipped)
    shown = (output.get("metadata", {}) for cell in cells for output in cell.outputs)
    skipped = [metadata["figure"] for metadata in shown if "figure" in metadata]
    if not run.error:
        return skipped
    return [name for name in figure_data.names(data) if name not in run.record.figures]


def moved_figures(notebook: Notebook, data: bytes, run: Run) -> list[str]:
    """Give a line to each figure that departs from its stored data."""
    if not notebook.figure_data.is_file():
        return [f"its figure data, {notebook.figure_data}, is missing"]
    return list(figure_changes.differences(data, run.record.figures, undrawn(data, run)))


_LIBRARIES = ("numpy", "scipy", "matplotlib")
_KEY = "stored_with"


def stamp(content: Any) -> None:
    """Note in a notebook the versions that made its outputs."""
    content.metadata[_KEY] = {name: importlib.metadata.version(name) for name in _LIBRARIES}


def causes(stored: Any, fresh: Any) -> list[str]:
    """Name what differs between the run that is stored and a fresh one, apart from the code."""
    before, now = stored_parameters(stored), stored_parameters(fresh)
    found = [
        f"the parameter {name} is {now[name]}, and was stored at {value}"
        for name, value in before.items()
        if now.get(name, value) != value
    ]
    versions = stored.metadata.get(_KEY)
    for name in _LIBRARIES if isinstance(versions, dict) else ():
        installed = importlib.metadata.version(name)
        if versions.get(name, installed) != installed:
            found.append(f"it was stored with {name} {versions[name]}, and this is {installed}")
    return found
