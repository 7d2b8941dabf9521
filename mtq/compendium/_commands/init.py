"""`mtq init`: an editable copy of the compendium that came with the package."""

import os
from pathlib import Path

import nbformat

from mtq._base.errors import ModelError
from mtq.compendium._files import places
from mtq.compendium._files.cells import tags
from mtq.compendium._files.ledger import in_the_way, write_all


def command(folder: Path, no_solutions: bool = False) -> None:
    """Copy it into `folder`, and replace nothing."""
    files = {folder / name: data for name, data in places.files(places.installed()).items()}
    if not files:
        raise ModelError("this installation of mtq carries no compendium; install it again")
    if no_solutions:
        files |= {k: _without_solutions(data) for k, data in files.items() if k.suffix == ".ipynb"}
    for path, data in files.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == data):
            raise in_the_way(path)
    write_all(files)
    print(f"Copied the compendium to {folder}. Inside it, the mtq commands use this copy.")


def _without_solutions(notebook: bytes) -> bytes:
    content = nbformat.reads(notebook.decode(), 4)
    content.cells = [cell for cell in content.cells if "solution" not in tags(cell)]
    return (nbformat.writes(content) + "\n").encode()
