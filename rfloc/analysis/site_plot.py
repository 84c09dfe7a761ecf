"""Draw a site from above."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from rfloc.analysis.figures import literal
from rfloc.site.arrays import arrays_of
from rfloc.site.schema import Site

MAX_NAMED_APS = 24


def draw_site(axes: Axes, site: Site) -> None:
    """The floor with its pillars and walls, the APs and the beacons."""
    axes.add_patch(Polygon(site.area.corners_m, fc="0.96", ec="0.6"))
    for corners_m in site.area.pillar_corners_m:
        axes.add_patch(Polygon(corners_m, fc="0.45", ec="none", zorder=2.5))
    for wall_m in site.area.walls_m or ():
        axes.add_patch(Polygon(wall_m, closed=False, fill=False, ec="0.3", lw=2, zorder=2.5))
    for label, marker, nodes in (("AP", "s", site.aps), ("beacon", "^", site.beacons)):
        if nodes:
            x_m, y_m, _ = np.transpose([node.position_m for node in nodes])
            axes.scatter(x_m, y_m, 30, "0.15", marker=marker, label=label, zorder=4)
    cables_m = [
        (site.ap(a.radio).position_m, a.ap.position_m) for a in arrays_of(site) if a.on_stripe
    ]
    for number, ends_m in enumerate(cables_m):
        label = "_" * bool(number) + "antenna"
        axes.plot(
            *np.transpose(ends_m)[:2],
            "o-",
            c="0.15",
            lw=0.8,
            ms=4,
            markevery=[1],
            label=label,
            zorder=4,
        )
    for ap in site.aps if len(site.aps) <= MAX_NAMED_APS else ():
        # Behind the AP, clear of the arrow that shows its facing.
        offset = 0, -12 if math.sin(math.radians(ap.facing_deg)) > 0 else 6
        name = axes.annotate(
            literal(ap.id),
            ap.position_m[:2],
            offset,
            textcoords="offset points",
            size=8,
            ha="center",
        )
        name.set_path_effects([withStroke(linewidth=2, foreground="white")])  # on any background
