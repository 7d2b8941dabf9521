"""Have plain `pytest --nbval` check the figures too. A copy's `notebooks/conftest.py` names this.

nbval ignores pictures, and its comparison of text has no tolerance. So its kernel is told to record
what each figure plots, and that is held against the stored figure data, as in `mtq check`.
"""

from collections.abc import Generator
from typing import Any

import pytest

from mtq.compendium._execution import record
from mtq.compendium._execution.source import Notebook
from mtq.compendium._figures import figure_changes, figure_data


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: Any) -> Generator[None, None, None]:
    """Run one of nbval's cells, and fail it if a figure that it draws has moved."""
    if item.path.suffix != ".ipynb":
        return (yield)
    if item.cell_num == 0:
        load = f"%load_ext {record.__name__}"
        item.parent.kernel.kc.execute(load, silent=True, store_history=False)
    yield
    drawn = record.Record()
    drawn.take(item.test_outputs or [])
    if drawn.figures:
        data = Notebook(item.path).figure_data.read_bytes()
        others = set(figure_data.names(data)) - set(drawn.figures)
        if moved := list(figure_changes.differences(data, drawn.figures, others)):
            pytest.fail("\n".join(moved), pytrace=False)
