"""Regions as a picture."""

import io
import os
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pqflex.formats.text import printable, write_file
from pqflex.model import InputError, Region

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes keep them apart in print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_DASHES = ("-", "--", "-.", ":")
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pqflex",
    "text.parse_math": False,
    "text.usetex": False,
}


def plot_regions(
    regions: Region | Mapping[str, Region],
    path: str | os.PathLike[str] | None = None,
    *,
    format: Literal["svg", "png"] | None = None,
    title: str | None = None,
) -> bytes:
    """Draw one region, or several by label, with the present point. Needs the extra `plot`.

    Returns the picture, and also writes it to `path`. The format follows the path's suffix; default SVG.
    """
    kind = format or (Path(path).suffix.lower().lstrip(".") if path is not None else "svg")
    if kind not in ("svg", "png"):
        raise InputError(f'a plot is an .svg or a .png file, not "{format or path}"')
    try:
        import matplotlib
    except ImportError:
        raise InputError('plots need matplotlib: install pqflex with the extra "plot"') from None
    picture = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = _figure({regions.method: regions} if isinstance(regions, Region) else regions, title)
        figure.savefig(picture, format=kind, dpi=150, metadata={"Date": None} if kind == "svg" else None)
    if path is not None:
        write_file(path, picture.getvalue())
    return picture.getvalue()


def _figure(regions: Mapping[str, Region], title: str | None) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.add_subplot(
        xlabel="P at the PCC (MW, import > 0)", ylabel="Q at the PCC (Mvar, import > 0)"
    )
    axes.set_title(printable(title or ""), wrap=True)
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False)
    opacity = 0.25 if len(regions) == 1 else 0.08
    styled = zip(regions.values(), cycle(_COLOURS), cycle(_DASHES))
    handles = [_draw(axes, region, colour, dashes, opacity) for region, colour, dashes in styled]
    labels = [printable(label) + ("" if region.vertices else " (empty)") for label, region in regions.items()]
    present = {(region.operating_point.p_mw, region.operating_point.q_mvar) for region in regions.values()}
    if present:
        handles += axes.plot(*zip(*present, strict=True), "k+", markersize=11, markeredgewidth=1.5)
        labels.append("present point")
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False)
    return figure


def _draw(axes: "Axes", region: Region, colour: str, dashes: str, opacity: float) -> "Artist":
    ring = region.vertices + region.vertices[:1]
    p_mw, q_mvar = [p for p, _ in ring], [q for _, q in ring]
    axes.fill(p_mw, q_mvar, color=colour, alpha=opacity, linewidth=0)
    marker = "o" if len(region.vertices) in (1, 2) else ""
    return axes.plot(p_mw, q_mvar, color=colour, linestyle=dashes, marker=marker)[0]
