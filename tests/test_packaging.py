"""pyproject.toml, the lock, environment.yml and CITATION.cff stay in step."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
LOCK = [line for line in (ROOT / "requirements.lock").read_text().splitlines() if line[0] != "#"]


def test_the_lock_holds_only_exact_versions():
    assert [line for line in LOCK if not re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line)] == []


@pytest.mark.parametrize(
    "wanted",
    [*PROJECT["dependencies"], *EXTRAS["book"], *EXTRAS["dask"], *EXTRAS["dev"], *EXTRAS["lab"]],
)
def test_the_lock_meets_pyproject(wanted):
    wanted = Requirement(wanted)
    pins = [line.split("==")[1].split()[0] for line in LOCK if line.startswith(f"{wanted.name}==")]
    assert pins, "run 'make lock'"
    assert all(pin in wanted.specifier for pin in pins), "run 'make lock'"


def test_conda_installs_the_book_from_pyproject_at_the_locked_versions():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    python, lab, pip, packages = environment
    assert [lab] == EXTRAS["lab"]
    assert python.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    assert (pip, packages) == ("pip", {"pip": ["-c requirements.lock", "-e .[book]"]})


def test_the_citation_is_for_this_version_and_points_to_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == PROJECT["version"]
    assert citation["preferred-citation"]["doi"] == "10.1016/j.peva.2018.03.003"


def test_the_solver_and_the_command_load_neither_matplotlib_nor_jupyter():
    code = "import sys, mtq, mtq.compendium._commands.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "mtq._network.network" in loaded
    assert not loaded & {"matplotlib", "IPython", "nbformat", "jupyter_client", "yaml"}
