"""Draw a plan: the error bound and the link budget, over the floor's picture if it has one."""

import logging
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from rfloc.analysis.evaluation_plot import draw_site
from rfloc.base.units import FloatArray
from rfloc.deployment.plan.advice import weak_cells
from rfloc.deployment.plan.prediction import Plan, aps_needed, beacon_margins_db
from rfloc.site.schema import Site

WIDTH_INCHES = 8.0
PICTURE_PIXELS = 2000
WORST_SHOWN = 10.0  # times the median bound: a few wild cells must not take up the colours
THINNEST = 0.15  # a floor that is thinner, or taller, than this is drawn stretched

log = logging.getLogger(__name__)


def plot_plan(plan: Plan) -> Figure:
    site, cells = plan.site, plan.cells
    aspect = np.ptp(plan.y_m) / np.ptp(plan.x_m)
    map_inches = float(np.clip(0.85 * WIDTH_INCHES * aspect, 1.6, 5.0))
    figure = Figure((WIDTH_INCHES, 2 * map_inches + 1.8), layout="constrained")
    bound, budget = figure.subplots(2, 1, sharex=True)

    fixed_m = cells.bound_m[np.isfinite(cells.bound_m)]
    most_m = min(fixed_m.max(), WORST_SHOWN * np.median(fixed_m)) if fixed_m.size else 1.0
    colours = colormaps["viridis_r"].with_extremes(bad="lightcoral")
    _draw_map(bound, plan, cells.bound_m, "RMS error (m)", "max", cmap=colours, vmin=0, vmax=most_m)
    _draw_map(budget, plan, cells.margin_db, "margin (dB)", "neither", cmap="viridis")
    weak = weak_cells(plan)
    notes = ["Error bound in free space"]
    if weak.any() and not weak.all():
        # Padded, so that a patch at the edge of the floor is closed.
        x_m, y_m = (np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in (plan.x_m, plan.y_m))
        bound.contour(x_m, y_m, np.pad(weak, 1), [0.5], colors="red", linewidths=1.2)
        notes.append("weak inside the red line")
    if fixed_m.size < cells.bound_m.size:
        notes.append("no fix where pink")
    bound.set_title("; ".join(notes), size=10)
    budget.set_title(f"Link budget: the least margin of the best {aps_needed(site)} APs", size=10)
    budget.set_xlabel("x (m)")

    picture = _picture(site.area.image) if site.area.image else None
    for axes in (bound, budget):
        if picture:
            axes.imshow(picture, extent=(*site.area.x_m, *site.area.y_m), alpha=0.35, zorder=2)
        _draw_nodes(axes, site)
        axes.set_aspect("equal" if THINNEST < aspect < 1 / THINNEST else "auto")
    figure.legend(*bound.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _draw_map(
    axes: Axes, plan: Plan, values: FloatArray, label: str, extend: str, **style: Any
) -> None:
    extent = *plan.site.area.x_m, *plan.site.area.y_m
    image = axes.imshow(values, extent=extent, origin="lower", zorder=1.5, **style)
    axes.figure.colorbar(image, ax=axes, label=label, extend=extend, pad=0.02, aspect=12)
    axes.set_ylabel("y (m)")


def _draw_nodes(axes: Axes, site: Site) -> None:
    draw_site(axes, site)
    if site.beacons and (deaf := beacon_margins_db(site).max(axis=0) < 0).any():
        x_m, y_m, _ = np.array([ap.position_m for ap in site.aps])[deaf].T
        axes.scatter(x_m, y_m, 90, "red", marker="x", label="hears no beacon", zorder=5)
    axes.use_sticky_edges = False
    axes.margins(0.05, 0.13)
    axes.autoscale()


def _picture(path: str) -> Image.Image | None:
    """The plan is of use without it, and the live page takes SVG, which we cannot draw."""
    try:
        with Image.open(path, formats=["PNG", "JPEG", "WEBP"]) as picture:
            picture.thumbnail((PICTURE_PIXELS, PICTURE_PIXELS))
            return picture.convert("RGBA")
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        log.warning(f"area.image is left out ({error}); give a PNG, JPEG or WebP picture")
        return None
