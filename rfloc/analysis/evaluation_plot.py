"""Draw an evaluation: the map, and the distribution of errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rfloc.analysis.comparison_plot import draw_bound
from rfloc.analysis.evaluation import Evaluation
from rfloc.analysis.figures import literal
from rfloc.analysis.site_plot import draw_site
from rfloc.base.units import FloatArray
from rfloc.site.schema import Site

WIDTH_INCHES = 9.0
MAX_NAMED_UES = 8  # as many as have colours of their own


def plot_evaluation(
    evaluation: Evaluation, site: Site | None = None, bounds_m: FloatArray | None = None
) -> Figure:
    """Each fix tied to its true place, above the errors' cumulative distribution."""
    corners_m = np.transpose([site.area.x_m, site.area.y_m]) if site else evaluation.truth_m
    length_m, width_m = np.ptp(corners_m, axis=0) + 1.0
    map_inches = float(np.clip(0.9 * WIDTH_INCHES * width_m / length_m, 1.5, 6.5))
    figure = Figure((WIDTH_INCHES, map_inches + 4.4), layout="constrained")
    floor, cdf = figure.subplots(2, 1, height_ratios=[map_inches, 2.8])
    if site:
        draw_site(floor, site)
    _draw_fixes(floor, evaluation)
    _draw_cdf(cdf, evaluation, bounds_m)
    figure.legend(*floor.get_legend_handles_labels(), loc="outside upper center", ncols=7)
    return figure


def _draw_fixes(axes: Axes, evaluation: Evaluation) -> None:
    truth_m, fixes_m = evaluation.truth_m, evaluation.fixes_m
    fixed, ues = np.isfinite(evaluation.errors_m), np.array(evaluation.ues)
    ties = np.stack([truth_m[fixed], fixes_m[fixed]], axis=1)
    axes.add_collection(LineCollection(list(ties), colors="0.6", linewidths=0.6))
    axes.plot(*truth_m[fixed].T, ".", color="0.3", markersize=2.5, label="truth", zorder=3)
    names = list(dict.fromkeys(evaluation.ues))
    groups = {f"fix of {literal(ue)}": ues == ue for ue in names[: MAX_NAMED_UES + 1]}
    for label, chosen in groups.items() if len(names) <= MAX_NAMED_UES else [("fix", fixed)]:
        axes.plot(*fixes_m[chosen].T, "o", markersize=3.5, alpha=0.7, label=label)
    if not fixed.all():
        axes.plot(*truth_m[~fixed].T, "x", color="red", markersize=5, label="no fix")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.05, 0.1)
    axes.set_aspect("equal", adjustable="datalim")


def _draw_cdf(axes: Axes, evaluation: Evaluation, bounds_m: FloatArray | None) -> None:
    fixed = np.isfinite(evaluation.errors_m)
    title = f"{evaluation.fixed_share:.1%} of {fixed.size} epochs fixed"
    axes.set(xlabel="error (m)", ylabel="share of fixes", ylim=(0, 1), title=title)
    axes.grid(alpha=0.3)
    if not fixed.any():
        return
    offsets_m = np.abs(evaluation.fixes_m - evaluation.truth_m)[fixed]
    axes.ecdf(evaluation.errors_m[fixed], color="black", linewidth=2, label="horizontal")
    axes.ecdf(offsets_m[:, evaluation.long_axis], color="teal", label="along the corridor")
    axes.ecdf(offsets_m[:, 1 - evaluation.long_axis], color="purple", ls="--", label="across it")
    axes.plot([evaluation.median_m, evaluation.p90_m], [0.5, 0.9], "ko")
    # A few wild fixes must not squeeze the rest against the axis.
    farthest_m = min(float(evaluation.errors_m[fixed].max()), 3 * evaluation.p90_m)
    if bounds_m is not None:  # it is often a hundredth of the errors
        draw_bound(axes, bounds_m)
        axes.set_xscale("log")
    axes.set_xlim(0 if bounds_m is None else None, max(1.05 * farthest_m, 1e-3))
    axes.set_title(
        f"median {evaluation.median_m:.2f} m, 90th percentile {evaluation.p90_m:.2f} m; {title}"
    )
    axes.legend(loc="lower right" if bounds_m is None else "best")
