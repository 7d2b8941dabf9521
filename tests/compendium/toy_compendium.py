"""A compendium of one small notebook, and a way to run the real command on it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PIXEL = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk"
    "+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
"""A PNG of one pixel, in base 64."""
REPOSITORY = Path(__file__).parents[2]
PROSE = r"""# Toy

Is $a<b$? See [more](../book/index.md).

$$
\begin{pmatrix} x \\ y \end{pmatrix} \tag{1}
$$
"""
SETUP = """
import matplotlib.pyplot as plt
import numpy as np
from mtq.compendium import Chapter, Data, Flag, Number, num, say
chapter = Chapter(
    globals(),
    "2.3",
    rate=Number(2.0, "Growth rate", above=0),
    weights=Number(1, "Weight of each station", per=2),
    log=Flag(False, "Logarithmic axis"),
    labels=Data(None, "Names"),
)
# These would triple the time of a figure. The real chapters use them.
plt.rcParams.update({"axes.formatter.use_mathtext": False, "figure.constrained_layout.use": False})
plt.rcParams.update({"figure.figsize": (2, 1), "axes.grid": False, "pdf.fonttype": 3})
"""
FIGURE = """
x = np.linspace(0, 1, 11)
y = rate * x
fig, (left, right) = plt.subplots(1, 2)
left.plot(x, x, label="steady")
right.plot(x, y, label="growth")
chapter.figure(fig, "lines", "Two $x$ lines.", alt='Two "rising" lines: <both> straight')
"""
SUMMARY = """
say(f"The rate is about **{num(rate, 2)}**.")
chapter.answer("Total weight", rate * np.sum(weights), digits=2)
if labels:
    chapter.answer("First label", labels[0])
chapter.claim("The rate", paper=2, computed=rate, atol=0.01)
chapter.claim("Its square", paper=4.1, computed=rate**2, rtol=1e-3)
chapter.trend("The line", rate > 0, says="rises", computed="rises", inferred="weight 1")
chapter.summary()
"""
PAGE = """---
file_format: mystnb
kernelspec:
  name: python3
---
# Examples

```{code-cell}
print("product", 6 * 7)
```
"""


def create(root):
    cells = [
        new_markdown_cell(PROSE),
        new_code_cell(
            "rate = 2.0\nweights = 1\nlog = False\nlabels = None", metadata={"tags": ["parameters"]}
        ),
        new_code_cell(SETUP, metadata={"tags": ["hide-input"]}),
        new_code_cell(FIGURE),
        new_code_cell(SUMMARY),
    ]
    chapters = ["notebooks/toy", "book/examples", "book/verdicts", "book/errata", "book/versions"]
    toc = {"format": "jb-book", "root": "book/index", "chapters": [{"file": c} for c in chapters]}
    files = {
        "notebooks/toy.ipynb": nbformat.writes(new_notebook(cells=cells)),
        "_config.yml": (REPOSITORY / "_config.yml").read_text("utf-8"),
        "book/_toc.yml": json.dumps(toc),
        "book/_static/book.css": "",
        "book/_static/book.js": "",
        "book/references.bib": "",
        "book/index.md": "# Start\n\nSee the [examples](examples.md).\n",
        "book/errata.md": "# Errata\n",
        "book/examples.md": PAGE,
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    (root / "tests" / "figures").mkdir(parents=True)


def edit(root, old, new):
    """Change the notebook's source, and leave its stored outputs as they are."""
    path = root / "notebooks" / "toy.ipynb"
    content = nbformat.read(path, 4)
    (cell,) = [cell for cell in content.cells if old in cell.source]
    cell.source = cell.source.replace(old, new)
    nbformat.write(content, path)


def start(folder, *args, module="mtq", **environment):
    paths = [str(REPOSITORY), os.environ.get("PYTHONPATH")]  # this checkout comes first
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, args)],
        cwd=folder,
        env=os.environ
        | {"PYTHONUTF8": "1", "PYTHONPATH": os.pathsep.join(filter(None, paths))}
        | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def command(folder, *args, **options):
    process = start(folder, *args, **options)
    out, err = process.communicate()
    return subprocess.CompletedProcess(args, process.returncode, out, err)


def snapshot(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def papermill(toy, *args):
    source = toy / "notebooks" / "toy.ipynb"
    options = ["-k", "python3", "-l", "python", "--no-progress-bar"]
    args = [source.name, "out.ipynb", *options, *args]
    return command(source.parent, *args, module="papermill", JUPYTER_PREFER_ENV_PATH="1")
