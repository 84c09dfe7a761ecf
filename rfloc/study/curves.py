"""The two kinds of panel that studies are drawn with. Errors span decades, so axes are logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import Bbox

from rfloc.base.units import FloatArray

FINEST_M = 1e-3
WILDEST_M = 3e3  # a solver that diverged must not squeeze the rest against the axis
_EMPTY = [Bbox.from_extents(0.1, 0.1, 10, 10)]  # the scale of panels that show nothing


def draw_cdf(axes: Axes, errors_m: FloatArray, **style: Any) -> None:
    """The curve stops short of 1 by the share of errors that are infinite or off the axis."""
    shown_m = np.sort(np.maximum(errors_m[errors_m < WILDEST_M], FINEST_M))
    shares = np.arange(shown_m.size + 1) / errors_m.size
    axes.step([*shown_m[:1], *shown_m], shares if shown_m.size else [], where="post", **style)


def dress_cdf(panels: Sequence[Axes], quantity: str = "position error") -> None:
    for axes in panels:
        axes.set(xlabel=f"{quantity} (m)", ylabel="share of epochs", ylim=(0, 1.01))
    _log_metres(panels, "x")


def draw_trend(axes: Axes, places: list[Any], errors_m: list[float], **style: Any) -> None:
    """Errors that are infinite or off the axis leave a gap."""
    shown_m = [max(each, FINEST_M) if each < WILDEST_M else np.nan for each in errors_m]
    style.setdefault("marker", "o")
    style.setdefault("markersize", 4)
    axes.plot(places, shown_m, **style)


def dress_trend(panels: Sequence[Axes], xlabel: str) -> None:
    for axes in panels:
        axes.set(xlabel=xlabel, ylabel="90th-percentile error (m)")
    _log_metres(panels, "y")


def _log_metres(panels: Sequence[Axes], name: str) -> None:
    """Give these panels one scale, which holds all that they show."""
    drawn = Bbox.union(
        [axes.dataLim for axes in panels if np.isfinite(axes.dataLim).all()] or _EMPTY
    )
    low_m, high_m = getattr(drawn, f"interval{name}")
    for axes in panels:
        axes.set(**{f"{name}lim": (low_m / 1.5, high_m * 1.5)})
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_m < 100 * low_m else (1,)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
