"""What may explain a failed check: a parameter that was edited, or a library that has changed."""

import importlib.metadata
import re
from typing import Any

from mtq.compendium._cells import code_cells
from mtq.compendium._chapter import PARAMETER_COLUMNS

_LIBRARIES = ("numpy", "scipy", "matplotlib")
_KEY = "stored_with"


def stamp(content: Any) -> None:
    """Note in a notebook the versions that made its outputs."""
    content.metadata[_KEY] = {name: importlib.metadata.version(name) for name in _LIBRARIES}


def causes(stored: Any, fresh: Any) -> list[str]:
    """Name what differs between the run that is stored and a fresh one, apart from the code."""
    before, now = _parameters(stored), _parameters(fresh)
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


def _parameters(content: Any) -> dict[str, str]:
    """Read the table of values that `Chapter` shows."""
    header = f"| {' | '.join(PARAMETER_COLUMNS)} |"
    for cell in code_cells(content):
        for output in cell.outputs:
            text = output.get("data", {}).get("text/markdown", "")
            if text.startswith(header):
                rows = re.findall(r"^\| `(\w+)` \| (.*?) \| ", text, re.MULTILINE)
                return {name: re.sub(r"\\(.)", r"\1", value) for name, value in rows}
    return {}
