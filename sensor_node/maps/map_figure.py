"""Pictures of a radio map and of a band plan."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from coordination.assignment import describe_bands
from coordination.assignment.quality import Plan
from coordination.node_list import NodeList
from coordination.topology import Topology
from dsp.geo import LocalFrame
from dsp.support.files import write_atomically
from sensor_node.maps.radio_map import RadioMap

_MOST_NAMED_NODES = 60
_MOST_NUMBERED_NODES = 600
_MOST_LINKS = 5_000
_MOST_LISTED_BANDS = 30


def save(figure: Figure, path: Path) -> None:
    """In the format that the file's ending names."""
    picture = io.BytesIO()
    with _any_script():
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130, bbox_inches="tight")
    write_atomically(path, picture.getvalue())


def draw_map(radio_map: RadioMap) -> Figure:
    """The estimate beside its uncertainty. A measured point has the colour of its own level."""
    survey, grid, levels_db = radio_map.survey, radio_map.grid, radio_map.point_levels_db
    aspect = grid.shape[0] / grid.shape[1]
    stacked = aspect < 0.6
    size = (10, 2 * (8 * aspect + 1)) if stacked else (min(13, 3 + 10 / aspect), min(8, 1.2 + 5 * aspect))
    figure = Figure(figsize=size, layout="compressed")
    level_axes, std_axes = figure.subplots(*((2, 1) if stacked else (1, 2)))
    scale = Normalize(np.floor(levels_db.min() - 0.5), np.ceil(levels_db.max() + 0.5))
    std_scale = Normalize(np.floor(radio_map.std_db.min()), np.ceil(radio_map.std_db.max()))
    listed, heard = (set(map(tuple, points.round(3))) for points in (survey.positions_m, radio_map.points_m))
    unheard_m = np.array(sorted(listed - heard))
    dot = float(np.clip(3000 / len(levels_db), 2, 60))
    for axes, values, colors, norm, title, unit in (
        (level_axes, radio_map.level_db, "viridis", scale, f"Estimate ({radio_map.method})", survey.unit),
        (std_axes, radio_map.std_db, "Oranges", std_scale, "Uncertainty (standard deviation)", "dB"),
    ):
        x_m, y_m = (
            np.append(axis, axis[-1] + grid.cell_m) - grid.cell_m / 2 for axis in (grid.x_m, grid.y_m)
        )
        mesh = axes.pcolormesh(x_m, y_m, values, cmap=colors, norm=norm, rasterized=True)
        figure.colorbar(mesh, ax=axes, label=unit, aspect=10 if stacked else 25)
        axes.set_title(title)
        _label_axes(axes, survey.frame)
    if stacked:
        level_axes.set_xlabel("")
    level_axes.scatter(
        *radio_map.points_m.T, dot, levels_db, norm=scale, edgecolors="white", linewidths=dot / 60
    )
    std_axes.scatter(*radio_map.points_m.T, dot / 4, "black", linewidths=0)
    keys = [Line2D([], [], ls="", marker="o", color="black", label=f"measured ({len(levels_db):,})")]
    if len(unheard_m):
        keys += level_axes.plot(
            *unheard_m.T, "x", color="red", ms=4, label=f"no reading ({len(unheard_m):,})"
        )
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(survey.title, parse_math=False)
    return figure


def draw_plan(nodes: NodeList, plan: Plan, bands: int, topology: Topology, title: str) -> Figure:
    """Nodes in the colour of their first band, with their links."""
    positions_m, count = nodes.positions_m, len(nodes.ids)
    side = 7 if count <= _MOST_NAMED_NODES else 11
    figure = Figure(figsize=(side + 1.5, side), layout="compressed")
    axes = figure.subplots()
    palette = (
        colormaps["tab10"](np.arange(10))
        if bands <= 10
        else colormaps["turbo"](np.linspace(0.05, 0.95, bands))
    )
    # Paler colours keep black numbers readable.
    palette = 0.65 * palette + 0.35
    keys = [
        Line2D([], [], ls="", marker="o", ms=9, color=palette[band], label=f"band {band}")
        for band in range(bands if bands <= _MOST_LISTED_BANDS else 0)
    ]
    links = np.column_stack([topology.listener, topology.speaker])[topology.listener < topology.speaker]
    if 0 < len(links) <= _MOST_LINKS:
        axes.add_collection(LineCollection(list(positions_m[links]), colors="0.85", linewidths=0.7, zorder=0))
        keys.append(Line2D([], [], color="0.85", label="neighbours"))
    colors = [palette[own[0]] if own else (0.8, 0.8, 0.8, 1) for own in plan]
    if count > _MOST_NUMBERED_NODES:
        axes.scatter(positions_m[:, 0], positions_m[:, 1], 12, colors, linewidths=0)
    else:
        axes.update_datalim(positions_m)
    axes.margins(0.1 if count <= _MOST_NAMED_NODES else 0.02)
    _label_axes(axes, nodes.frame)
    axes.set_adjustable("datalim")
    axes.set_title(title)
    if keys:
        axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    if count <= _MOST_NUMBERED_NODES:
        with _any_script():
            _label_nodes(axes, nodes, plan, colors)
    return figure


@contextmanager
def _any_script() -> Iterator[None]:
    """A name in a script that the font lacks is drawn as boxes, which is no reason to alarm anyone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _label_nodes(axes: Axes, nodes: NodeList, plan: Plan, colors: list[object]) -> None:
    """Give each node a tag with its bands, and its name wherever that hides nothing."""
    named = len(nodes.ids) <= _MOST_NAMED_NODES
    on_mast: Counter[tuple[float, float]] = Counter()
    tags = []
    for (x_m, y_m), own, color in zip(nodes.positions_m, plan, colors, strict=True):
        # Nodes at one spot are stacked, so that none hides another.
        lift = min(on_mast[x_m, y_m], 8) * (18 if named else 10)
        on_mast[x_m, y_m] += 1
        tag = _write(axes, describe_bands(own), (x_m, y_m), lift, 10 if named else 6)
        tag.set_bbox({"boxstyle": "round,pad=0.3", "facecolor": color, "linewidth": 0})
        tags.append(tag)
    if not named:
        return
    axes.figure.canvas.figure.draw_without_rendering()
    taken = [tag.get_window_extent().padded(4) for tag in tags]
    for name, tag in zip(nodes.ids, tags, strict=True):
        for shift in (-15, 15):
            label = _write(axes, name, tag.xy, tag.get_position()[1] + shift, 8)
            if not label.get_window_extent().count_overlaps(taken):
                taken.append(label.get_window_extent())
                break
            label.remove()


def _write(axes: Axes, text: str, place_m: tuple[float, float], lift: float, size: int) -> Annotation:
    text = text if len(text) <= 30 else text[:27] + "..."
    return axes.annotate(
        text,
        place_m,
        (0, lift),
        textcoords="offset points",
        ha="center",
        va="center",
        size=size,
        parse_math=False,
    )


def _label_axes(axes: Axes, frame: LocalFrame | None) -> None:
    axes.set_aspect("equal")
    axes.set_xlabel(f"metres east of {frame.lon:.5f}°" if frame else "x (m)")
    axes.set_ylabel(f"metres north of {frame.lat:.5f}°" if frame else "y (m)")
