"""The notebook that recomputes the paper without mtq, held against mtq."""

import ast
import shutil
import sys
from contextlib import chdir, redirect_stdout
from functools import cache
from io import StringIO
from unittest.mock import MagicMock, patch

import matplotlib
import nbformat
import numpy as np
import pytest
from toy_compendium import REPOSITORY

import mtq
from mtq.compendium._verdicts.published import PANELS

CONTENT = nbformat.read(REPOSITORY / "notebooks/paper_in_numpy.ipynb", 4)
FIRST, *REST = (cell.source for cell in CONTENT.cells if cell.cell_type == "code")
SHARED = {}
"""The runs share their losses, which take most of the time and read no parameter."""
SITES = {"arrival": 1e4, "copy": 24}


@cache
def run(folder=REPOSITORY / "notebooks", **parameters):
    """Return the notebook's variables and the rows that differ, without drawing."""
    variables = {}
    exec(FIRST, variables)
    variables |= parameters
    with (
        chdir(folder),
        matplotlib.rc_context(),
        patch("matplotlib.pyplot.subplots", return_value=(None, [MagicMock()] * 2)),
        redirect_stdout(StringIO()) as table,
    ):
        for cell in REST:
            exec(cell, variables)
            if "def lost(" in cell:
                variables["lost"] = SHARED.setdefault("lost", cache(variables["lost"]))
    rows = [row for row in table.getvalue().splitlines() if row.endswith("DIFFERS")]
    return variables, {row[:24].strip().removeprefix("Figure ") for row in rows}


def test_it_is_short_unfolded_and_free_of_mtq():
    code = "\n".join([FIRST, *REST])
    assert len([line for line in code.splitlines() if line.strip()]) <= 150
    assert {tag for cell in CONTENT.cells for tag in cell.metadata.get("tags", [])} == {
        "parameters"
    }
    imports = [x for x in ast.walk(ast.parse(code)) if isinstance(x, ast.Import | ast.ImportFrom)]
    used = {(getattr(x, "module", None) or x.names[0].name).partition(".")[0] for x in imports}
    assert used - sys.stdlib_module_names == {"numpy", "scipy", "matplotlib"}


def test_beside_its_points_all_panels_agree_and_one_threshold_differs(tmp_path):
    variables, differing = run(shutil.copytree(REPOSITORY / "book/published", tmp_path / "saved"))
    assert differing == {"2.15147, printed 2.1496"}
    tolerances = dict(zip(variables["gaps"], variables["tolerances"], strict=True))
    assert tolerances == {name[6:]: panel.tolerance for name, panel in PANELS.items()}


@pytest.mark.parametrize(
    ("name", "value", "failing"),
    [
        ("slip", 1, "2-right 3-left 3-right"),
        ("log_axis", False, "3-left"),
        ("two_copies", 1, "2-left 3-left 3-right"),
        ("failure_4", 0.101, "4-top 4-bottom"),
        ("step", 0.01, "4-top 4-bottom"),
        ("fine_step", 0.1, "4-bottom"),
        ("repair_3", 1, ""),
    ],
)
def test_taking_back_an_allowance_fails_the_panels_that_the_page_names(name, value, failing):
    assert f"`-p {name} {value}`" in CONTENT.cells[-2].source
    assert run(**{name: value})[1] - run()[1] == set(failing.split())


@pytest.mark.parametrize(("failure", "repair"), [(0.1, 0.001), (0.002, 2), (1, 0.2), (5, 23.9)])
def test_it_agrees_with_mtq(failure, repair):
    plain, rates = run()[0], {"failure": failure, "repair": repair}
    net = mtq.models.retrial(arrival=100, service=1, retry=2, renege=2, **rates)
    assert plain["loss_ratio"](**rates) == pytest.approx(mtq.design.loss_fraction(net), rel=1e-9)
    for p, t in [(0, 1), (0.37, 2), (1, 1)]:
        totals = mtq.transient(mtq.models.two_site_storage(**SITES, **rates, premium=p), t).total
        ours = [plain[name](p, **rates, T=t) for name in ("lost", "stored")]
        np.testing.assert_allclose(ours, [totals["lost"], totals["usage"]], rtol=1e-9)


def test_its_thresholds_agree_with_mtq():
    def loss(failure, repair):
        rates = {"failure": failure, "repair": repair}
        net = mtq.models.retrial(arrival=100, service=1, retry=2, renege=2, **rates)
        return mtq.design.loss_fraction(net)

    plain = run()[0]
    repair = mtq.design.least_rate(lambda x: loss(0.1, x), 0.1).rate
    failure = mtq.design.greatest_rate(lambda x: loss(x, 0.5), 0.01).rate
    assert plain["least_repair"] == pytest.approx(repair, rel=1e-9)
    assert plain["greatest_failure"] == pytest.approx(failure, rel=1e-9)
