"""The forks of tests/warm, on which the other tests here run, behave as a new Python does."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from toy_compendium import REPOSITORY, command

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


def test_other_settings_get_a_real_python_and_a_clone_its_own_mtq(tmp_path):
    assert python(FORKED, PYTHONIOENCODING="ascii").stdout == "False\n"
    (tmp_path / "mtq").mkdir()
    (tmp_path / "mtq/__init__.py").write_text("print('the clone')")
    assert python("import mtq", tmp_path).stdout == "the clone\n"
    assert python("import mtq", "/", PYTHONPATH=str(tmp_path)).stdout == "the clone\n"


def test_a_fork_dies_with_its_stand_in():
    code = "import os, time; print(os.getpid(), flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        fork = psutil.Process(int(process.stdout.readline()))
        process.kill()
        assert not psutil.wait_procs([fork], timeout=20)[1] or fork.status() == "zombie"


def test_the_commands_run_this_checkout_whichever_is_installed(tmp_path):
    (tmp_path / "where.py").write_text("import mtq; print(mtq.__file__)")
    for settings in ({}, {"PYTHONIOENCODING": "ascii"}):  # a fork, and a real Python
        found = command(tmp_path, module="where", **settings).stdout
        assert found == f"{REPOSITORY / 'mtq' / '__init__.py'}\n"
