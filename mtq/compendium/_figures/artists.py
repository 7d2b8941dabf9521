"""The data that each kind of matplotlib artist shows.

A reader gives what the author put in, never what the layout made of it: that moves with the fonts.
Where matplotlib has no getter it reads a private field, and if that has gone, it raises.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from matplotlib import collections, contour, image, inset, legend, lines, patches, quiver, table
from matplotlib import text as texts
from matplotlib.offsetbox import AnnotationBbox, OffsetBox, OffsetImage
from mpl_toolkits.mplot3d import art3d

from mtq._base.checks import Floats
from mtq.compendium._figures.geometry import bars, floats, rows, shapes, vertices
from mtq.plot._description import Description

_PROBES = np.array([0.01, 0.25, 0.75, 3, 100])


class Part(NamedTuple):
    """Some of an artist's data. A `kind` starts a curve; an `aspect` adds to the one before."""

    kind: str
    aspect: str
    rows: Floats
    words: Sequence[str] = ()


Parts = Iterator[Part]


class UnreadableError(Exception):
    """No reader knows what this artist draws."""


def read(item: Any) -> list[Part]:
    """Return the data of an artist, or raise."""
    if not isinstance(item, Description) and not stock(item):
        raise UnreadableError
    return list(_read(item))


def stock(item: Any) -> bool:
    """Tell whether an artist is drawn by matplotlib's own code, and so shows only its data."""
    return item.draw.__module__.partition(".")[0] in ("matplotlib", "mpl_toolkits")


def said(kind: str, words: Iterable[str], xy: Any = None) -> Part:
    """Return texts as a curve, with a place for each if they have one."""
    words = [" ".join(word.split()) for word in words]
    return Part(kind, "", rows(np.full((len(words), 2), np.nan) if xy is None else xy), words)


def numbered(values: Any) -> Floats:
    """Return rows that hold a list of values in z, numbered from 1 in x."""
    z = floats(values).ravel()
    return np.column_stack([np.arange(1, len(z) + 1), np.full(len(z), np.nan), z])


def probed(transform: Any) -> Floats:
    """Return what a scale makes of a few numbers, which tells it from another of its name."""
    with np.errstate(all="ignore"):
        return numbered(transform.transform(_PROBES))


def _aspect(name: str, values: Any) -> Part:
    return Part("", name, numbered(values))


def _varied(name: str, values: Any) -> Parts:
    """One colour or width for a whole artist is style; several are data."""
    values = floats(values)
    if len(values) > 1 and (values != values[0]).any():
        yield _aspect(name, values)


def _shapes(item: Any) -> Parts:
    return (Part(kind, "", points) for kind, points in shapes(item))


def _moved(item: Any, transform: Any) -> Parts:
    """Read a shift, turn or stretch that comes between an artist and its axes."""
    if item.axes is not None and transform.contains_branch(item.axes.transData):
        own = transform - item.axes.transData
        if own.is_affine and (own.get_matrix() != np.eye(3)).any():
            yield _aspect("transform", own.get_matrix())


def _colour_scale(item: Any) -> Parts:
    if np.ndim(item.get_array()) in (1, 2):
        norm = item.norm
        ends = getattr(norm, "boundaries", [norm.vmin, getattr(norm, "vcenter", None), norm.vmax])
        words = f"{type(norm).__name__} {getattr(norm, 'gamma', '')} {item.get_cmap().name}"
        yield said("", [words])._replace(aspect="colour scale")
        yield _aspect("colour limits", [end for end in ends if end is not None])


def _place(item: Any, xy: Any) -> list[Any]:
    if item.axes is None:
        return list(xy)
    axes = item.axes.xaxis, item.axes.yaxis
    return [axis.convert_units(value) for axis, value in zip(axes, xy, strict=True)]


def bar_chart(container: Any) -> list[Part]:
    """Return the data of the bars that one call has drawn."""
    across = "get_height" if container.orientation == "horizontal" else "get_width"
    return [
        Part("bars", "", bars(container)),
        _aspect("widths", [getattr(bar, across)() for bar in container]),
        *_varied("colours", [bar.get_facecolor() for bar in container]),
    ]


@singledispatch
def _read(item: Any) -> Parts:
    raise UnreadableError


@_read.register
def _line(item: lines.Line2D) -> Parts:
    if isinstance(item, lines.AxLine):
        slope, through = (
            item.get_slope(),
            [xy for xy in (item.get_xy1(), item.get_xy2()) if xy is not None],
        )
        yield Part("line", "", rows(through, np.nan if slope is None else slope))
    elif isinstance(item, art3d.Line3D):
        yield Part("line", "", floats(item.get_data_3d()).T)
    else:
        yield from _shapes(item)
        yield from _moved(item, item.get_transform())
    if item.get_marker() not in ("None", "none", "", " "):
        yield _aspect("marker size", item.get_markersize())
    if item.get_drawstyle() != "default":
        yield said("", [item.get_drawstyle()])._replace(aspect="steps")


@_read.register
def _patch(item: patches.Patch) -> Parts:
    patch: Any = item
    if isinstance(patch, art3d.Patch3D):
        yield Part("shape", "", floats(patch._segment3d))
    elif isinstance(patch, patches.ConnectionPatch):
        yield Part("arrow", "", rows([patch.xy1, patch.xy2]))
    elif isinstance(patch, patches.FancyArrowPatch):
        ends, path = vars(patch)["_posA_posB"], vars(patch)["_path_original"]
        yield Part("arrow", "", vertices([path]) if ends is None else rows(ends))
    elif not type(patch).__module__.endswith("inset_locator"):  # these only frame an inset
        yield from _shapes(patch)
        yield from _moved(patch, patch.get_data_transform())


@_read.register
def _collection(item: collections.Collection) -> Parts:
    many: Any = item
    if type(many).__module__ == art3d.__name__:
        yield from _solid(many)
    elif isinstance(many, quiver.Barbs):
        yield from (Part("barbs", "", rows(many.get_offsets(), uv)) for uv in (many.u, many.v))
    else:
        yield from _shapes(many)
        yield from _collection_aspects(many)
    in_rows = collections.QuadMesh, collections.PathCollection, contour.ContourSet
    if many.get_array() is not None:
        if not isinstance(many, in_rows) or type(many).__module__ == art3d.__name__:
            yield _aspect("values", many.get_array())
        yield from _colour_scale(many)


def _collection_aspects(item: Any) -> Parts:
    if isinstance(item, contour.ContourSet):
        yield _aspect("levels", item.levels)
    elif isinstance(item, collections.QuadMesh):
        corners = floats(item.get_coordinates())
        yield Part("", "edges", rows(np.concatenate([corners[0], corners[:, 0]])))
    elif isinstance(item, quiver.Quiver):
        yield _aspect("hidden", np.flatnonzero(item.Umask))
    elif isinstance(item, collections.PathCollection):
        if len(item.get_paths()) > 1:
            yield Part("", "markers", vertices(item.get_paths()))
    elif floats(item.get_offsets()).any():
        yield Part("", "places", rows(item.get_offsets()))
    if isinstance(item, collections.EllipseCollection):
        yield _aspect("sizes", [item.get_widths(), item.get_heights()])
        yield _aspect("angles", item.get_angles())
    elif hasattr(item, "get_sizes"):
        yield _aspect("sizes", item.get_sizes())
    if item.get_array() is None:
        yield from _varied("colours", item.get_facecolor())
        yield from _varied("edge colours", item.get_edgecolor())
    yield from _varied("line widths", np.atleast_1d(item.get_linewidth()))
    yield from _varied("opacity", np.ravel(item.get_alpha()))
    yield from _moved(item, item.get_transform())


def _solid(item: Any) -> Parts:
    """Read a collection in three dimensions; its getters give the projection, sorted by depth."""
    if isinstance(item, art3d.Poly3DCollection):
        corners = item._vec[:3].T if "_vec" in vars(item) else item._faces
        corners = floats(corners)[
            ~np.broadcast_to(getattr(item, "_invalid_vertices", False), corners.shape[:-1])
        ]
        yield Part("surface", "", corners)
    elif isinstance(item, art3d.Line3DCollection):
        yield Part("segments", "", np.concatenate([floats(part) for part in item._segments3d]))
    elif isinstance(item, art3d.Collection3D):
        yield Part("contour", "", np.concatenate([corners for corners, _ in item._3dverts_codes]))
    else:
        yield Part("points", "", floats(item._offsets3d).T)
        yield _aspect("sizes", getattr(item, "_sizes3d", []))
    if item.get_array() is None:
        yield from _varied("colours", getattr(item, "_facecolor3d", item._facecolors))


@_read.register(image.AxesImage)
@_read.register(image.FigureImage)
def _image(item: Any) -> Parts:
    yield from _shapes(item)
    if isinstance(item, image.NonUniformImage | image.PcolorImage):
        yield _aspect("edges", [*vars(item)["_Ax"], *vars(item)["_Ay"]])
    yield from _varied("opacity", np.ravel(item.get_alpha()))
    yield from _colour_scale(item)
    yield from _moved(item, item.get_transform())


@_read.register
def _text(item: texts.Text) -> Parts:
    words = item.get_text()
    if isinstance(item, texts.Annotation):
        if words.strip() or item.arrow_patch is not None:
            yield said("text", [words], _place(item, item.xy))
            yield Part("", "place", rows(_place(item, item.xyann)))
    elif isinstance(item, art3d.Text3D):
        yield said("text", [words])._replace(rows=floats([item.get_position_3d()]))
    elif words.strip():
        yield said("text", [words], item.get_unitless_position())


@_read.register
def _legend(item: legend.Legend) -> Parts:
    yield said(
        "legend", filter(None, (t.get_text() for t in [item.get_title(), *item.get_texts()]))
    )


@_read.register
def _table(item: table.Table) -> Parts:
    cells = {key: cell for key, cell in sorted(item.get_celld().items()) if cell.get_visible()}
    places = [(column, row) for row, column in cells]
    yield said("table", (cell.get_text().get_text() for cell in cells.values()), places)
    yield from _varied("colours", [cell.get_facecolor() for cell in cells.values()])


@_read.register
def _key(item: quiver.QuiverKey) -> Parts:
    yield said("arrow key", [item.text.get_text()])._replace(rows=rows([item.X, item.Y], item.U))


@_read.register(OffsetBox)
@_read.register(AnnotationBbox)
def _box(item: Any) -> Parts:
    if isinstance(item, AnnotationBbox):
        yield Part("box", "", rows([_place(item, item.xy), _place(item, item.xybox)]))
    if isinstance(item, OffsetImage):
        yield Part("image", "", numbered(item.get_data()))
        return
    for child in [item.offsetbox] if isinstance(item, AnnotationBbox) else item.get_children():
        if child.get_visible():
            yield from read(child)


@_read.register
def _indicator(item: inset.InsetIndicator) -> Parts:
    yield from read(item.rectangle)


@_read.register
def _diagram(item: Description) -> Parts:
    yield said("diagram", item.lines)
