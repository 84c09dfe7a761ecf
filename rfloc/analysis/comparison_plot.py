"""Draw errors' CDFs side by side: those of several methods' fixes, or of several APs' links."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from rfloc.analysis.evaluation import Evaluation
from rfloc.analysis.figures import literal
from rfloc.analysis.link_errors import LinkErrors
from rfloc.analysis.scores import ALL_APS
from rfloc.base.units import FloatArray

PANEL_INCHES = 5.0, 3.5  # so that the text is still legible in one column of a paper
# Okabe and Ito's colours, which colour-blind readers tell apart; and dashes, for print in grey.
COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666"
DASHES = (), (5, 1, 1, 1), (1, 1), (5, 1, 1, 1, 1, 1)  # none is the bound's
MAX_NAMED = 12  # of a table's APs; more curves would only hide each other
FINEST = 1e-4  # in metres or degrees. Tables are rounded to this, and a log axis has no 0
LINEAR_SPAN = 10  # curves that differ by more, as a bound and a method may, get a log axis
FAR = 1e6  # beyond any axis
BOUND_POINTS = 200


def plot_comparison(
    evaluations: Mapping[str, Evaluation], bounds_m: FloatArray | None = None
) -> Figure:
    """One CDF for each name, over all epochs: a curve ends at the share that it has fixed."""
    figure = Figure(PANEL_INCHES, layout="constrained")
    axes = figure.subplots()
    missed = any(each.fixed_share < 1 for each in evaluations.values())
    for number, (name, each) in enumerate(evaluations.items()):
        label = f"{name} ({_percent(each.fixed_share)} fixed)" if missed else name
        _draw_curve(axes, each.errors_m, number, label)
    shown = [each.errors_m for each in evaluations.values()]
    if bounds_m is not None:
        draw_bound(axes, bounds_m)
        shown += bounds_m, 2 * bounds_m  # 98% of the errors at a bound are below twice its size
    _dress(axes, shown, "horizontal error (m)", "share of epochs")
    _legend(figure, axes)
    return figure


def plot_links(tables: Mapping[str, LinkErrors]) -> Figure:
    """The CDFs of range and angle errors: one for each table, or for each AP of a lone table."""
    curves = [*tables.items()]
    if len(curves) == 1:
        ((_, errors),) = curves
        by_ap = errors.by_ap()
        curves = [*by_ap.items()] if len(by_ap) <= MAX_NAMED else [(ALL_APS, errors)]
    panels = {
        "range error (m)": [each.range_m for _, each in curves],
        "angle error (degrees)": [each.angle_deg for _, each in curves],
    }
    panels = {k: v for k, v in panels.items() if np.isfinite(np.concatenate(v)).any()} or panels
    figure = Figure((PANEL_INCHES[0] * len(panels), PANEL_INCHES[1]), layout="constrained")
    for place, (quantity, signed) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), place)
        sizes = [np.abs(each[np.isfinite(each)]) for each in signed]
        for number, (name, _) in enumerate(curves):
            _draw_curve(axes, sizes[number], number, name)
        _dress(axes, sizes, quantity, "share of links")
    _legend(figure, axes)
    return figure


def draw_bound(axes: Axes, bounds_m: FloatArray) -> None:
    """The CDF of an estimator whose errors are round Gaussians with these RMS lengths b.

    That is the mean over the places of 1 - exp(-(r / b)^2). A bound that is not finite adds 0.
    """
    finite_m = np.maximum(bounds_m[np.isfinite(bounds_m)], FINEST)
    if not finite_m.size:
        return
    radii_m = np.geomspace(finite_m.min() / 100, 3 * finite_m.max(), BOUND_POINTS)
    shares = [-np.expm1(-((r / finite_m) ** 2)).sum() / bounds_m.size for r in radii_m]
    axes.plot(radii_m, shares, "k--", linewidth=1.2, label="Cramér-Rao bound")


def _draw_curve(axes: Axes, errors: FloatArray, number: int, name: str) -> None:
    rising = np.sort(np.maximum(errors[np.isfinite(errors)], FINEST))
    shares = np.arange(1, rising.size + 1) / max(errors.size, 1)
    # Level out to the right edge, so that a share of missing fixes shows as a gap below 1.
    edges = [*rising[:1], *rising, *(rising[-1:] + FAR)]
    axes.step(
        edges,
        [0, *shares, shares[-1]] if rising.size else [],
        where="post",
        color=COLOURS[number % len(COLOURS)],
        linestyle=(0, DASHES[number % len(DASHES)]),
        label=literal(name),
    )


def _dress(axes: Axes, shown: list[FloatArray], quantity: str, share: str) -> None:
    """Scale the axis to these errors, so that a few wild ones do not squeeze the rest."""
    levels = [np.quantile(e[np.isfinite(e)], (0.5, 0.9, 1)) for e in shown if np.isfinite(e).any()]
    medians, p90s, worsts = np.maximum(levels or np.ones((1, 3)), FINEST).T
    right = 1.1 * np.minimum(worsts, 3 * p90s).max()
    axes.set(xlim=(0, right), ylim=(0, 1.01), xlabel=quantity, ylabel=share)
    axes.grid(alpha=0.3)
    if p90s.max() > LINEAR_SPAN * p90s.min():
        axes.set_xlim(medians.min() / 10, 1.5 * right)
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())


def _legend(figure: Figure, axes: Axes) -> None:
    """Below the panels, where it hides no curve, in as many columns as fit."""
    lines, labels = axes.get_legend_handles_labels()
    column_inches = 0.7 + 0.07 * max(map(len, labels))
    columns = max(int(figure.get_figwidth() / column_inches), 1)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(labels) // columns))
    figure.legend(
        lines, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small",
        handlelength=3,
    )  # fmt: skip


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(1000 * share + 1e-9) / 10:g}%"
