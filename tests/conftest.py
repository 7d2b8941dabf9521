import os

import matplotlib.font_manager  # noqa: F401 (so that no notebook has to build the font cache)
import pytest
from hypothesis import HealthCheck, settings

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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Start nbval's kernels without progress bars, which only a slow machine would show."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.suffix == ".ipynb":
            patch.setenv("TQDM_DISABLE", "1")
        return (yield)


def pytest_xdist_auto_num_workers():
    """Use one more worker than there are cores, as a test waits while its kernel starts."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_modifyitems(items):
    """Start with the slow folders, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("commands", "faults", "released"))
