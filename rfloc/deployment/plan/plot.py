"""Draw a plan: the predicted error and the link budget, over the floor's picture if it has one."""

import logging
import math
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

from rfloc.analysis.site_plot import draw_site
from rfloc.base.units import FloatArray
from rfloc.deployment.plan.advice import weak_cells
from rfloc.deployment.plan.prediction import Plan, aps_needed, beacon_errors, counted
from rfloc.simulation.channels.paths import facing_of
from rfloc.site.arrays import by_array
from rfloc.site.schema import Site

WIDTH_INCHES = 8.0
PICTURE_PIXELS = 2000
MAX_PICTURE_BYTES = 300_000_000  # unpacked: A1 at 300 dpi in colour, or A0 in grey
WORST_SHOWN = 10.0  # times the median error: a few wild cells must not take up the colours
RAYLEIGH_P90 = math.sqrt(math.log(10))  # times the RMS
ARROW_INCHES = 0.25
THINNEST = 0.15  # a floor that is thinner, or taller, than this is drawn stretched

log = logging.getLogger(__name__)


def plot_plan(plan: Plan) -> Figure:
    site, cells = plan.site, plan.cells
    aspect = np.ptp(plan.y_m) / np.ptp(plan.x_m)
    map_inches = float(np.clip(0.85 * WIDTH_INCHES * aspect, 1.6, 5.0))
    figure = Figure((WIDTH_INCHES, 2 * map_inches + 1.8), layout="constrained")
    error, budget = figure.subplots(2, 1, sharex=True)

    errors_m = RAYLEIGH_P90 * cells.locked_m
    fixed_m = errors_m[np.isfinite(errors_m)]
    most_m = min(fixed_m.max(), WORST_SHOWN * np.median(fixed_m)) if fixed_m.size else 1.0
    _draw_map(error, plan, errors_m, "error (m)", "max", cmap="viridis_r", vmin=0, vmax=most_m)
    _draw_map(budget, plan, cells.margin_db, "margin (dB)", "neither", cmap="viridis")
    weak = weak_cells(plan)
    walk = "phase-locked" if site.clock.coherent else "tracked"
    notes = [f"Predicted error of a {walk} walk, 90th percentile"]
    if weak.any() and not weak[plan.on_floor].all():
        # Padded, so that a patch at the edge of the floor is closed.
        x_m, y_m = (np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in (plan.x_m, plan.y_m))
        error.contour(x_m, y_m, np.pad(weak, 1), [0.5], colors="red", linewidths=1.2)
        notes.append("weak inside the red line")
    if np.isinf(errors_m).any():
        notes.append("no fix where pink")
    error.set_title("; ".join(notes), size=10)
    best = f"{aps_needed(site)} {counted(site)}"
    budget.set_title(f"Link budget: the least margin of the best {best}", size=10)
    budget.set_xlabel("x (m)")

    picture = picture_of(site)
    draw_floor(error, plan, picture, mark_unfixed=True)
    draw_floor(budget, plan, picture, mark_unfixed=False)
    figure.legend(*error.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def draw_floor(axes: Axes, plan: Plan, picture: Image.Image | None, mark_unfixed: bool) -> None:
    """What lies over a map: pink where there is no fix, the floor's picture, and the nodes."""
    extent = *plan.site.area.x_m, *plan.site.area.y_m
    if mark_unfixed and (unfixed := np.isinf(plan.cells.locked_m)).any():
        pink = unfixed[..., None] * np.array(to_rgba("lightcoral"))
        axes.imshow(pink, extent=extent, origin="lower", zorder=1.6)
    if picture:
        axes.imshow(picture, extent=extent, alpha=0.35, zorder=2)
    _draw_nodes(axes, plan.site)
    aspect = np.ptp(plan.y_m) / np.ptp(plan.x_m)
    axes.set_aspect("equal" if THINNEST < aspect < 1 / THINNEST else "auto")


def _draw_map(
    axes: Axes, plan: Plan, values: FloatArray, label: str, extend: str, **style: Any
) -> None:
    extent = *plan.site.area.x_m, *plan.site.area.y_m
    image = axes.imshow(values, extent=extent, origin="lower", zorder=1.5, **style)
    axes.figure.colorbar(image, ax=axes, label=label, extend=extend, pad=0.02, aspect=12)
    axes.set_ylabel("y (m)")


def _draw_nodes(axes: Axes, site: Site) -> None:
    draw_site(axes, site)
    aps = by_array(site).aps
    if arrays := [ap for ap in aps if ap.antennas > 1 and facing_of(ap) is not None]:
        x_m, y_m, _ = np.transpose([ap.position_m for ap in arrays])
        facings = np.radians([ap.facing_deg for ap in arrays])
        arrows = x_m, y_m, np.cos(facings), np.sin(facings)
        style: dict[str, Any] = {"fc": "white", "ec": "0.15", "lw": 0.6, "zorder": 3.5}
        axes.quiver(
            *arrows, angles="xy", units="inches", scale=1 / ARROW_INCHES, width=0.03, **style
        )
        axes.plot([], [], color="0.15", ls="", marker=r"$\rightarrow$", ms=12, label="facing")
    if site.beacons and (deaf := np.isinf(beacon_errors(site).echoes.phase)).any():
        x_m, y_m, _ = np.array([ap.position_m for ap in aps])[deaf].T
        axes.scatter(x_m, y_m, 90, "red", marker="x", label="hears no beacon", zorder=5)
    axes.use_sticky_edges = False
    axes.margins(0.05, 0.13)
    axes.autoscale()


def picture_of(site: Site) -> Image.Image | None:
    """The plan is of use without it, and the live page takes SVG, which we cannot draw."""
    if not site.area.image:
        return None
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(site.area.image, formats=["PNG", "JPEG", "WEBP"]) as picture,
        ):
            picture.draft(None, (PICTURE_PIXELS, PICTURE_PIXELS))  # a JPEG can be unpacked smaller
            width, height = picture.size
            if width * height * (1 if picture.mode in ("1", "L", "P") else 4) > MAX_PICTURE_BYTES:
                log.warning(
                    f"area.image is left out, as its {width} x {height} pixels would take over "
                    f"{MAX_PICTURE_BYTES // 10**6} MB; scale it down to {PICTURE_PIXELS} a side"
                )
                return None
            picture.thumbnail((PICTURE_PIXELS, PICTURE_PIXELS))
            return picture.convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        log.warning(f"area.image is left out ({error}); give a PNG, JPEG or WebP picture")
        return None
