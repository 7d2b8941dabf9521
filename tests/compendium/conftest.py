import shutil

import matplotlib
import pytest
from toy_compendium import command, create

from mtq.compendium._execution import record as recording


@pytest.fixture(scope="session")
def stored_toy(tmp_path_factory):
    root = tmp_path_factory.mktemp("toy")
    create(root)
    result = command(root, "check", "--update")
    assert result.returncode == 0, result.stdout + result.stderr
    return root


@pytest.fixture
def toy(stored_toy, tmp_path):
    """A copy of the toy compendium, with stored outputs, for a test to change."""
    return shutil.copytree(stored_toy, tmp_path / "a {toy} copy")


@pytest.fixture
def record(monkeypatch):
    """The record of a run, as in a kernel that a command has started."""
    monkeypatch.setattr(recording, "watched", recording.Record())
    with matplotlib.rc_context():
        yield recording.watched
