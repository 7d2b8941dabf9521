"""Where a line, patch, collection or image lies in the plane, as rows (x, y, z).

Both formats of the figure data hold these rows, so a change here fails the data that users store.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import collections, contour, lines, patches, quiver

from mtq._base.checks import Floats

Shapes = Iterator[tuple[str, Floats]]
"""The kind and the rows of each part of an artist."""


def floats(values: Any) -> Floats:
    """Return an array of floats, with NaN for what is masked."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def rows(xy: Any, z: Any = np.nan) -> Floats:
    """Return points, with a value for each or one for all, as rows."""
    xy = floats(xy).reshape(-1, 2)
    return np.column_stack([xy, np.broadcast_to(floats(z).ravel(), len(xy))])


def vertices(paths: Any) -> Floats:
    """Return the corners of some paths as rows."""
    parts = [p.vertices if p.codes is None else p.vertices[p.codes != p.CLOSEPOLY] for p in paths]
    return rows(np.concatenate([np.empty((0, 2)), *parts]))


def bars(container: Any) -> Floats:
    """Return the middle of each bar's tip, and its base."""
    x, y, w, h = np.transpose([(*b.get_xy(), b.get_width(), b.get_height()) for b in container])
    flat = container.orientation == "horizontal"
    tip, base = ((x + w, y + h / 2), x) if flat else ((x + w / 2, y + h), y)
    return rows(np.transpose(tip), base)


def shapes(item: Any) -> Shapes:
    """Read a line, a patch, a collection or an image."""
    if isinstance(item, lines.Line2D):
        yield "line", rows(item.get_xydata())
    elif isinstance(item, patches.Patch):
        yield "shape", vertices([item.get_patch_transform().transform_path(item.get_path())])
    elif isinstance(item, collections.Collection):
        yield from _collection(item)
    else:
        values = item.get_array()
        left, right, bottom, top = item.get_extent()
        first, last = (top, bottom) if item.origin == "upper" else (bottom, top)
        x = np.linspace(left, right, 2 * values.shape[1] + 1)[1::2]
        y = np.linspace(first, last, 2 * values.shape[0] + 1)[1::2]
        yield from _channels("image", np.stack(np.meshgrid(x, y), -1), values)


def _channels(kind: str, xy: Floats, values: Any) -> Shapes:
    for channel in floats(values).reshape(xy.size // 2, -1).T:
        yield kind, rows(xy, channel)


def _collection(item: Any) -> Shapes:
    if isinstance(item, collections.QuadMesh):
        xy = np.asarray(item.get_coordinates())
        values: Any = item.get_array()
        if np.shape(values)[:2] not in (xy.shape[:2], (xy.size // 2,)):
            xy = (xy[:-1, :-1] + xy[1:, 1:]) / 2
        yield from _channels(
            "mesh", xy, np.full(xy.shape[:2], np.nan) if values is None else values
        )
    elif isinstance(item, contour.ContourSet):
        for level, path in zip(item.levels, item.get_paths(), strict=False):
            yield "contour", rows(vertices([path])[:, :2], level)
    elif isinstance(item, quiver.Quiver):
        yield "arrows", rows(item.get_offsets(), item.U)
        yield "arrows", rows(item.get_offsets(), item.V)
    elif isinstance(item, collections.PathCollection):
        colours = item.get_array()
        yield "points", rows(item.get_offsets(), np.nan if colours is None else colours)
    else:
        kind = "segments" if isinstance(item, collections.LineCollection) else "band"
        yield kind, vertices(item.get_paths())
