"""The versions page: the software of this build, and how much of the book it computed."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from mtq.compendium._files.prose import escape, markdown_table

_PACKAGES = {
    "mtq": "the solver and this book",
    "numpy": "arrays",
    "scipy": "sparse matrices and root finding",
    "mpmath": "reference values in high precision",
    "matplotlib": "figures",
    "ipykernel": "runs the cells",
    "jupyter-book": "builds these pages",
    "sphinx": "underlies Jupyter Book",
    "sphinx-mathjax-offline": "mathematics without a network",
}
_CHECKERS = {"papermill": "executes the notebooks", "nbval": "compares their outputs"}


def versions(app: Any) -> str:
    """Write the table of the software that this build ran on."""
    blas = np.show_config("dicts").get("Build Dependencies", {}).get("blas", {})
    packages = _PACKAGES | (_CHECKERS if app.config.mtq_executed else {})
    rows = [
        ("Python", platform.python_version(), f"on {platform.system()}, {platform.machine()}"),
        *((name, version(name), role) for name, role in packages.items()),
        (blas.get("name", "BLAS"), blas.get("version", "unknown"), "NumPy's linear algebra"),
    ]
    table = markdown_table(["Software", "Version", "Role"], [map(escape, row) for row in rows])
    if app.config.mtq_executed:
        return f"This build ran and checked every chapter, with the software below.\n\n{table}"
    return (
        "This build **did not run the chapters**. Their numbers, figures and verdicts are the "
        "outputs stored in the notebooks, which `mtq book` recomputes and checks. The software "
        f"below set the pages and ran the examples in the other pages.\n\n{table}"
    )
