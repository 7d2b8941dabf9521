import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from mtq.compendium._figures import figure_changes, figure_data, figure_report
from mtq.compendium._figures.curves import drawing
from mtq.compendium._figures.figure_data import Drawing
from mtq.compendium._figures.figure_report import Checked


def figures(y, label="growth", draw="plot"):
    figure = Figure()
    ax = figure.subplots()
    getattr(ax, draw)(y, label=label)
    ax.set(xlabel="time", ylabel=label)
    return {"lines": drawing(figure, 1e-6)}


def lines(old, new):
    _, stored = figure_data.from_csv(figure_data.to_csv(old))
    curves = new["lines"].curves
    change = next(figure_changes.changes(stored["lines"], curves))
    ax = figure_report.plot(change, curves).axes[0]
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def test_stored_and_new_are_drawn_together_and_the_largest_difference_is_marked():
    assert lines(figures([1, 2, 3]), figures([1.01, 2.5, 3])) == {
        "stored": [[0, 1], [1, 2], [2, 3]],
        "new": [[0, 1.01], [1, 2.5], [2, 3]],
        "largest difference": [[1, 2], [1, 2.5]],
    }
    assert lines(figures([1, 2]), figures([1, 2, 7]))["largest difference"] == [[2, 7]]
    old, new = (figures([[1, value], [3, 4]], draw="imshow") for value in (2, 2.5))
    assert lines(old, new)["largest difference"] == [[2, 2], [2, 2.5]]


@pytest.mark.parametrize("new", [[1, 2.5, 3], [1, np.nan, np.inf], [1], []])
def test_the_page_is_offline_and_keeps_labels_as_text(new):
    label = r"<script>北京 $\nosuch$"
    stored = figure_data.to_csv(figures([1, 2, 3], label))
    calm = Checked(stored, figures([1, 2, 3], label))
    runs = {"toy": Checked(stored, figures(new, label)), "calm": calm}
    page = figure_report.page(runs)
    assert "in 1 of 2 notebooks" in page and "calm" not in page
    assert "<script" not in page and "&lt;script&gt;北京" in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"]


def test_the_page_lists_what_was_not_checked():
    stored = figure_data.to_csv(figures([1]))
    page = figure_report.page({"toy": Checked(stored, {"lines": Drawing(unchecked="a sketch")})})
    assert "No figure moved in 1 notebook." in page and "marked unchecked: a sketch" in page
    assert "in a skipped cell" in figure_report.page({"toy": Checked(stored, {}, ["lines"])})
    assert "no longer drawn" in figure_report.page({"toy": Checked(stored, {})})
    assert "there is none" in figure_report.page({"toy": Checked(b"", figures([1]))})


def test_the_ring_is_on_the_point_that_the_text_names_and_a_shared_axis_has_its_label():
    def stacked(y):
        figure = Figure()
        top, bottom = figure.subplots(2, sharex=True)
        top.semilogy([0.001, 0.5, 1], y)
        bottom.set(xlabel="repair rate")
        return {"lines": drawing(figure, 1e-6)}

    new = stacked([0.0015, 0.6, 1])
    _, stored = figure_data.from_csv(figure_data.to_csv(stacked([0.001, 0.5, 1])))
    change = next(figure_changes.changes(stored["lines"], new["lines"].curves))
    assert "(x = 0.001)" in change.problem
    for ax in figure_report.plot(change, new["lines"].curves).axes:
        assert set(ax.lines[-1].get_xdata()) == {0.001}
        assert ax.get_xlabel() == "repair rate"


def test_on_a_linear_axis_the_ring_marks_the_largest_gap_as_a_percentage():
    old, new = figures([0.001, 0.5, 1]), figures([0.008, 0.513, 1])
    assert lines(old, new)["largest difference"] == [[1, 0.5], [1, 0.513]]
    _, stored = figure_data.from_csv(figure_data.to_csv(old))
    change = next(figure_changes.changes(stored["lines"], new["lines"].curves))
    gaps = figure_report.plot(change, new["lines"].curves).axes[1]
    assert "%" in gaps.get_ylabel() and gaps.lines[0].get_ydata() == pytest.approx([0.7, 1.3, 0])
