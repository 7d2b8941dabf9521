"""Find the compendium on disk: a clone, a copy, or the one that came with the package."""

import os
import site
from pathlib import Path

from mtq.compendium._files.ledger import read_tree

TOC = Path("book", "_toc.yml")
POINTS = Path("book", "published")
PACKAGED = Path(__file__).parents[1] / "bundle"
"""Where the wheel carries the compendium. A checkout has it at the top instead."""
_HOME = Path(__file__).resolve().parents[3]
_PARTS = [
    "_config.yml",
    "_toc.yml",
    "book/**/*",
    "notebooks/**/*",
    "tests/figures/*",
    "benchmarks/results.json",
]


def installed() -> Path:
    """Return the compendium that came with the package."""
    return PACKAGED if PACKAGED.is_dir() else _HOME


def find_root() -> Path:
    """Return the compendium that holds the working folder, or else the installed one."""
    for folder in [Path.cwd(), *Path.cwd().parents]:
        if (folder / TOC).is_file() and (folder / "tests" / "figures").is_dir():
            return folder
    return installed()


def nearest_copy() -> Path:
    """Return the compendium whose data a running notebook uses: its own, or the installed one."""
    roots = [Path.cwd(), *Path.cwd().parents]
    return next((root for root in roots if (root / POINTS).is_dir()), installed())


def working_copy(root: Path) -> Path:
    """Return the folder in which `mtq lab` works."""
    return (root if Path.cwd().is_relative_to(root) else Path.cwd()) / "_lab"


def note_another_package(root: Path) -> None:
    """Say so if the compendium comes with source code of its own, which is not what runs."""
    if (root / "mtq" / "__init__.py").is_file() and root.resolve() != _HOME:
        print(f"Note: this runs the mtq in {_HOME}, not the one in {root}")


def environment() -> dict[str, str]:
    """Return the environment in which another Python imports this very mtq."""
    installed_in = {Path(path).resolve() for path in site.getsitepackages()}
    if _HOME in installed_in:
        return dict(os.environ)
    paths = filter(None, [str(_HOME), os.environ.get("PYTHONPATH")])
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


def files(root: Path) -> dict[str, bytes]:
    """Return the files that make up a compendium, by relative path."""
    return {name: data for part in _PARTS for name, data in read_tree(root, part).items()}
