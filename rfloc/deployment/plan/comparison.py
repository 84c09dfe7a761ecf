"""Several sites' plans side by side, as a table of text and as a figure."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from rfloc.analysis.figures import literal
from rfloc.base.text import aligned
from rfloc.base.units import FloatArray
from rfloc.deployment.plan.advice import assumptions, rough
from rfloc.deployment.plan.plot import RAYLEIGH_P90, WIDTH_INCHES, draw_floor, picture_of
from rfloc.deployment.plan.prediction import Plan, percentile_m, share_within

MOST_SITES = 10  # that colours tell apart
CDF_INCHES = 3.2
HEADINGS = "site", "APs", "antennas", "single", "tracked", "locked", "bound", "no fix", "margin"


def compare(plans: Mapping[str, Plan]) -> str:
    """What `rfloc plan` prints of several sites, by name."""
    rows = [HEADINGS, *((name, *_figures(plan)) for name, plan in plans.items())]
    return "\n".join(
        [
            aligned(rows, words=[0]),
            "",
            "Errors are 90th percentiles. The bound is of single epochs, with one path and only "
            "thermal noise.",
            *(f"{name} assumes {assumptions(plan.site)}" for name, plan in plans.items()),
        ]
    )


def plot_comparison(plans: Mapping[str, Plan]) -> Figure:
    """Each site's map on one scale of colours, over the distributions of their errors."""
    aspect = max(float(np.ptp(plan.y_m) / np.ptp(plan.x_m)) for plan in plans.values())
    columns = min(len(plans), 1 if aspect < 0.25 else 2 if aspect < 0.6 else 3)
    rows, width_inches = math.ceil(len(plans) / columns), 1.25 * WIDTH_INCHES
    maps_inches = rows * (min(max(0.8 * width_inches / columns * aspect, 1.0), 4.0) + 0.8)
    figure = Figure((width_inches, maps_inches + CDF_INCHES + 0.4), layout="constrained")
    parts = figure.add_gridspec(2, 1, height_ratios=(maps_inches + 0.4, CDF_INCHES))
    above, below = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])

    maps_m = [RAYLEIGH_P90 * plan.cells.locked_m for plan in plans.values()]
    fixed_m = np.hstack([each_m[np.isfinite(each_m)] for each_m in maps_m])
    low_m, high_m = np.quantile(fixed_m, [0.001, 0.995]) if fixed_m.size else (0.1, 1.0)
    colours, marks = LogNorm(low_m, max(high_m, 3 * low_m)), dict[str, Artist]()
    for number, ((name, plan), map_m) in enumerate(zip(plans.items(), maps_m, strict=True), 1):
        axes = above.add_subplot(rows, columns, number)
        extent = *plan.site.area.x_m, *plan.site.area.y_m
        image = axes.imshow(map_m, "viridis_r", colours, extent=extent, origin="lower", zorder=1.5)
        draw_floor(axes, plan, picture_of(plan.site), mark_unfixed=True)
        locked = ", locked where it can" * bool(plan.cells.where_locked_m.size)
        axes.set_title(
            literal(name) + locked + "; no fix where pink" * bool(np.isinf(map_m).any()), size=10
        )
        axes.set(xlabel="x (m)", ylabel="y (m)")
        marks |= {
            label: mark for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    above.legend(marks.values(), marks, loc="outside upper center", ncols=5)
    bar = above.colorbar(
        image,
        ax=above.axes,
        label="a walk's error, 90th percentile (m)",
        extend="both",
        pad=0.02,
        ticks=LogLocator(subs=(1, 2, 5)),
        format="%g",
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    _draw_distributions(below.add_subplot(), plans)
    return figure


def _figures(plan: Plan) -> tuple[str, ...]:
    cells, aps = plan.cells, plan.site.aps
    errors_m = cells.single_m, cells.tracked_m, cells.where_locked_m, cells.bound_m
    single, tracked, locked, bound = (
        f"{rough(each_m)} m" if math.isfinite(each_m) else "-"
        for each_m in map(percentile_m, errors_m)
    )
    if share := cells.where_locked_m.size / plan.on_floor.sum():
        locked += f" on {share:.0%}"
    return (
        *(str(len(aps)), str(sum(ap.antennas for ap in aps)), single, tracked, locked, bound),
        f"{np.isinf(cells.single_m[plan.on_floor]).mean():.1%}",
        f"{np.nanmin(cells.margin_db):.0f} dB",
    )


def _draw_distributions(axes: Axes, plans: Mapping[str, Plan]) -> None:
    styles: dict[str, str] = {}
    for number, (name, plan) in enumerate(plans.items()):
        cells, colour = plan.cells, f"C{number}"
        axes.plot([], [], c=colour, lw=6, label=literal(name))
        curves = {"tracked walk": ("-", cells.tracked_m), "single epochs": (":", cells.single_m)}
        if cells.where_locked_m.size:
            curves["locked where it can"] = "-.", cells.locked_m
        curves["Cramér-Rao bound"] = "--", cells.bound_m
        for label, (style, rms_m) in curves.items():
            axes.plot(*_distribution(rms_m[plan.on_floor]), style, c=colour)
            styles[label] = style
    for label, style in styles.items():
        axes.plot([], [], style, c="0.3", label=label)
    if any(np.size(line.get_xydata()) for line in axes.lines):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="horizontal error (m)", ylabel="share of the epochs", ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _distribution(rms_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Errors, and the share of all epochs within each."""
    if not np.isfinite(rms_m).any():
        return np.zeros(0), np.zeros(0)
    radii_m = np.geomspace(percentile_m(rms_m, 0.01), percentile_m(rms_m, 0.997), 60)
    return radii_m, np.array([share_within(radius_m, rms_m) for radius_m in radii_m])
