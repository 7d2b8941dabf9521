from pathlib import Path

import nbformat
import pytest
from deliberate_faults import FAULTS, MIX_UPS, answers
from flips import POSSIBLE, WHY_NOT, agreeing, apart, flips, turned
from nbformat.v4 import new_code_cell, new_notebook

from mtq.compendium._execution import source
from mtq.compendium._verdicts.claims import stored_claims

pytestmark = pytest.mark.skipif(not POSSIBLE, reason=WHY_NOT)
NOTEBOOKS = source.notebooks(Path(__file__).parents[2])
SPECIMEN = """
import mtq
from mtq.compendium import Chapter
chapter = Chapter(globals(), "1")
net = mtq.Network.from_arrays([[10]], None, [[1]], [(0, 0, 0.5, [[0]])])
mean = mtq.stationary(net).mean[0]
right = abs(mean - 20 / 3) < 1e-9
late = 0
if chapter.at_defaults:
    assert right
    chapter.extension("ours", right)
    late = 1 / int(right)
    chapter.claim("crashes", paper=1, computed=late)
    if right:
        chapter.claim("vanishes", paper=20 / 3, computed=mean, rtol=1e-9)
    chapter.claim("constant", paper=1, computed=24 / 24)
    chapter.claim("itself", paper=mean, computed=mtq.stationary(net).mean[0])
    chapter.claim("real", paper=20 / 3, computed=mean, rtol=1e-9)
    variance = mtq.stationary(net, order=2).variance[0]
    chapter.trend("spread", variance > 1.01 * mean, says="over Poisson", computed="")
"""


def stored(notebook):
    return agreeing(stored_claims(notebook.read()))


@pytest.mark.parametrize(
    "notebook", [*filter(stored, NOTEBOOKS)], ids=lambda notebook: notebook.name
)
def test_every_agreeing_verdict_flips_under_a_fault(notebook):
    assert [what for (_, what), fault in flips(notebook).items() if not fault] == []


def test_without_a_fault_no_verdict_turns():
    """The harness mocks the figures and guards each statement. That alone must change nothing."""
    for notebook in source.notebooks(Path(__file__).parents[2], ["moments", "storage_tradeoff"]):
        assert turned(notebook, None, stored(notebook)) == set()


@pytest.mark.parametrize(
    ("chapter", "fault"),
    [
        ("stability", "from_arrays: A transposed"),
        ("rerouting", "models: what a jump drops is not counted"),
        *((chapter, fault.name) for chapter, faults in MIX_UPS.items() for fault in faults),
    ],
)
def test_a_mix_up_flips_a_verdict_of_its_chapter(chapter, fault):
    (notebook,) = [notebook for notebook in NOTEBOOKS if notebook.name == chapter]
    assert turned(notebook, fault, stored(notebook), one_will_do=True)


def test_only_a_verdict_that_turns_counts_as_flipped(tmp_path):
    path = tmp_path / "specimen.ipynb"
    nbformat.write(new_notebook(cells=[new_code_cell(SPECIMEN)]), path)
    verdicts = {("1", x) for x in ("crashes", "vanishes", "constant", "itself", "real", "spread")}
    found = flips(source.Notebook(path), verdicts)
    assert {what: fault for (_, what), fault in found.items()} == {
        "crashes": None,
        "vanishes": None,
        "constant": None,
        "itself": None,
        "real": "solvers: rates x 1.3 and 1.6",
        "spread": "solvers: every A is the identity",
    }


def test_each_fault_gives_wrong_answers_and_does_not_crash():
    right = apart(answers, None)
    for number, fault in enumerate(FAULTS):
        wrong = {name for name, value in apart(answers, number).items() if value != right[name]}
        assert wrong, fault.name
        if aimed := right.keys() & set(fault.targets):
            assert wrong == aimed, fault.name
