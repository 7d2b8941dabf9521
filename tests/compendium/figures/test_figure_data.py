import matplotlib
import numpy as np
import pytest
from matplotlib import patches
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, PatchCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredText, AnnotationBbox, OffsetImage
from matplotlib.transforms import Affine2D
from mpl_toolkits.axes_grid1 import host_subplot

import mtq
from mtq import ModelError
from mtq.compendium._figures import figure_changes, figure_data
from mtq.compendium._figures.curves import drawing
from mtq.compendium._figures.figure_changes import differences, refusals, remarks
from mtq.compendium._figures.figure_data import recognised, to_csv

X = np.array([1.0, 2.0, 3.0])
DRAWINGS = {
    "line": lambda ax, y: ax.plot(X, y),
    "rule": lambda ax, y: ax.axvline(y[1]),
    "span": lambda ax, y: ax.axhspan(0, y[1]),
    "band": lambda ax, y: ax.fill_between(X, 0, y),
    "bars": lambda ax, y: ax.bar(["a", "b", "c"], y),
    "stacked bars": lambda ax, y: ax.bar(X, 9 - y, bottom=y),
    "flat bars": lambda ax, y: ax.barh(X, y),
    "steps": lambda ax, y: ax.step(X, y),
    "stairs": lambda ax, y: ax.stairs(y),
    "histogram": lambda ax, y: ax.hist(X, weights=y, histtype="step"),
    "stems": lambda ax, y: ax.vlines(X, 0, y),
    "error bars": lambda ax, y: ax.errorbar(X, X, yerr=y),
    "scatter": lambda ax, y: ax.scatter(X, y),
    "colours": lambda ax, y: ax.scatter(X, X, c=y),
    "mesh": lambda ax, y: ax.figure.colorbar(ax.pcolormesh(X, X, np.outer(X, y))),
    "smooth mesh": lambda ax, y: ax.pcolormesh(X, X, np.outer(X, y), shading="gouraud"),
    "image": lambda ax, y: ax.imshow(np.outer(X, y)),
    "contours": lambda ax, y: ax.contour(X, X, np.outer(X, y), [5.5]),
    "filled contours": lambda ax, y: ax.contourf(X, X, np.outer(X, y), [0, 5.5, 30]),
    "arrows": lambda ax, y: ax.quiver(X, X, X, y),
    "twin": lambda ax, y: ax.twinx().plot(X, y),
    "inset": lambda ax, y: ax.inset_axes([0, 0, 0.5, 0.5]).plot(X, y),
    "words": lambda ax, y: (ax.axis("off"), ax.text(0, 0, f"rate {y[1]:g}")),
    "pcolor": lambda ax, y: ax.pcolor(X, X, np.outer(X, y)),
    "pcolorfast": lambda ax, y: ax.pcolorfast([0, 1, y[1], 9], [0, 1, 3, 4], np.outer(X, X)),
    "mesh of RGB": lambda ax, y: ax.pcolormesh(np.tile(y / 9, (2, 4, 1))),
    "image of RGB": lambda ax, y: ax.imshow(np.tile(y / 9, (2, 4, 1))),
    "image extent": lambda ax, y: ax.imshow(np.eye(3), extent=(0, y[1], 0, 1)),
    "image opacity": lambda ax, y: ax.imshow(np.eye(3), alpha=np.outer(X, y) / 30),
    "colour limits": lambda ax, y: ax.imshow(np.eye(3), vmax=y[1]),
    "figure image": lambda ax, y: ax.figure.figimage(np.outer(X, y)),
    "colour bar": lambda ax, y: ax.figure.colorbar(ScalarMappable(Normalize(0, y[1])), ax=ax),
    "colour bar mark": lambda ax, y: colour_bar(ax).ax.axhline(y[1] / 9),
    "colour bar label": lambda ax, y: colour_bar(ax).set_label(f"{y[1]:g}"),
    "pie": lambda ax, y: ax.pie(y, labels=list("abc"), autopct="%.0f", shadow=True),
    "hexbin": lambda ax, y: ax.hexbin(X, X, C=y, gridsize=4),
    "hist2d": lambda ax, y: ax.hist2d(X, X, weights=y),
    "tripcolor": lambda ax, y: ax.tripcolor(X, X**2, y),
    "smooth tripcolor": lambda ax, y: ax.tripcolor(X, X**2, y, shading="gouraud"),
    "tricontour": lambda ax, y: ax.tricontourf(X, X**2, y, [0, 5, 9]),
    "top level": lambda ax, y: ax.contourf(X, X, np.eye(3), [-1, y[1]]),
    "contour labels": lambda ax, y: ax.contour(np.eye(3), [0.5]).clabel(
        fmt={0.5: f"{y[1]:g}"}, inline=False
    ),
    "marker sizes": lambda ax, y: ax.scatter(X, X, s=y),
    "one marker size": lambda ax, y: ax.plot(X, "o", ms=y[1]),
    "own colours": lambda ax, y: ax.scatter(X, X, color=np.outer(y, X) / 30),
    "bar widths": lambda ax, y: ax.bar(X, X, width=y / 9),
    "bar heights": lambda ax, y: ax.barh(X, X, height=y / 9),
    "bar colours": lambda ax, y: ax.bar(X, X, color=np.outer(y, X) / 30),
    "bar labels": lambda ax, y: ax.bar_label(ax.bar(X, X), [f"{v:g}" for v in y]),
    "broken bars": lambda ax, y: ax.broken_barh([(0, y[1])], (0, 1)),
    "line widths": lambda ax, y: ax.vlines(X, 0, 1, linewidths=y),
    "circle": lambda ax, y: ax.add_patch(patches.Circle((0, 0), y[1])),
    "arc": lambda ax, y: ax.add_patch(patches.Arc((0, 0), 1, 1, theta2=20 * y[1])),
    "ellipses": lambda ax, y: ax.add_collection(
        EllipseCollection(y, X, X, offsets=np.c_[X, X], offset_transform=ax.transData)
    ),
    "circles": lambda ax, y: ax.add_collection(PatchCollection([patches.Circle((0, 0), y[1])])),
    "arrow": lambda ax, y: ax.arrow(0, 0, 1, y[1]),
    "fancy arrow": lambda ax, y: ax.add_patch(patches.FancyArrowPatch((0, 0), (1, y[1]))),
    "connection": lambda ax, y: ax.add_artist(patches.ConnectionPatch((0, 0), (1, y[1]), "data")),
    "shifted": lambda ax, y: ax.plot(X, transform=Affine2D().translate(0, y[1]) + ax.transData),
    "axline slope": lambda ax, y: ax.axline((0, 0), slope=y[1]),
    "axline point": lambda ax, y: ax.axline((0, 0), (1, y[1])),
    "arrow colours": lambda ax, y: ax.quiver(X, X, X, X, y),
    "arrow key": lambda ax, y: ax.quiverkey(ax.quiver(X, X, X, X), 0.5, 0.5, y[1], "wind"),
    "barbs": lambda ax, y: ax.barbs(X, X, X, y),
    "streams": lambda ax, y: ax.streamplot(X, X, np.outer(X, X), np.outer(X, y), density=0.2),
    "box": lambda ax, y: ax.boxplot(y),
    "violin": lambda ax, y: ax.violinplot(y),
    "events": lambda ax, y: ax.eventplot(y),
    "stack": lambda ax, y: ax.stackplot(X, X, y),
    "stem": lambda ax, y: ax.stem(X, y),
    "dates": lambda ax, y: (ax.plot(DAYS, X), ax.annotate("a", (DAYS[1], y[1]))),
    "axis off": lambda ax, y: (ax.axis("off"), ax.plot(X, y)),
    "limits": lambda ax, y: ax.set_ylim(0, y[1]),
    "symlog": lambda ax, y: ax.set_yscale("symlog", linthresh=y[1]),
    "ticks": lambda ax, y: ax.set_xticks(y, list("abc")),
    "second axis": lambda ax, y: ax.secondary_xaxis(
        "top", (lambda v: v * y[1], lambda v: v / y[1])
    ),
    "zoom": lambda ax, y: ax.indicate_inset_zoom(ax.inset_axes([0, 0, 0.5, 0.5], xlim=(0, y[1]))),
    "polar": lambda ax, y: other(ax, "polar").bar(X, y),
    "text place": lambda ax, y: ax.text(0, y[1], "a"),
    "annotation": lambda ax, y: ax.annotate("", (0, y[1]), (1, 1), arrowprops={}),
    "anchored text": lambda ax, y: ax.add_artist(AnchoredText(f"{y[1]:g}", "center")),
    "anchored image": lambda ax, y: ax.add_artist(AnnotationBbox(OffsetImage([y]), (0, 0))),
    "table": lambda ax, y: ax.table([[f"{v:g}" for v in y]]),
    "figure line": lambda ax, y: ax.figure.add_artist(Line2D(X / 9, y / 9)),
    "subfigure": lambda ax, y: ax.figure.subfigures(1, 2)[1].subplots().plot(y),
    "subfigure title": lambda ax, y: ax.figure.subfigures(1, 2)[1].suptitle(f"{y[1]:g}"),
    "parasite": lambda ax, y: host_subplot(111, figure=ax.figure).twinx().plot(y),
    "3D line": lambda ax, y: other(ax, "3d").plot(X, X, y),
    "3D points": lambda ax, y: other(ax, "3d").scatter(X, X, y),
    "3D colours": lambda ax, y: other(ax, "3d").scatter(X, X, X, c=y),
    "3D sizes": lambda ax, y: other(ax, "3d").scatter(X, X, X, s=y),
    "3D surface": lambda ax, y: other(ax, "3d").plot_surface(*GRID, np.outer(X, y)),
    "3D wires": lambda ax, y: other(ax, "3d").plot_wireframe(*GRID, np.outer(X, y)),
    "3D contours": lambda ax, y: other(ax, "3d").contour(*GRID, np.outer(X, y), levels=[5.5, 99]),
    "3D filled": lambda ax, y: other(ax, "3d").contourf(*GRID, np.outer(X, y), levels=[0, 5.5]),
    "3D bars": lambda ax, y: other(ax, "3d").bar3d(X, X, 0, 1, 1, y),
    "3D flat bars": lambda ax, y: other(ax, "3d").bar(X, y, zs=1, zdir="y"),
    "3D text": lambda ax, y: other(ax, "3d").text(0, 0, y[1], "a"),
}
GRID = np.meshgrid(X, X)
DAYS = np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "datetime64")


def other(ax, projection):
    return ax.figure.add_subplot(projection=projection)


def colour_bar(ax):
    return ax.figure.colorbar(ax.imshow(np.eye(3)), extend="both")


def drawn(draw, y, tolerance=1e-6):
    figure = Figure((2, 1.5))  # a small one has few ticks, which take most of the time
    draw(figure.subplots(), np.array(y, float))
    figure.draw_without_rendering()
    return {"f": drawing(figure, tolerance)}


def changes(draw, old, new, tolerance=1e-6):
    return list(differences(to_csv(drawn(draw, old)), drawn(draw, new, tolerance)))


@pytest.mark.parametrize("draw", DRAWINGS.values(), ids=DRAWINGS)
def test_every_kind_of_drawing_shows_a_small_change_but_not_rounding_fonts_or_its_size(draw):
    def larger(ax, y):
        ax.figure.set_size_inches(4, 3.5)
        draw(ax, y)

    stored = to_csv(drawn(draw, [3, 4, 7]))
    assert list(differences(stored, drawn(draw, [3, 4.002, 7])))
    with matplotlib.rc_context({"font.size": 13}):
        assert list(differences(stored, drawn(larger, [3, 4 + 1e-12, 7]))) == []


def test_noise_around_zero_passes_on_a_linear_axis_but_a_log_axis_keeps_every_digit():
    old, new = [1, 1e-17, 0], [1, 2e-17, 1e-16]
    assert changes(DRAWINGS["line"], old, new) == []
    assert "2 of 3 points moved" in changes(lambda ax, y: ax.semilogy(X, y), old, new)[0]


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_gap_in_a_curve_is_data(gap):
    assert changes(DRAWINGS["line"], [1, gap, 3], [1, gap, 3]) == []
    assert changes(DRAWINGS["line"], [1, 2, 3], [1, gap, 3])
    assert changes(DRAWINGS["line"], [1, gap, 3], [1, 2, 3])


def test_added_removed_and_shortened_curves():
    stored = to_csv(drawn(lambda ax, y: (ax.plot(y, label="a"), ax.plot(y, label="b")), X))
    now = drawn(lambda ax, y: (ax.plot(y[:2], label="a"), ax.plot(y, label="c")), X)
    each = figure_changes.changes(figure_data.from_csv(stored)[1]["f"], now["f"].curves)
    assert [(change.name, change.problem) for change in each] == [
        ("a", "2 points are drawn, 3 are stored"),
        ("b", "stored but no longer drawn"),
        ("c", "drawn but not stored"),
    ]
    (line,) = differences(stored, now)
    assert line.endswith("'a': 2 points are drawn, 3 are stored; 2 other part(s) moved too")
    assert list(differences(to_csv({}), now)) == ["figure 'f' has no stored data"]
    assert "cannot be read" in next(differences(stored + b"f,1\n", now))


def test_a_wide_tolerance_is_a_factor_and_covers_only_its_curve():
    def draw(ax, y):
        ax.semilogy(X, y, label="noise")
        ax.semilogy(X, y, label="signal")

    (within,), (beyond,) = (changes(draw, X, X / factor, {"noise": 9}) for factor in (9, 11))
    assert "curve 'signal'" in within and "other part" not in within
    assert "curve 'noise'" in beyond and "1 other part" in beyond
    with pytest.raises(ModelError, match="did you mean 'noise'"):
        drawn(draw, X, {"nois": 9})


def test_a_label_stays_text_in_the_csv():
    figures = drawn(lambda ax, y: (ax.plot(y, label='=1+1, "é"'), ax.set_title(" @a\nb")), [5])
    lines = to_csv(figures).decode().splitlines()
    assert 'f,1,"\'=1+1, ""é""",0,5,,,2' in lines
    assert "f,1,title,,,,'@a b,2" in lines
    assert list(differences(to_csv(figures).replace(b"\n", b"\r\n"), figures)) == []


def chart(ax, _):
    ax.plot(X, X, label="up")
    ax.bar(X, X)
    ax.set(xlabel="time", ylabel="size", title="A")
    ax.set_xticks(X, list("abc"))
    ax.legend()


EDITS = {
    "'x label': it reads 'age' where 'time' is stored": lambda ax: ax.set_xlabel("age"),
    "'y label': stored but no longer drawn": lambda ax: ax.set_ylabel(""),
    "'y scale': it reads 'log' where 'linear'": lambda ax: ax.set_yscale("log"),
    "it reads 'linear, reversed'": lambda ax: ax.invert_yaxis(),
    "'title': it reads 'B'": lambda ax: ax.set_title("B"),
    "'title': drawn but not stored": lambda ax: ax.figure.suptitle("B"),
    "'legend': it reads 'down' where 'up'": lambda ax: ax.legend(["down"]),
    "'legend': drawn but not stored": lambda ax: ax.figure.legend(),
    "'x ticks': it reads 'd' where 'c'": lambda ax: ax.set_xticks(X, list("abd")),
    "'up': stored but no longer drawn": lambda ax: ax.lines[0].set_visible(False),
    "'up: steps': drawn but not": lambda ax: ax.lines[0].set_drawstyle("steps"),
    "'bars': stored but no longer drawn": lambda ax: ax.patches[0].remove(),
    "'x scale': stored but no longer drawn": lambda ax: ax.set_visible(False),
}


@pytest.mark.parametrize(("message", "edit"), EDITS.items(), ids=EDITS)
def test_labels_scales_and_legends_are_compared(message, edit):
    now = drawn(lambda ax, y: (chart(ax, y), edit(ax)), X)
    stored = to_csv(drawn(chart, X))
    ((name, old),) = figure_data.from_csv(stored)[1].items()
    assert list(differences(stored, now))
    changes = figure_changes.changes(old, now[name].curves)
    assert message in "\n".join(map(figure_changes.worded, changes))


def test_small_values_count_in_full_on_a_logarithmic_colour_scale():
    def draw(ax, y):
        ax.imshow([y], norm=LogNorm(1e-20, 1))

    assert changes(draw, [1, 1e-15, 1], [1, 2e-15, 1])


def test_a_diagram_is_compared_by_what_it_says_and_not_by_its_layout():
    def diagram(source, target, **options):
        model = mtq.Model(["a", "b"])
        model.move(source, target, 2)
        return drawn(lambda ax, _: mtq.plot.diagram(model.build(), ax, **options), X)

    stored = to_csv(diagram("a", "b"))
    assert not list(differences(stored, diagram("a", "b", positions={"a": (0, 0), "b": (0, 1)})))
    assert "reads 'move b to a: 2'" in next(differences(stored, diagram("b", "a")))


class Doodle(Artist):
    pass


class Wavy(Line2D):
    def draw(self, renderer):
        super().draw(renderer)


@pytest.mark.parametrize("make", [Doodle, lambda: Wavy(X, X)])
def test_an_unknown_artist_is_refused_by_name_if_it_is_visible(make):
    figures = drawn(lambda ax, _: ax.add_artist(make()).set_label("sea"), X)
    (problem,) = differences(to_csv(figures), figures)
    assert f"cannot read the {type(make()).__name__} 'sea' in panel 1" in problem
    assert list(refusals(figures)) == [problem]
    assert list(refusals(drawn(lambda ax, _: ax.figure.add_artist(make()), X)))
    assert not list(refusals(drawn(lambda ax, _: ax.add_artist(make()).set_visible(False), X)))


FORMAT_1 = b"""figure,panel,curve,x,y,z
f,1,up,1,1,
f,1,up,2,2,
f,1,up,3,3,
f,1,bars,1,1,0
f,1,bars,2,2,0
f,1,bars,3,3,0
"""


def test_format_1_is_compared_on_what_it_holds_and_says_so():
    figures = drawn(lambda ax, y: (chart(ax, y), ax.add_artist(Doodle())), X)
    assert recognised(FORMAT_1)
    assert list(differences(FORMAT_1, figures)) == []
    assert "point 2" in next(differences(FORMAT_1.replace(b"up,2,2", b"up,2,2.1"), figures))
    assert "format 1" in next(remarks(figures, FORMAT_1))
    assert list(remarks(figures, to_csv(figures))) == []


def test_a_later_format_is_refused():
    figures = drawn(chart, X)
    later = to_csv(figures).replace(b",2\n", b",3\n")
    assert "format 3, which needs a newer mtq" in next(differences(later, figures))
