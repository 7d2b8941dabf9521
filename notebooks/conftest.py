"""With this, `pytest --nbval` also holds each figure against its data in tests/figures/."""

from mtq.compendium._nbval import pytest_runtest_call  # noqa: F401
