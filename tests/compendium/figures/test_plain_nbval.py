"""`pytest --nbval` on one notebook sees a plotted point move, and is not moved by rounding."""

import shutil

import pytest
from toy_compendium import REPOSITORY, command, edit


@pytest.mark.parametrize(("factor", "status"), [("1.01", 1), ("1 + 1e-12", 0)])
def test_one_point(toy, factor, status):
    shutil.copy(REPOSITORY / "notebooks/conftest.py", toy / "notebooks")
    edit(toy, "y = rate * x", f"y = rate * x; y[4] *= {factor}")
    plain = ["--nbval", "--nbval-current-env", "notebooks/toy.ipynb"]
    result = command(toy, *plain, module="pytest")
    assert result.returncode == status, result.stdout
    assert ("figure 'lines', panel 2, curve 'growth': 1 of 11" in result.stdout) == bool(status)
