"""The forks of tests/warm, on which the other tests here run, behave as a new Python does."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from toy_compendium import REPOSITORY

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
FORKED = "import sys; print('matplotlib' in sys.modules)"


@pytest.fixture(autouse=True)
def _needs_forks():
    if os.path.dirname(sys.executable).startswith(sys.prefix):
        pytest.skip("nothing in /tmp may be run, so the tests use a real Python")


def python(code, folder=None, **environment):
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True}
    return subprocess.run([sys.executable, "-c", code], text=True, **options)


def test_folder_environment_exit_handlers_and_status(tmp_path):
    code = "import atexit, os; atexit.register(print, os.getcwd(), os.environ['WORD']); exit(3)"
    result = python(f"{FORKED}\n{code}", tmp_path, WORD="here")
    assert (result.returncode, result.stdout) == (3, f"True\n{tmp_path} here\n")
    assert python("import os; os.kill(os.getpid(), 9)").returncode == -signal.SIGKILL
    crash = python("1 / 0")
    assert crash.returncode == 1 and "ZeroDivisionError" in crash.stderr


def test_other_settings_or_another_mtq_get_a_real_python(tmp_path):
    assert python(FORKED, PYTHONIOENCODING="ascii").stdout == "False\n"
    (tmp_path / "mtq").mkdir()
    assert python(FORKED, tmp_path).stdout == "False\n"


def test_a_fork_dies_with_its_stand_in():
    code = "import os, time; print(os.getpid(), flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        fork = psutil.Process(int(process.stdout.readline()))
        process.kill()
        assert not psutil.wait_procs([fork], timeout=20)[1] or fork.status() == "zombie"


@pytest.mark.cold
def test_the_commands_run_this_checkout_whichever_is_installed(tmp_path):
    clone = tmp_path / "clone"
    for part in ("mtq", "tests/warm"):
        shutil.copytree(REPOSITORY / part, clone / part)
    shutil.copy(REPOSITORY / "tests/commands/toy_compendium.py", clone / "tests/warm")
    (clone / "mtq/__main__.py").write_text("print('the clone')")
    code = """
import sys
from warm import toy_compendium, warm_python
with warm_python() as forked:
    for sys.executable in (sys.executable, forked):
        print(toy_compendium.command(".", "--version").stdout, end="")
"""
    found = subprocess.check_output([sys.executable, "-c", code], cwd=clone / "tests", text=True)
    assert found == "the clone\n" * 2
