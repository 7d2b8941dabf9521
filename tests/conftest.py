import gc
import os
import sys
from contextlib import ExitStack
from functools import cache

import matplotlib.font_manager  # noqa: F401 (so that no notebook has to build the font cache)
import pytest
from hypothesis import HealthCheck, settings
from warm import warm_python

gc.set_threshold(50_000)  # at Python's own 700, collecting takes a thirtieth of all the time

# The same few examples on every run. For a real search: pytest --hypothesis-profile=thorough
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=1000, derandomize=False
)
settings.load_profile("quick")


STARTING_KERNELS = {"compendium", "notebooks"}
"""The folders whose tests run `mtq` and its kernels. `.ci/wheel` runs them in a real Python."""


def folders(item):
    return set(item.path.relative_to(item.config.rootpath).parts)


@cache
def python_for_kernels(config):
    if shared := getattr(config, "workerinput", {}).get("python"):
        return shared
    stack = ExitStack()
    config.add_cleanup(stack.close)
    return stack.enter_context(warm_python())


def pytest_configure_node(node):
    """Give the workers of the whole suite one warm process. A part of it may need none."""
    if node.config.args_source == pytest.Config.ArgsSource.TESTPATHS:
        node.workerinput["python"] = python_for_kernels(node.config)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Fork kernels and commands from a warm process, unless the test is about a real one."""
    with pytest.MonkeyPatch.context() as patch:
        if STARTING_KERNELS & folders(item) and not item.get_closest_marker("cold"):
            patch.setattr(sys, "executable", python_for_kernels(item.config))
        if item.path.suffix == ".ipynb":
            patch.setenv("TQDM_DISABLE", "1")  # only a slow machine would show a progress bar
        return (yield)


def pytest_xdist_auto_num_workers():
    """Use one more worker than there are cores, as a test waits while its kernel starts."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_finish():
    """Keep the garbage collector off the imported libraries, which would cost a tenth more time."""
    gc.freeze()


def pytest_collection_modifyitems(items):
    """Spread the files that wait for kernels among those that compute, so that no core is idle."""
    places = {}
    for waits in (True, False):
        paths = [item.path for item in items if bool(STARTING_KERNELS & folders(item)) == waits]
        paths = list(dict.fromkeys(paths))
        places |= {path: number / len(paths) for number, path in enumerate(paths)}
    items.sort(key=lambda item: places[item.path])
